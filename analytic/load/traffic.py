"""The routing matrix P of a network's visits, and the traffic equations λ = γ + λP (Jackson 1957).

γ holds the rates of jobs from outside, and λ the total rates. The simulators solve these equations
for themselves, on purpose, so that they remain an independent check.
"""

from collections.abc import Iterable

import numpy as np

from analytic.markov.dense import Array
from scenarios.model.network import Network
from scenarios.model.station import Station
from scenarios.model.visits import Visit, VisitKey

#: Routing probabilities are scaled by this where a loop with no exit would make I - P singular.
ALMOST_ONE = 1 - 1e-15


def routing_matrix(
    network: Network, keys: Iterable[VisitKey] | None = None, *, signals: bool = False
) -> Array:
    """P[i, j] is the probability that a job served at i moves on to j, among `keys` or all visits.

    With `signals`, it is the probability that the job becomes a signal to j.
    """
    index = network.visits.index if keys is None else {key: i for i, key in enumerate(keys)}
    routing = np.zeros((len(index), len(index)))
    for key, i in index.items():
        for probability, target, kills in network.visits[key].routes:
            if target and target in index and bool(kills) == signals:
                routing[i, index[target]] += probability
    return routing


def without_feedback(routing: Array) -> Array:
    """Where a job goes when it leaves a station at last, after any immediate returns to it."""
    onward = routing - np.diag(routing.diagonal())
    leaving = np.maximum(1 - routing.diagonal(), onward.sum(axis=1))
    return np.asarray(onward / np.where(leaving > 0, leaving, 1.0)[:, None])


def total_rates(outside: Array, routing: Array) -> Array:
    """The solution λ of the traffic equations."""
    return path_sums(routing.T, outside)


def path_sums(routing: Array, per_visit: Array) -> Array:
    """(I - P)⁻¹ x: from each visit, the mean sum of x over it and all the visits that follow."""
    return np.asarray(np.linalg.solve(np.eye(len(routing)) - routing, per_visit), float)


def capped_throughputs(outside: Array, routing: Array, capacity: Array) -> Array:
    """The solution of x = min(γ + xP, capacity) (Goodman and Massey 1984)."""
    routing, capped = routing * ALMOST_ONE, capacity == 0
    for _ in range(2 * len(outside) + 2):
        served = total_rates(np.where(capped, capacity, outside), np.where(capped, 0, routing))
        now_capped = outside + served @ routing >= capacity
        if (now_capped == capped).all():
            break
        capped = now_capped
    return np.asarray(np.clip(served, 0, capacity))


def visit_of(network: Network, station: str) -> Visit:
    """The entry for a station, in a method that knows only one class of job."""
    return network.visits[VisitKey(station)]


def feedback(visit: Visit) -> float:
    """The probability that a served job rejoins the same queue at once."""
    return visit.successors.get(visit.key, 0.0)


def exit_probability(visit: Visit) -> float:
    """The probability that a job served here has finished. Those that become signals have."""
    return sum(route.probability for route in visit.routes if route.kills or not route.target)


def blockers(network: Network, station: str) -> list[str]:
    """The successors that stop this station's service while they are full, or hold its servers."""
    visits = network.visits
    onward = [
        visits[key] for each in visits.at(station) for key in each.successors if key in visits
    ]
    found = (
        visit.key.station
        for visit in onward
        if visit.when_full == "block"
        or (
            visit.when_full == "block-after-service"
            and (visit.key.station != station or network.stations[station].copy_count > 1)
        )
    )
    return list(dict.fromkeys(found))


def sure_to_leave(network: Network, start: VisitKey) -> bool:
    """Whether jobs that start at this visit all find an exit in the end."""
    onward = network.visits.downstream([start])
    stations = [network.stations[key.station] for key in onward]
    if any(station.blocks or station.environment for station in stations):
        return False
    return network.visits.all_lead_out(onward)


def completion_rates(station: Station) -> Array:
    """With 0, 1, ... servers busy, if all are operative. The fastest servers are used first."""
    count = station.server_count
    listed = sorted((server.service_rate for server in station.unlike), reverse=True)
    return np.cumsum([0.0, *(listed or [station.nominal_rate / count] * count)])
