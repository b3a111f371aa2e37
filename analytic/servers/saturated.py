"""Heterogeneous servers that never run out of work (Chakka 1995, eq. 6.2 to 6.4).

Their capacity is Σ_i π_i μ_i, where π is the stationary distribution of the configurations and μ_i
is the total rate of the servers that are operative in configuration i.

Nothing moves during a halt, so halts are censored from the chain and their mean lengths added to
the clock afterwards. That is exact for any distribution of their lengths.
"""

import math
from functools import lru_cache, reduce
from typing import NamedTuple

import numpy as np

from analytic.markov.dense import Array, stationary
from analytic.servers.heterogeneous import HeterogeneousServers, chain_within
from analytic.servers.identical import MAX_DENSE
from analytic.servers.repair_rules import contended, halt_probabilities
from scenarios.model.station import Station

#: The most configurations that are solved for a mere check of stability.
MAX_FOR_A_CHECK = 4096
#: What the linear programmes are widened by, to cover their solver's tolerance.
SLACK = 1e-6


class Saturated(NamedTuple):
    """Long-run means, each as a pair [low, high]."""

    capacity: Array
    operative: Array
    #: Single failures per unit time.
    failures: Array
    #: P(i servers are operative), where it is known.
    distribution: Array | None = None


@lru_cache(maxsize=64)
def saturated(station: Station, max_states: int = MAX_FOR_A_CHECK) -> Saturated:
    """Exact if the servers are independent or have at most `max_states` states; else bounds."""
    rules = station.breakdowns
    rewards = np.array([[s.service_rate, 1.0, s.failure_rate] for s in station.unlike]).T
    halt = mean_halt(station)
    if math.isnan(halt):
        return Saturated(*np.outer(rewards.sum(axis=1), [0.0, 1.0]))
    if not (contended(station) or rules.global_failure_rate or rules.global_repair_rate):
        return _independent(station, rewards, halt)
    chain = chain_within(station, max_states, halts=False)
    if chain and (weights := _weights(chain)) is not None:
        values = [chain.speed(station.server_count), chain.operative, chain.failure_rates]
        counts = np.bincount(chain.operative, weights, station.server_count + 1).astype(float)
        halted = halt * float(weights @ np.where(chain.operative > 1, chain.failure_rates, 0.0))
        return _with_halts(np.array(values) @ weights, counts, halted)
    pairs = _between(station, rewards)
    return Saturated(*(pairs / [1 + halt * pairs[2, 1], 1.0]))


def mean_halt(station: Station) -> float:
    """The mean time lost when one of two or more operative servers fails."""
    rules = station.breakdowns
    halts = [(rules.time(halt), p) for halt, p in halt_probabilities(rules) if halt and p]
    return sum((p * time.expectation for time, p in halts if time), 0.0)


def _with_halts(means: Array, counts: Array, halted: float) -> Saturated:
    """`halted` is the time spent halted for each unit of time spent running."""
    counts[0] += halted
    capacity, operative, failures = np.outer(means / (1 + halted), [1.0, 1.0])
    return Saturated(capacity, operative, failures, counts / (1 + halted))


def _availability(station: Station, crew: bool) -> Array:
    """Each server's share of time up, if it always has a crew at once or never has one."""
    rules = station.breakdowns
    fails = np.array([s.failure_rate + (rules.global_failure_rate or 0) for s in station.unlike])
    repairs = np.array([s.repair_rate if crew else 0.0 for s in station.unlike])
    repairs = repairs + (rules.global_repair_rate or 0)
    return np.asarray(np.divide(repairs, repairs + fails, out=np.ones(len(fails)), where=fails > 0))


def _independent(station: Station, rewards: Array, halt: float) -> Saturated:
    up = _availability(station, crew=True)
    counts = reduce(np.convolve, np.column_stack([1 - up, up]), np.ones(1))
    before = np.cumprod([1.0, *(1 - up[:-1])])
    after = np.cumprod([1.0, *(1 - up[:0:-1])])[::-1]
    return _with_halts(rewards @ up, counts, halt * float(rewards[2] @ (up * (1 - before * after))))


def _weights(chain: HeterogeneousServers) -> Array | None:
    most = chain.operative.max()
    if len(chain.operative) <= MAX_DENSE:
        return stationary(chain.rates(most))
    from analytic.markov.certified import accurate_stationary

    return accurate_stationary(chain.rates(most, dense=False))


def _between(station: Station, rewards: Array) -> Array:
    """Bounds under any policy on each row of `rewards`, totalled over the operative servers.

    If server k gets the share t of the repair time that it would get with a crew of its own, then
    its availability and its time spent waiting are both linear in t (compare eq. 6.15 to 6.17). A
    server waits only while every crew is busy, which is a share q of the time. So the true t and q
    satisfy the constraints of a linear programme, whose two extremes are the bounds.
    """
    best = _availability(station, crew=True)
    if not contended(station):
        return np.outer(rewards @ best, [1.0, 1.0])
    from scipy import sparse
    from scipy.optimize import linprog

    rules, count = station.breakdowns, station.server_count
    crews, worst = rules.crews or count, _availability(station, crew=False)
    repairing, waiting = 1 - best, 1 - worst
    max_contended, max_waiting = _queue_for_crews(station, crews)
    sides = sparse.block_array(
        [
            [sparse.diags_array(-waiting), np.full((count, 1), -1.0)],
            [np.array([-repairing, repairing, -waiting]), np.array([[crews], [0.0], [0.0]])],
        ]
    )
    limits = [*-waiting, 0.0, crews, max_waiting - waiting.sum()]
    ranges = np.array([*([0.0, 1.0] for _ in range(count)), [0.0, max_contended]])
    if rules.policy == "preemptive":  # These never wait.
        ranges[np.array(rules.priority or range(1, count + 1))[:crews] - 1, 0] = 1.0

    def extreme(values: Array, sign: int) -> float:
        gains, total = np.append(values * (best - worst), 0.0), values @ best
        found = linprog(sign * gains / (total or 1), sides, np.add(limits, SLACK), bounds=ranges)
        gained = gains @ found.x - sign * SLACK * total if found.success else -sign * np.inf
        return float(np.clip(values @ worst + gained, 0, total))

    return np.array([[extreme(values, 1), extreme(values, -1)] for values in rewards])


def _queue_for_crews(station: Station, crews: int) -> tuple[float, float]:
    """At most how often, and how many, servers wait for a crew.

    The number broken is below a birth-and-death chain in which the least reliable servers are
    always those left, and the slowest to repair always those under repair.
    """
    servers = [server for server in station.unlike if server.failure_rate]
    slowest = np.sort([server.repair_rate for server in servers])
    if station.breakdowns.global_failure_rate or not slowest.all():
        return 1.0, float(station.server_count)
    broken = np.arange(1, len(servers) + 1)
    births = np.cumsum(np.sort([server.failure_rate for server in servers])[::-1])[::-1]
    deaths = np.cumsum(slowest) / broken * np.minimum(broken, crews)
    if station.breakdowns.policy != "shared":
        deaths = np.cumsum(slowest)[np.minimum(broken, crews) - 1]
    logs = np.cumsum(np.log([1.0, *(births / deaths)]))
    weights = np.exp(logs - logs.max())
    weights = weights[1:] / weights.sum()
    return float(weights[crews:].sum()), float(weights @ np.maximum(broken - crews, 0))
