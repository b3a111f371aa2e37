"""A network decomposed at its links into stations that can be simulated alone."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from scenarios.errors import NotApplicableError
from scenarios.model.features import DISCIPLINES, Feature, features, unhandled
from scenarios.model.network import Network
from scenarios.model.scenario import Scenario
from scenarios.model.station import Station
from scenarios.model.streams import Source
from scenarios.model.visits import VisitKey, VisitRoute
from sim.inputs.traffic import Traffic
from sim.rows import Rows

#: A station that takes the rest of a source, under a name that no file can give.
SINK = "\0sink"
#: What ties stations together by more than their traffic.
_TIES = {
    Feature.BLOCKING: "blocking lets one station stop another",
    Feature.DISPATCH: "dispatching looks at several queues at once",
    Feature.COUPLING: "a rate follows another station's servers",
    Feature.CLOSED: "a closed loop or class has a population that lone stations cannot keep",
}
#: What a lone station does just as it would in the network. Flow control is not among these.
_HANDLED = {
    Feature.BREAKDOWNS, Feature.CAPACITY, Feature.BATCHES, Feature.MODULATION,
    Feature.NEGATIVE_SOURCES, Feature.SIGNALS, Feature.UNLIKE_SERVERS, Feature.PATIENCE_RATE,
    Feature.PATIENCE_TIME, Feature.INTERARRIVAL_TIME, Feature.MARKOVIAN_ARRIVALS, Feature.SCHEDULE,
    Feature.SERVICE_TIME, Feature.BREAKDOWN_TIME, Feature.RESTART, Feature.LOST_TO_FAILURE,
    Feature.REPLAY, Feature.CLASSES, Feature.INFINITE_SERVERS, Feature.SPEED, *DISCIPLINES.values(),
}  # fmt: skip


class Link(NamedTuple):
    """One class's route from a station to another, or to itself, for jobs or for signals."""

    origin: VisitKey
    route: VisitRoute


def require_separable(model: Scenario) -> Network:
    if not isinstance(model, Network):
        reason = "this is not a network of stations"
    elif ties := [why for feature, why in _TIES.items() if feature in features(model)]:
        reason = f"here {ties[0]}"
    elif beyond := unhandled(model, _HANDLED):
        reason = beyond
    else:
        return model
    raise NotApplicableError(
        f"The pdf-driven simulator takes each station alone, but {reason}. "
        "Use the job-driven simulator, without --variant or --diagnose."
    )


class Decomposition:
    def __init__(self, network: Network) -> None:
        self.network, self.rows, self.traffic = network, Rows(network), Traffic(network)
        self.links = [
            Link(key, route)
            for key, visit in network.visits.items()
            for route in visit.routes
            if route.target
        ]
        #: For each station, the indices of the links that leave it, and of those that reach it.
        self.leaving: dict[str, list[int]] = {name: [] for name in network.stations}
        self.reaching: dict[str, list[int]] = {name: [] for name in network.stations}
        for index, (origin, route) in enumerate(self.links):
            assert route.target
            self.leaving[origin.station].append(index)
            self.reaching[route.target.station].append(index)
        #: The stations, each after its feeders where loops allow.
        self.order = self._upstream_first()

    def alone(self, name: str, feeds: Mapping[int, Source]) -> Network:
        """One station with its own sources and environments, and `feeds` in place of its links."""
        network = self.network
        whole = network.stations[name]
        classes = {key: own.derive(to=None, signals=None) for key, own in whole.classes.items()}
        station = whole.derive(to={}, signals={}, classes=classes)
        stations = {name: station}
        sources = {
            key: _share_of(source, name)
            for key, source in network.sources.items()
            if name in source.routes
        }
        if any(SINK in source.to for source in sources.values()):
            stations[SINK] = Station.unchecked(service={"rate": 1e-100}, capacity=1)
        used = {station.environment, *(source.environment for source in sources.values())}
        return network.derive(
            stations=stations,
            sources=sources | {f"\0{index}": source for index, source in feeds.items()},
            environments={key: chain for key, chain in network.environments.items() if key in used},
        )

    def _upstream_first(self) -> list[str]:
        visits = self.network.visits
        entries = (key for each in visits.sources.values() for key in each.routes if key in visits)
        waiting = {
            name: {self.links[index].origin.station for index in self.reaching[name]}
            for name in (*(key.station for key in visits.downstream(entries)), *self.leaving)
        }
        order: dict[str, None] = {}
        while waiting:
            ready = (key for key, feeders in waiting.items() if feeders <= order.keys())
            key = next(ready, next(iter(waiting)))
            order[key] = None
            del waiting[key]
        return list(order)


def _share_of(source: Source, name: str) -> Source:
    """The part of a source that goes to one station.

    A Poisson stream is thinned by its rate. Any other sends the rest to a sink.
    """
    share = source.routes[name]
    if source.rate is None:
        rest = {SINK: 1 - share} if share < 1 else {}
        return source.derive(to={name: share, **rest})
    return source.derive(to=name, rate=share * np.array(source.rate))
