"""The capacity of a line of single servers that block each other.

If the first never runs out of work, job n leaves station i, whose successor holds K jobs, at

    D(i, n) = max(D(i - 1, n), D(i, n - 1), D(i + 1, n - K)) + S(i, n).

If it blocks after service, the last term of the maximum comes after S(i, n) has been added.
The capacity is one over the cycle time, the limit of D(i, n) / n. It depends on the whole
distribution of each service time S, and not on its mean alone.
"""

import math
from collections.abc import Hashable
from functools import lru_cache

import numpy as np

from analytic.load.traffic import blockers, visit_of
from analytic.markov.dense import Array
from analytic.markov.quadrature import has_quadrature, quadrature
from scenarios.model.distribution import Distribution, exponential
from scenarios.model.network import Network
from scenarios.model.station import Station

#: Where there is no formula, the recursion is averaged over so many runs of so many jobs.
RUNS, JOBS = 256, 2000
#: The bounds are then widened by this many standard errors, and fail with probability 1e-8 or so.
STANDARD_ERRORS = 6
#: For those runs, each time is replaced by its means over so many equally likely ranges.
STRATA = 2**14


def line_capacity(network: Network, first: str) -> tuple[float, float] | None:
    """The least and the most that a station can serve, if it heads such a line.

    Breakdowns, jobs that join midway and blocking beyond the line can only slow it. They leave the
    upper bound standing, and make the lower one zero.
    """
    line = _line_from(network, first)
    if len(line) < 2:
        return None
    stations = [network.stations[name] for name in line]
    times = tuple(map(_service_time, stations))
    hashable = all(isinstance(time.sampler, Hashable) for time in times)
    bounds = _cycle_time if hashable else _cycle_time.__wrapped__
    buffers = tuple(station.capacity or 0 for station in stations[1:])
    shortest, longest = bounds(times, buffers, tuple(not each.blocks for each in stations[1:]))

    entries = [name for source in network.sources.values() for name in source.routes]
    for node in network.visits.nodes.values():
        entries += [key.station for key in node.onward]
    hindered = (
        any(station.can_fail or station.setup for station in stations)
        or any(entries.count(name) > 1 for name in line[1:])
        or blockers(network, line[-1])
    )
    return 0.0 if hindered else 1 / longest, 1 / shortest


def _line_from(network: Network, name: str) -> list[str]:
    line: list[str] = []
    while name not in line and _serves_each_job_in_full(network, name):
        line.append(name)
        if len(visit_of(network, name).routes) > 1 or not (successor := blockers(network, name)):
            break
        (name,) = successor
    return line


def _serves_each_job_in_full(network: Network, name: str) -> bool:
    """One at a time, and for independent times of a known distribution."""
    station = network.stations[name]
    if station.servers != 1 or station.environment or station.impatient or name in network.attacked:
        return False
    visit = visit_of(network, name)
    if station.speed or station.copy_count > 1 or station.balking or visit.regions or visit.instant:
        return False
    if station.service_time and station.discipline != "fcfs":
        return False
    time = _service_time(station)
    return (
        not visit.serves_batches
        and station.breakdowns.interrupted != "resample"
        and has_quadrature(time)
        and math.isfinite(time.expectation)
        and not time.replay
    )


def _service_time(station: Station) -> Distribution:
    return station.service_time or exponential(station.nominal_rate)


@lru_cache(maxsize=64)
def _cycle_time(
    times: tuple[Distribution, ...], buffers: tuple[int, ...], after_service: tuple[bool, ...]
) -> tuple[float, float]:
    """Bounds on it. They meet where there is a formula."""
    if after_service == (True,):  # The first server is then one more place in the buffer.
        buffers, after_service = (buffers[0] + 1,), (False,)
    means = [time.expectation for time in times]
    if buffers == (1,):  # The two servers alternate.
        exact = sum(means)
    elif len(times) == 2 and all(time.distribution == "exponential" for time in times):
        ratio = min(means) / max(means)  # The second station is an M/M/1/K queue.
        room = buffers[0]
        total = room if ratio == 1 else math.expm1(room * math.log(ratio)) / (ratio - 1)
        exact = max(means) * (1 + ratio**room / total)
    elif buffers == (2,):  # They start together, and the quicker waits for the other.
        exact = sum(means) - _mean_of_shorter(*times)
    else:
        shortest, longest = _sampled_cycle_time(times, buffers, after_service)
        return max(shortest, *means), min(max(longest, *means), sum(means))
    return exact, exact


def _mean_of_shorter(first: Distribution, second: Distribution) -> float:
    rules = [quadrature(time).trimmed() for time in (first, second)]
    edges = np.unique(np.concatenate([[0.0], *(rule.values for rule in rules)]))
    both_last = np.ones(len(edges))
    for rule in rules:
        beyond = np.append(rule.weights[::-1].cumsum()[::-1], 0.0)
        both_last *= beyond[np.searchsorted(rule.values, edges, side="right")]
    return float(np.diff(edges) @ both_last[:-1])


def _sampled_cycle_time(
    times: tuple[Distribution, ...], buffers: tuple[int, ...], after_service: tuple[bool, ...]
) -> tuple[float, float]:
    """Monte Carlo integration, with a fixed seed so that a model always gets the same verdict.

    From an empty line, E[D(i, n)] is superadditive in n at the first station and subadditive at the
    last, so the two enclose n cycle times. Replacing times by their strata's means can only shorten
    the cycle, and by no more than the top stratum's share of each mean.
    """
    rng, strata = np.random.default_rng(0), [_strata(time) for time in times]
    last, memory = len(times) - 1, min(max(buffers), JOBS) + 1
    departures = np.zeros((len(times), memory, RUNS))
    for job in range(JOBS):
        done, draws = np.zeros(RUNS), rng.integers(STRATA, size=(len(times), RUNS))
        for i, values in enumerate(strata):
            start = np.maximum(done, departures[i, (job - 1) % memory])
            service = values[draws[i]]
            done = start + service
            if i < last and job >= buffers[i]:
                room = departures[i + 1, (job - buffers[i]) % memory]
                done = np.maximum(done, room if after_service[i] else room + service)
            departures[i, job % memory] = done
    cycles = departures[[0, last], (JOBS - 1) % memory] / JOBS
    low, high = cycles.mean(axis=1) + STANDARD_ERRORS * cycles.std(axis=1) * [-1, 1] / RUNS**0.5
    return float(low), float(high + sum(values[-1] for values in strata) / STRATA)


def _strata(time: Distribution) -> Array:
    rule = quadrature(time).trimmed()
    shares, means = (np.append(0, x.cumsum()) for x in (rule.weights, rule.weights * rule.values))
    partial_means = np.interp(np.arange(STRATA) / STRATA, shares, means)
    return np.asarray(STRATA * np.diff(partial_means, append=time.expectation))
