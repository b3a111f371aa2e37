"""M/M/c/K in which a job that finds the station full retries until it gets in.

The level j is the number in the orbit, and the phase n the number at the station. The orbit grows
only in the phase K, so each R_j of the level-dependent QBD (Bright and Taylor 1995) has one row,
r_j, and π_j = π_(j-1)[K] r_j (Liu and Zhao 2010). With T_j for the rates within level j,

    r_j (-T_j) = λ e_K + r_j[K] u_j,

where u_j[n + 1] = (j + 1) θ r_(j+1)[n] are the rates of coming back down from level j + 1.
"""

import math

import numpy as np

from analytic.load.stability import SATURATED, overloaded
from analytic.markov.dense import Array
from analytic.qbd.level_vectors import Listed
from analytic.runtime import budget
from analytic.station.level_dependent.birth_death import (
    NEGLIGIBLE,
    Rates,
    Solution,
    log_recursion,
    logarithm,
    require_few_enough,
    tridiagonal,
)

#: The sums are scaled down once they pass this.
LARGE = 1e100


def solve_retrials(name: str, rates: Rates, retry_rate: float) -> Solution:
    assert rates.capacity
    jobs = np.arange(rates.capacity + 1)
    busy = np.minimum(jobs, rates.servers)
    down = rates.leaving(jobs, busy)
    if rates.arrival >= down[-1] * SATURATED:
        raise overloaded(name, rates.arrival, down[-1])
    top = first_top(rates, retry_rate)
    while True:
        require_few_enough(top)
        pmf, retrying, at_top = _solve_up_to(rates.arrival, down, retry_rate, top)
        if (error := at_top * top**2 / (retrying or 1.0)) <= 1e4 * NEGLIGIBLE:
            break
        top *= 2
    # As many jobs are let in to a number as leave it downwards.
    admitted = pmf * down
    means = {
        "jobs": pmf @ jobs,
        "waiting": pmf @ (jobs - busy),
        "serving": pmf @ busy,
        "served": pmf @ rates.completing(jobs, busy),
        "abandoned": pmf @ (jobs - busy) * rates.patience,
        "admitted": admitted.sum(),
        "delayed": admitted[rates.servers + 1 :].sum(),
        "retrying": retrying,
    }
    return Solution(Listed(pmf[:, None]), {k: float(v) for k, v in means.items()}, top + 1, error)


def first_top(rates: Rates, retry_rate: float) -> int:
    """A guess at the largest orbit to list. Far out, its distribution is negative binomial."""
    assert rates.capacity
    jobs = np.array([rates.capacity - 1, rates.capacity])
    nearly_full, full = map(float, rates.leaving(jobs, np.minimum(jobs, rates.servers)))
    if not 0 < rates.arrival < full:
        return 1
    shape = max(rates.arrival - nearly_full, 0.0) / retry_rate + 1
    return math.ceil((shape + 8 * math.sqrt(shape) + 24) / (1 - rates.arrival / full))


def _solve_up_to(
    arrival: float, down: Array, retry_rate: float, top: int
) -> tuple[Array, float, float]:
    """The distribution at the station, the mean orbit, and the probability of the orbit `top`.

    The sums over the levels from j up are kept as multiples of π_(j-1)[K] / `unit`.
    """
    phases = len(down)
    up, retries = np.full(phases - 1, arrival), np.append(np.full(phases - 1, retry_rate), 0.0)
    inflows = np.zeros((phases, 2), order="F")
    inflows[-1] = arrival  # At the top, a job that would join the orbit is dropped.
    pmf, retrying, at_top, unit = np.zeros(phases), 0.0, 0.0, 1.0
    for level in range(top if arrival else 0, 0, -1):
        if not level % 4096:
            budget.check()
        times = tridiagonal(up, down[1:], arrival + down + level * retries, inflows)
        from_below, from_above = times.T
        # Of what comes back from above, the part that goes down before it goes up again.
        descends = level * retry_rate * from_above[:-1].sum() / arrival
        full = from_below[-1] / descends
        row = from_below + full * from_above
        inflows[1:, 1] = level * retry_rate * row[:-1]

        mass = unit * row.sum()
        pmf, retrying = unit * row + full * pmf, level * mass + full * retrying
        at_top = mass if level == top else full * at_top
        if retrying > LARGE:
            pmf, retrying, at_top, unit = (
                pmf / LARGE,
                retrying / LARGE,
                at_top / LARGE,
                unit / LARGE,
            )
    if not arrival:
        return np.eye(1, phases)[0], 0.0, 0.0

    # With an empty orbit, what goes up past a number came down past it, or in from the orbit.
    terms = np.append(1.0, np.cumsum(inflows[:-1, 1])[::-1] / arrival)
    logs = log_recursion(logarithm(down[:0:-1] / arrival), logarithm(terms))[::-1]
    logs += logarithm(unit)
    scale = math.exp(-max(logs.max(), 0.0))
    pmf = pmf * scale + np.exp(logs - max(logs.max(), 0.0))
    total = pmf.sum()
    return pmf / total, float(retrying * scale / total), float(at_top * scale / total)
