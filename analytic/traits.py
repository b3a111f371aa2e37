"""The few numbers and features by which the atlas tells one network from another."""

import math
from collections.abc import Callable, Iterable, Mapping
from typing import NamedTuple

import numpy as np

from analytic.stability import station_loads
from scenarios.model.features import features
from scenarios.model.network import Network
from scenarios.model.station import Station

ONE_STATION = "a single station"


class Trait(NamedTuple):
    words: str
    #: Onto a scale on which a step of 1 makes a network clearly different.
    scaled: Callable[[float], float]


def _nearness_to_one(share: float) -> float:
    return -2 * math.log(max(1 - share, 0.01))


TRAITS = {
    "stations": Trait("number of stations", math.log),
    "servers": Trait("largest number of servers", lambda count: math.log(count) / 2),
    "load": Trait("highest load", _nearness_to_one),
    "feedback": Trait("feedback", _nearness_to_one),
    "batch": Trait("largest mean batch", math.log),
    "slowness": Trait("mean repair, in service times,", lambda times: math.log(times + 0.1)),
    "scv": Trait("service time's scv", lambda scv: math.log(scv + 0.1)),
}


def traits_of(network: Network) -> Mapping[str, float]:
    """Each is that of the station, or source, at which it is most marked."""
    stations = list(network.stations.values())
    batches = [(source.batch, source.environment) for source in network.sources.values()]
    batches += [(stream.batch, s.environment) for s in stations for stream in s.service]
    sizes = [batch.mean(i) for batch, under in batches for i in range(network.phases(under))]
    scvs = _finite(s.service_time.variability for s in stations if s.service_time)
    return {
        "stations": len(stations),
        "servers": max(station.server_count for station in stations),
        "load": min(max(load.load for load in station_loads(network)), 1.0),
        "feedback": _feedback(network),
        "batch": max(sizes, default=1.0),
        "slowness": max(_finite(_slowness(s) for s in stations if s.can_fail), default=0.0),
        "scv": max(scvs, key=lambda scv: abs(math.log(scv + 0.1) - math.log(1.1)), default=1.0),
    }


def features_of(network: Network) -> set[str]:
    found = {feature.value for feature in features(network)}
    return found | {ONE_STATION} if len(network.stations) == 1 else found


def _feedback(network: Network) -> float:
    """The highest chance that a job comes back to a station by way of another."""
    index = {name: i for i, name in enumerate(network.stations)}
    routing = np.zeros((len(index), len(index)))
    for name, station in network.stations.items():
        onward = {k: p for k, p in station.successors.items() if k != name}
        for successor, chance in onward.items():
            leaving = max(1 - station.successors.get(name, 0.0), sum(onward.values()))
            routing[index[name], index[successor]] = chance / leaving
    # Slightly less than all, so that a loop with no exit is not singular.
    visits = np.linalg.inv(np.eye(len(index)) - routing * (1 - 1e-12)).diagonal()
    return round(float(1 - 1 / visits.max()), 9)


def _slowness(station: Station) -> float:
    """The longest mean repair, in the times that a busy server takes for each job."""
    rules = station.breakdowns
    rates = [*(server.repair_rate for server in station.unlike), rules.global_repair_rate]
    repair = rules.time("repair")
    times = [repair.expectation] if repair else [1 / rate for rate in rates if rate]
    batch = max((stream.batch.mean() for stream in station.service), default=1.0)
    return max(times, default=0.0) * batch * station.nominal_rate / station.server_count


def _finite(values: Iterable[float]) -> list[float]:
    return list(filter(math.isfinite, values))
