"""M/M/c with balking, reneging and a capacity, whose idle servers may switch off.

With i servers on and n jobs, min(n, c) - i servers are in setup (Gandhi, Harchol-Balter and Adan
2010). A server switches off only in the state (i, i), so iμ π(i, i) equals the rate of setups that
end with i - 1 on. That lets the states be solved for one i after another (Phung-Duc 2017), each by
a tridiagonal system in n. With all servers on, the tail is geometric and is not truncated.
"""

import math

import numpy as np

from analytic.load.stability import SATURATED, overloaded
from analytic.markov.dense import Array
from analytic.qbd.level_vectors import one_phase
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


def solve_with_setup(name: str, rates: Rates, setup_rate: float | None) -> Solution:
    """Without a `setup_rate`, every server is always on."""
    jobs, ratio = rates.regular_from, 0.0
    if rates.most_jobs is None and not rates.patience:
        arriving, most = float(rates.joining(jobs)), float(rates.completing(jobs, rates.servers))
        if (ratio := arriving / most) >= SATURATED:
            raise overloaded(name, arriving, most)
    top = first_top(rates, setup_rate) if rates.arrival else 0
    while True:
        require_few_enough(top)
        solution = _solve_up_to(rates, setup_rate, top, ratio)
        if solution.accuracy <= NEGLIGIBLE:
            return solution
        top = min(2 * top, rates.most_jobs or 2 * top)


def first_top(rates: Rates, setup_rate: float | None) -> int:
    """A guess at the most jobs to list: the arrivals in one setup, and many deviations more."""
    backlog = rates.arrival / setup_rate if setup_rate else 0.0
    reach = 40 * math.sqrt(backlog) + backlog * (1 + 36 / math.sqrt(rates.servers)) + 20
    top = rates.regular_from + math.ceil(reach)
    return top if rates.most_jobs is None else min(top, rates.most_jobs)


class _Sums:
    """Sums over the states, by number of jobs. They are scaled as they grow."""

    def __init__(self, top: int) -> None:
        self.log_scale = -math.inf
        self.pmf, self.serving, self.waiting = self._all = np.zeros((3, top + 1))

    def add(self, first: int, busy: int | Array, weights: Array, log_scale: float) -> None:
        if log_scale > self.log_scale:
            self._all *= math.exp(self.log_scale - log_scale)
            self.log_scale = log_scale
        weights = weights * math.exp(log_scale - self.log_scale)
        self.pmf[first:] += weights
        self.serving[first:] += weights * busy
        self.waiting[first:] += weights * (np.arange(first, len(self.pmf)) - busy)


def _solve_up_to(rates: Rates, setup_rate: float | None, top: int, ratio: float) -> Solution:
    """`ratio` is that of the geometric tail, if there is one."""
    jobs, sums = np.arange(top + 1), _Sums(top)
    up, wanted = np.append(rates.joining(jobs[:-1]), 0.0), np.minimum(jobs, rates.servers)
    each, last = rates.completing(jobs, 1), min(rates.servers, top) if setup_rate else 0
    # The rates at which setups end with one more server on, by jobs, scaled to a sum of 1.
    inflows, log_scale = np.eye(1, top + 1)[0], 0.0
    for on in range(last):
        budget.check()
        ending = (wanted[on:] - on) * (setup_rate or 0.0)
        down = on * each[on:] + (jobs[on:] - on) * rates.patience
        weights = np.append(1 / down[0] if on else 1.0, inflows[1:])
        weights[1] += up[on] * weights[0]
        leaving = up[on:] + down + ending
        weights[1:] = tridiagonal(up[on + 1 : -1], down[2:], leaving[1:], weights[1:])
        sums.add(on, on, weights, log_scale)
        inflows = (weights * ending)[1:]
        total = inflows.sum()
        inflows, log_scale = inflows / total, log_scale + math.log(total)
    cut_off, before = sums.pmf[-1], sums.log_scale

    # With no more setups, what flows down past a level is what came up or began above it.
    down = rates.leaving(jobs[last:], wanted[last:])
    above = np.cumsum(inflows[::-1])[::-1] / np.where(down, down, 1.0)
    logs = log_recursion(logarithm(up[last:-1] / down[1:]), logarithm(above))
    sums.add(last, wanted[last:], np.exp(logs - logs.max()), log_scale + logs.max())
    cut_off *= math.exp(before - sums.log_scale)
    is_whole = top == rates.most_jobs
    has_tail = rates.most_jobs is None and not rates.patience
    cut_off = 0.0 if is_whole else cut_off if has_tail else sums.pmf[-1]
    return _solution(rates, sums, bool(setup_rate), ratio, cut_off)


def _solution(rates: Rates, sums: _Sums, setups: bool, ratio: float, cut_off: float) -> Solution:
    jobs, top = np.arange(len(sums.pmf)), len(sums.pmf) - 1
    beyond = sums.pmf[-1] * ratio / (1 - ratio)
    total = sums.pmf.sum() + beyond
    waiting = sums.waiting.sum() + beyond * (top - rates.servers + 1 / (1 - ratio))
    # The levels beyond the top have its rates.
    lumped, serving = sums.pmf.copy(), sums.serving.copy()
    lumped[-1] += beyond
    serving[-1] += beyond * rates.servers
    joining = lumped * rates.joining(jobs)
    means = {
        "jobs": waiting + serving.sum(),
        "waiting": waiting,
        "serving": serving.sum(),
        "served": rates.completing(jobs, serving).sum(),
        "abandoned": waiting * rates.patience,
        "admitted": joining.sum(),
        "delayed": joining[0 if setups else rates.servers :].sum(),
        "lost": lumped @ rates.turned_away(jobs),
    }
    listed = one_phase(sums.pmf / total, ratio if beyond else 0.0)
    error = cut_off * top**2 / (means["jobs"] or 1.0)
    return Solution(listed, {k: float(v / total) for k, v in means.items()}, top + 1, float(error))
