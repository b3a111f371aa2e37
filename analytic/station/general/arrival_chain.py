"""The number of jobs in GI/M/c, from the chain at arrivals in a form that only adds.

Takács's formula for it alternates in sign, and fails past some 30 servers. Instead, the jobs fall
from k to k - 1 as often as an arrival finds k - 1. Uniformised at rate cμ, with N steps between two
arrivals and w_k(n) the probability of k jobs n steps after an arrival, that is

    π(k - 1) = k / c × Σ P(N > n) w_k(n).

Each w_k follows from w_(k + 1), so the levels are found from the top down. Time is counted in mean
services.
"""

import math

import numpy as np

from analytic.markov.dense import Array
from analytic.markov.quadrature import Quadrature
from analytic.qbd.queue_length import JobsDistribution
from analytic.station.mmc import with_geometric_tail
from scenarios.errors import LimitError

#: Tails are truncated where they hold exp(-DEPTH), so a probability under RESOLUTION is given as 0.
DEPTH, RESOLUTION = 70.0, 1e-25
#: The most steps over all levels: some ten seconds' work.
MAX_STEPS = 1e9
#: Keeps the recursion clear of subnormal numbers, which are slow.
FLOOR = 1e-150


def jobs_distribution(
    rule: Quadrature, offered: float, servers: int, gap: float
) -> tuple[JobsDistribution, float]:
    """The distribution over time, and the probability that an arrival waits. `gap` is 1 - σ."""
    top, stays = _levels_reached(rule, offered, servers)
    ratio = 1 - gap if top == servers else 0.0
    found, idle = _found_by_arrivals(rule, stays, 1 - ratio)
    busy = offered * found / np.arange(1, top + 1)
    empty = 1 - busy[:-1].sum() - busy[-1] / (1 - ratio)
    table = np.append(empty if empty > 1e-7 else offered * idle, busy)
    table[table < RESOLUTION] = 0.0
    return with_geometric_tail(table, ratio, servers), float(found[-1] * ratio / (1 - ratio))


def _levels_reached(rule: Quadrature, offered: float, servers: int) -> tuple[int, Array]:
    """How many servers are ever busy, and φ(k) up to there. With no waiting, P(k or more) ≤ C_k."""
    for count in min(math.ceil(3 * offered + 100), servers), servers:
        _require_steps(count * len(rule.values) / 2)
        stays, leaves = rule.transform(np.arange(1.0, count + 1))
        with np.errstate(divide="ignore"):
            rare = np.cumsum(np.log(stays / leaves)) < -DEPTH
        if rare.any() or count == servers:
            break
    top = int(rare.argmax()) + 1 if rare.any() else servers
    return top, stays[:top]


def _found_by_arrivals(rule: Quadrature, stays: Array, gap: float) -> tuple[Array, float]:
    """π(0) to π(c - 1), and the mean time empty between two arrivals if that is small."""
    from scipy.linalg.blas import dtbsv

    servers = len(stays)
    means, weights = servers * rule.values, rule.weights
    lengths = _lengths(means[rule.log_weights > -DEPTH].max(), servers, gap)
    _require_steps(lengths.sum())
    steps = np.arange(lengths[0])
    more = _more_steps(means, weights, len(steps))
    onward = more.copy()
    if servers * gap < 0.5:
        onward[-1] = _geometric_remainder(means, weights, len(steps) - 1, gap)

    logs, scale = np.zeros(servers), 0.0
    level = np.maximum((1 - gap) ** steps[: lengths[-1]], FLOOR)
    band = np.ones((2, len(steps)), order="F")
    for k in range(servers - 1, 0, -1):
        length = lengths[k - 1]
        inflow = np.full(length, FLOOR)
        inflow[1 : len(level) + 1] += (k + 1) / servers * level[: length - 1]
        band[1, :length] = k / servers - 1
        from_above = dtbsv(1, band[:, :length], inflow, lower=1, diag=1)
        found = k / servers * (onward[:length] @ from_above) / stays[k - 1]
        logs[k - 1] = math.log(found) + scale
        staying = np.exp(np.maximum(steps[:length] * math.log1p(-k / servers), -2 * DEPTH))
        level = (from_above + found * staying) / max(found, 1.0)
        scale += math.log(max(found, 1.0))

    total = np.logaddexp.reduce(np.append(logs[:-1], logs[-1] - math.log(gap)))
    emptied = level.cumsum() / servers * math.exp(scale - total)
    beyond = weights @ np.maximum(means - len(steps), 0.0)
    return np.exp(logs - total), float(more[1:] @ emptied[:-1] + beyond * emptied[-1]) / servers


def _lengths(longest: float, servers: int, gap: float) -> Array:
    """For each level from 1, the steps after which the jobs are below it, or an arrival has come.

    A queue that outlasts any service is not followed to its end: every w_k is geometric by then.
    """
    levels = np.arange(1, servers + 1) if servers * gap >= 0.5 else np.ones(servers)
    falls = servers * (np.log(servers / levels) + 1 + DEPTH / levels)
    waits = DEPTH * min(1 / gap, 2 * servers)
    return np.asarray(np.minimum(falls + waits, longest + _reach(longest))).astype(int)


def _more_steps(means: Array, weights: Array, count: int) -> Array:
    """P(N > n) for n below `count`, where N is Poisson with one of these ascending means."""
    from scipy.special import gammainc, gammaln

    exactly, logs = np.zeros(count), np.log(np.maximum(means, FLOOR))
    for start in range(1, count, 64):
        n = np.arange(start, min(start + 64, count))[:, None]
        first, last = np.searchsorted(means, [start - _reach(start), start + 64 + _reach(start)])
        for low in range(first, last, 4096):
            near = slice(low, min(low + 4096, last))
            poisson = np.exp(np.maximum(n * logs[near] - means[near] - gammaln(n + 1), -3 * DEPTH))
            exactly[n[:, 0]] += poisson @ weights[near]
    return np.append(weights @ gammainc(count, means), exactly[:0:-1]).cumsum()[::-1]


def _geometric_remainder(means: Array, weights: Array, start: int, gap: float) -> float:
    """Σ σ^k P(N > start + k), over k from 0."""
    from scipy.special import gammainc

    tilt = np.exp(-start * math.log1p(-gap) - means * gap)
    terms = gammainc(start + 1, means) - tilt * gammainc(start + 1, means * (1 - gap))
    return max(float(weights @ terms), 0.0) / gap


def _reach(mean: float) -> float:
    """How far a Poisson count can stray from its mean."""
    return 12 * math.sqrt(mean) + DEPTH


def _require_steps(steps: float) -> None:
    if steps > MAX_STEPS:
        raise LimitError(
            f"With so many busy servers the distribution of jobs needs {steps:.1e} steps, past "
            f"the limit of {MAX_STEPS:.0e}. Simulate for it."
        )
