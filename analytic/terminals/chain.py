"""The Markov chain of Sztrik and Gál (1990), section 2.

Its arrays are indexed by [jobs at the CPU, whether the CPU is down, failed terminals].
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from analytic.markov.dense import Array
from scenarios.model.terminals import Terminals


def shape(model: Terminals) -> tuple[int, int, int]:
    """What cannot happen is given no room."""
    pool = model.terminals
    return (
        1 + pool.count if pool.think_rate else 1,
        2 if model.cpu.failure_rate else 1,
        1 + pool.count if pool.failure_rate else 1,
    )


def state_count(model: Terminals) -> int:
    levels, modes, failures = shape(model)
    return modes * (levels * (levels + 1) // 2 if levels == failures else levels * failures)


def moves(model: Terminals) -> Iterator[tuple[NDArray[Any], NDArray[Any], NDArray[Any]]]:
    """For each kind of event: its sources, targets and rates, over the flattened array."""
    pool, cpu, size = model.terminals, model.cpu, shape(model)
    jobs, down, failed = np.indices(size).reshape(3, -1)
    thinking = np.where(down, 0, pool.count - jobs - failed)
    for step, rates in (
        ((1, 0, 0), thinking * pool.think_rate),
        ((-1, 0, 0), np.where((jobs > 0) & (down == 0), cpu.service_rate, 0.0)),
        ((0, 0, 1), thinking * pool.rates[0]),
        ((0, 0, -1), np.minimum(failed, model.crews - down) * pool.rates[1]),
        ((0, 1, 0), np.where(down, 0.0, cpu.rates[0])),
        ((0, -1, 0), np.where(down, cpu.rates[1], 0.0)),
    ):
        sources = np.flatnonzero((rates > 0) & (jobs + failed <= pool.count))
        yield sources, sources + (step[0] * size[1] + step[1]) * size[2] + step[2], rates[sources]


def residual(model: Terminals, probabilities: Array) -> float:
    """The worst imbalance between the flows into and out of the states, as a share of all flow."""
    flat = probabilities.ravel()
    imbalance, total = np.zeros(flat.size), 0.0
    for sources, targets, rates in moves(model):
        flow = flat[sources] * rates
        imbalance[sources] -= flow
        imbalance[targets] += flow
        total += flow.sum()
    return float(np.abs(imbalance).max() / total) if total else 0.0
