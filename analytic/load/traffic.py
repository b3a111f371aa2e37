"""What several methods read off a network's stations: their routes and their speeds."""

from collections.abc import Sequence

import numpy as np

from analytic.markov.dense import Array
from scenarios.model.network import Network
from scenarios.model.station import Station


def routing_matrix(network: Network, names: Sequence[str]) -> Array:
    """The chance that a job served at one of these stations moves on to each."""
    onward = [network.stations[name].successors for name in names]
    chances = [to.get(name, 0.0) for to in onward for name in names]
    return np.reshape(chances, (len(names), len(names)))


def exit_probability(station: Station) -> float:
    """The chance that a job served here has finished. Those that become signals have."""
    return sum(route.probability for route in station.routes if route.kills or not route.station)


def sure_to_leave(network: Network, name: str) -> bool:
    """Whether jobs that start at this station all find an exit in the end."""
    onward = {each: network.stations[each] for each in network.downstream([name])}
    if any(station.blocks or station.environment for station in onward.values()):
        return False
    exits = {each for each, station in onward.items() if exit_probability(station)}
    return all(exits.intersection(network.downstream([each])) for each in onward)


def completion_rates(station: Station) -> Array:
    """With 0, 1, ... servers busy, if all are operative. Unlike servers are used fastest first."""
    count = station.server_count
    unlike = sorted((server.service_rate for server in station.unlike), reverse=True)
    return np.cumsum([0.0, *(unlike or [station.nominal_rate / count] * count)])
