"""What the mean number of jobs at a station says of their distribution.

With several servers or speeds, a job's time depends on more than the mean that it finds. The
distribution is taken to be that of a birth-and-death queue with the same mean, whose jobs come
from a finite source if they are closed, and in a Poisson stream if they are open or many.
"""

from typing import NamedTuple

import numpy as np

from analytic.load.bcmp import work_rates
from analytic.markov.dense import Array
from scenarios.errors import LimitError
from scenarios.model.station import Station

#: The loads at which the curves are tabulated, on a logistic or a logarithmic scale.
GRID = np.linspace(-14, 14, 1401)[:, None]
#: A population that exceeds the servers by more than this counts as infinite.
MAX_SURPLUS = 500
MAX_LEVELS = 10_000


class Curves(NamedTuple):
    """Each has an entry for each load, in rising order.

    Attributes:
        jobs, busy: The mean numbers of jobs and of busy servers.
        full: The probability that every server is busy.
        waits, serves: The time that one more job spends without a server, and with one, over its
            mean service time. Under processor sharing, it has a server for a share of the time.
    """

    jobs: Array
    busy: Array
    full: Array
    waits: Array
    serves: Array


def curves_of(name: str, station: Station, load: float, closed: int) -> Curves:
    """For a job that can find at most so many `closed` jobs, and open ones that bring `load`."""
    head = max(station.server_count, len(station.speed))
    if head > MAX_LEVELS:
        raise LimitError(f"{name} has more than amva's {MAX_LEVELS:,} servers or speeds. Simulate.")
    finite = head > 1 and closed < head + MAX_SURPLUS and (closed or not load)
    last = closed if finite and not load else max(head, closed if finite else 0)
    if station.infinite and (load or not finite):
        last, finite = 2 * head + 40, False
    rates, levels = work_rates(station, last + 1), np.arange(last + 1.0)
    if finite:
        calling = np.exp(GRID * np.abs(GRID) / 7) * rates[-1] / (last + 1)
        arrivals = calling * np.maximum(closed - levels, 0) + load
    else:
        arrivals = np.tile(rates[-1] / (1 + np.exp(-GRID)), len(levels))
    logs = np.pad(np.log(arrivals / rates + 1e-300)[:, :-1], ((0, 0), (1, 0))).cumsum(axis=1)
    # The last level stands for the geometric tail, at its mean.
    jobs, ratio = np.tile(levels, (len(GRID), 1)), arrivals[:, -1] / rates[-1]
    logs[:, -1] -= np.log1p(-ratio)
    jobs[:, -1] += ratio / (1 - ratio)
    pmf = np.exp(logs - logs.max(axis=1, keepdims=True))
    pmf = np.vstack([np.eye(1, last + 1), pmf / pmf.sum(axis=1, keepdims=True)])
    jobs, count = np.vstack([levels, jobs]), np.inf if station.infinite else station.server_count
    serving = np.minimum(levels + 1, count)
    return Curves(
        (pmf * jobs).sum(axis=1),
        pmf @ np.minimum(levels, count),
        pmf @ (levels >= count),
        (pmf * (jobs + 1 - serving) / rates).sum(axis=1),
        pmf @ (serving / rates),
    )
