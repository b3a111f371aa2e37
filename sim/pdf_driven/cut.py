"""A network cut apart at its links, into stations that can be simulated alone."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from scenarios.errors import NotApplicableError
from scenarios.graphs import reachable
from scenarios.model.features import Feature, features
from scenarios.model.network import Network
from scenarios.model.scenario import SYSTEM, Scenario
from scenarios.model.station import Route, Station
from scenarios.model.streams import Source

#: What ties stations together by more than their traffic.
_TIES = {
    Feature.BLOCKING: "blocking lets one station stop another",
    Feature.DISPATCH: "dispatching looks at several queues at once",
    Feature.COUPLING: "a rate follows another station's servers",
    Feature.CLOSED: "a closed loop has a fixed population, which lone stations cannot keep",
}


class Link(NamedTuple):
    """A route from one station to another, or to itself, for jobs or for signals."""

    origin: str
    route: Route


def require_separable(model: Scenario) -> Network:
    if not isinstance(model, Network):
        reason = "this is not a network of stations"
    elif ties := [why for feature, why in _TIES.items() if feature in features(model)]:
        reason = ties[0]
    else:
        return model
    raise NotApplicableError(
        f"The pdf-driven simulator takes each station alone, but here {reason}. "
        "Use the job-driven simulator, without --variant or --diagnose."
    )


class Cut:
    def __init__(self, network: Network) -> None:
        self.network = network
        self.links = [
            Link(name, route)
            for name, station in network.stations.items()
            for route in station.routes
            if route.station
        ]
        #: By station, the indices of the links that leave it, and of those that reach it.
        self.leaving: dict[str, list[int]] = {name: [] for name in network.stations}
        self.reaching: dict[str, list[int]] = {name: [] for name in network.stations}
        for index, (origin, route) in enumerate(self.links):
            self.leaving[origin].append(index)
            self.reaching[route.station or ""].append(index)
        #: The stations, each after its feeders where loops allow.
        self.order = self._upstream_first()

    def alone(self, name: str, feeds: Mapping[int, Source]) -> Network:
        """One station with its own sources and environments, and `feeds` in place of its links."""
        network = self.network
        station = network.stations[name].derive(to={}, signals={})
        stations = {name: station}
        sources = {
            key: _share_of(source, name)
            for key, source in network.sources.items()
            if name in source.routes
        }
        if any(SYSTEM in source.to for source in sources.values()):
            stations[SYSTEM] = Station.unchecked(service={"rate": 1e-100}, capacity=1)
        used = {station.environment, *(source.environment for source in sources.values())}
        return network.derive(
            stations=stations,
            sources=sources | {f"\0{index}": source for index, source in feeds.items()},
            environments={key: chain for key, chain in network.environments.items() if key in used},
        )

    def _upstream_first(self) -> list[str]:
        network = self.network
        entries = [name for source in network.sources.values() for name in source.routes]
        outward = reachable(entries, lambda name: network.stations[name].successors)
        waiting = {
            name: {self.links[index].origin for index in self.reaching[name]}
            for name in (*outward, *network.stations)
        }
        order: dict[str, None] = {}
        while waiting:
            ready = (name for name, feeders in waiting.items() if feeders <= order.keys())
            name = next(ready, next(iter(waiting)))
            order[name] = None
            del waiting[name]
        return list(order)


def _share_of(source: Source, name: str) -> Source:
    """The part of a source that goes to one station.

    A Poisson stream is thinned by its rate. Any other sends the rest to a sink, which takes the
    one name that no station can have.
    """
    share = source.routes[name]
    if source.rate is None:
        rest = {SYSTEM: 1 - share} if share < 1 else {}
        return source.derive(to={name: share, **rest})
    return source.derive(to=name, rate=share * np.array(source.rate))
