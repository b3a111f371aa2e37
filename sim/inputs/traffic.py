"""The traffic equations, λ = γ + Pᵀλ (Jackson 1957), with P the routing matrix.

The solvers have their own. The repetition is deliberate, and keeps a simulation an independent
check on them.
"""

import math
from collections.abc import Iterable, Iterator
from functools import cached_property

import numpy as np

from scenarios.model.network import Network
from scenarios.model.station import Station
from scenarios.model.streams import Source
from scenarios.model.visits import Visit, VisitKey, VisitRoute, Visits
from sim.inputs.chains import time_shares
from sim.replication import Array

#: The probability of leaving that is added to every visit, so that a closed loop has an end.
LEAK = 1e-12


class Traffic:
    """The traffic equations of one network. Vectors and matrices follow `Visits.index`."""

    def __init__(self, network: Network) -> None:
        self._network, visits = network, network.visits
        self._fed = np.array([key in visits.fed for key in visits])
        self.routing: Array = np.zeros((len(visits), len(visits)))
        for key, visit in visits.items():
            for successor, share in destinations(visits, visit.routes):
                self.routing[visits.index[key], visits.index[successor]] += share

    def external_rates(self) -> Array:
        """γ, the jobs per unit time that sources offer; NaN where only a simulation can tell."""
        network, visits = self._network, self._network.visits
        rates = np.zeros(len(visits))
        for name, arrivals in visits.sources.items():
            if not arrivals.kills:
                rate = _job_rate(network, network.sources[name])
                for entry, probability in arrivals.routes.items():
                    for key, count in _beyond(visits, entry):
                        rates[visits.index[key]] += probability * count * rate
        return rates

    def solve(self, constant: Array, slopes: Array | float = 1.0) -> Array:
        """λ = constant + slopes · Pᵀλ, and 0 where no source's jobs can reach."""
        slopes = np.where(self._fed, slopes, 0.0)
        system = np.eye(len(slopes)) - slopes[:, None] * self.routing.T
        return np.where(self._fed, np.linalg.solve(system, constant), 0.0)

    @cached_property
    def mean_visits(self) -> Array:
        """(I - P)⁻¹: how often a job that is now at one entry will be at each."""
        routing = self.routing * (1 - LEAK)
        return np.asarray(np.linalg.inv(np.eye(len(routing)) - routing), float)


def destinations(visits: Visits, routes: Iterable[VisitRoute]) -> Iterator[tuple[VisitKey, float]]:
    """The jobs or tasks that reach each station's entry next, for each job on these routes.

    A dispatcher is taken to share its jobs evenly.
    """
    routes = list(routes)
    for probability, target, kills in routes:
        if target and not kills:
            share = 1 / len(routes) if math.isnan(probability) else probability
            yield from ((key, share * count) for key, count in _beyond(visits, target))


def _beyond(visits: Visits, key: VisitKey) -> Iterator[tuple[VisitKey, float]]:
    if fork := visits.forks.get(key):
        yield from destinations(visits, (VisitRoute(1.0, task) for task in fork.tasks))
    elif key in visits.joins:
        # A task need not have its job's class, so it is taken to stand for any.
        forks = [fork for fork in visits.forks.values() if fork.join.station == key.station]
        for fork in [fork for fork in forks if fork.join == key] or forks[:1]:
            onward = destinations(visits, visits.joins[fork.join].routes)
            yield from ((target, share / len(fork.tasks)) for target, share in onward)
    else:
        yield key, 1.0


def service_rate(station: Station, visit: Visit) -> float:
    """Completions per unit time at one server, in the fastest phase and at a speed of 1."""
    listed = sum(server.service_rate for server in station.unlike) / station.server_count
    return listed + sum(stream.highest_rate for stream in visit.service)


def is_insensitive(station: Station) -> bool:
    """Whether a long job holds up no short one, so that its variance makes no queue."""
    return station.shares or station.discipline in ("lcfs-preemptive", "srpt")


def removes_jobs(network: Network) -> bool:
    """Whether any job can be lost, be killed or renege."""
    return (
        bool(network.attacked)
        or any(station.capacity for station in network.stations.values())
        or any(visit.impatient or visit.balking for visit in network.visits.values())
        or any(region.when_full == "lose" for region in network.regions.values())
    )


def _job_rate(network: Network, source: Source) -> float:
    """Jobs per unit time in the long run; NaN if only a simulation can tell."""
    if not network.can_fire(source):
        return 0.0
    if source.environment in network.stations:
        return math.nan
    if source.interarrival:
        events = np.array(1 / source.interarrival.expectation)
    elif source.d1:
        events = time_shares(np.array(source.hidden_rates)) @ np.sum(source.d1, axis=1)
    else:
        events = np.array(source.schedule.long_run_rate if source.schedule else source.rate)
    if source.environment is None:
        return float(events * source.batch.mean())
    if source.rate is None:  # The phases that arrivals find need not be those over time.
        return math.nan
    shares = time_shares(np.array(network.environments[source.environment].rates))
    return float(shares @ (events * [source.batch.mean(phase) for phase in range(len(shares))]))
