"""Long-run rates and shares that follow from a model's definition alone.

They are worked out here, and not taken from the solvers, so that a simulation stays an independent
check on those.
"""

import math

import numpy as np

from scenarios.graphs import closed_class
from scenarios.model.network import Network
from scenarios.model.streams import Source
from sim.replication import Array


def time_shares(rates: Array) -> Array:
    """The long-run share of time in each state of a small chain."""
    shares, recurrent = np.zeros(len(rates)), closed_class(rates.tolist()) or []
    within = rates[np.ix_(recurrent, recurrent)]
    for last in range(len(within) - 1, 0, -1):  # Fold each state into those before it.
        within[:last, last] /= within[last, :last].sum()
        within[:last, :last] += np.outer(within[:last, last], within[last, :last])
    weights = np.ones(len(within))
    for state in range(1, len(within)):
        weights[state] = weights[:state] @ within[:state, state]
        weights[: state + 1] /= weights[: state + 1].max()
    shares[recurrent] = weights / weights.sum()
    return shares


def routing_matrix(network: Network) -> Array:
    index = {name: i for i, name in enumerate(network.stations)}
    routing = np.zeros((len(index), len(index)))
    for i, station in enumerate(network.stations.values()):
        for name, chance in station.successors.items():
            routing[i, index[name]] = chance
    return routing


def job_rate(network: Network, source: Source) -> float:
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
