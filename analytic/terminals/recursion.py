"""The level-by-level algorithm of Sztrik and Gál (1990), section 2.

With k jobs at the CPU, let Y_k and Z_k hold the probabilities of each number of failed terminals
while the CPU is up and down. Then Z_k = Y_k R_k and Y_k = Y_(k-1) L_k, and L_k follows from
L_(k+1) (their eqs. 17 and 18). Here every inverse is a matrix of mean times that is found without
subtraction, and each Y_k carries its scale as a logarithm, so that nothing overflows.

It repeats the idea of `qbd.boundary` on purpose, as this is the paper's own algorithm.
"""

import math

import numpy as np

from analytic.markov.dense import Array, flushed, fundamental_matrix, stationary
from analytic.terminals.chain import shape
from scenarios.model.terminals import Terminals


def solve_by_levels(model: Terminals) -> Array:
    """The stationary probabilities, at [jobs, CPU down, failed terminals]."""
    pool, cpu = model.terminals, model.cpu
    levels, modes, width = shape(model)
    outage = _outage(model, width)

    def thinking(jobs: int) -> Array:
        left = pool.count - jobs
        return left - np.arange(min(width, left + 1), dtype=float)

    # times[k] is the time spent on level k before the process first steps below it.
    times: dict[int, Array] = {}
    for jobs in reversed(range(levels)):
        active = thinking(jobs)
        size = len(active)
        rates = outage[:size, :size] * cpu.rates[1]
        rates += np.diag(active[:-1] * pool.rates[0], 1) + _repairs(model, model.crews, size)
        if (above := times.get(jobs + 1)) is not None:
            sending = active[: len(above), None] * pool.think_rate
            rates[: len(above), : len(above)] += sending * (above * cpu.service_rate)
        if jobs:
            times[jobs] = flushed(fundamental_matrix(rates, np.full(size, cpu.service_rate)))

    probabilities, logs = np.zeros((levels, modes, width)), np.zeros(levels)
    up = stationary(rates)
    for jobs in range(levels):
        if jobs:
            time = times.pop(jobs)
            up = (up * thinking(jobs - 1))[: len(time)] * pool.think_rate @ time
            if not (mass := up.sum()):
                break
            up, logs[jobs] = flushed(up / mass), logs[jobs - 1] + math.log(mass)
        size = len(up)
        probabilities[jobs, :, :size] = [up, up @ outage[:size, :size]][:modes]
    probabilities *= np.exp(logs - logs.max())[:, None, None]
    return np.asarray(probabilities / probabilities.sum())


def _outage(model: Terminals, width: int) -> Array:
    """R: time with the CPU down, for each unit of time with it up.

    Terminals are only repaired meanwhile, so a corner of this one matrix serves every level.
    """
    failure_rate, repair_rate = model.cpu.rates
    if not failure_rate:
        return np.zeros((width, width))
    repairs = _repairs(model, model.crews - 1, width)
    return flushed(failure_rate * fundamental_matrix(repairs, np.full(width, repair_rate)))


def _repairs(model: Terminals, crews: int, size: int) -> Array:
    return np.diag(np.minimum(np.arange(1, size), crews) * model.terminals.rates[1], -1)
