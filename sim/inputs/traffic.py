"""The traffic equations, λ = γ + Pᵀλ (Jackson 1957), with P the routing matrix.

The solvers have their own. The repetition is deliberate, and keeps a simulation an independent
check on them.
"""

import math
from functools import cached_property

import numpy as np

from scenarios.model.network import Network
from scenarios.model.streams import Source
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
            for successor, probability in visit.successors.items():
                self.routing[visits.index[key], visits.index[successor]] = probability

    def external_rates(self) -> Array:
        """γ, the jobs per unit time that sources offer; NaN where only a simulation can tell."""
        network, visits = self._network, self._network.visits
        rates = np.zeros(len(visits))
        for name, arrivals in visits.sources.items():
            if not arrivals.kills:
                rate = _job_rate(network, network.sources[name])
                for key, probability in arrivals.routes.items():
                    rates[visits.index[key]] += probability * rate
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


def removes_jobs(network: Network) -> bool:
    """Whether any job can be lost, be killed or renege."""
    return (
        bool(network.attacked)
        or any(station.capacity for station in network.stations.values())
        or any(visit.impatient for visit in network.visits.values())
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
