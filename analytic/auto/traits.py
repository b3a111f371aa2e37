"""The few numbers and features by which the atlas tells one network from another."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from analytic.load.bcmp import mean_service
from analytic.load.mean_rates import MeanRates
from analytic.load.stability import station_loads
from analytic.load.traffic import path_sums, routing_matrix, without_feedback
from analytic.markov.dense import stationary
from scenarios.model.distribution import Distribution
from scenarios.model.features import Feature, features
from scenarios.model.network import Network
from scenarios.model.station import Station
from scenarios.model.streams import Source, Stream
from scenarios.model.values import in_phase

ONE_STATION = "a single station"
#: The features by which a network's family is chosen.
BROAD_FEATURES = frozenset([ONE_STATION, *(feature.value for feature in Feature)])


class Trait(NamedTuple):
    words: str
    #: Onto a scale on which a step of 1 makes a network clearly different.
    scaled: Callable[[float], float]
    #: Its value in the networks of a family that was surveyed without it.
    absent: float = 0.0


def _nearness_to_one(share: float) -> float:
    return -2 * math.log(max(1 - share, 0.01))


def _log_scv(scv: float) -> float:
    return math.log(scv + 0.1)


TRAITS = {
    "stations": Trait("number of stations", math.log),
    "servers": Trait("largest number of servers", lambda count: math.log(count) / 2),
    "load": Trait("highest load", _nearness_to_one),
    "feedback": Trait("feedback", _nearness_to_one),
    "batch": Trait("largest mean batch", math.log),
    "slowness": Trait("mean repair, in service times,", lambda times: math.log(times + 0.1)),
    "scv": Trait("service time's scv", _log_scv),
    "scv_spread": Trait("ratio of the highest service scv to the lowest", math.log),
    "arrival_scv": Trait("interarrival time's scv", _log_scv),
    "downtime": Trait("share of time that a server is broken", lambda share: math.log(share + 0.1)),
    "bursts": Trait("sources' index of dispersion", math.log),
    "buffer": Trait("smallest finite number of waiting places", math.log1p),
    "kills": Trait("share of a station's capacity that kills take", lambda x: math.log(x + 0.1)),
    "population": Trait("closed population", math.log1p),
    "class_spread": Trait("ratio between its classes' mean service times", math.log, 1.0),
}


def traits_of(network: Network) -> Mapping[str, float]:
    """Each is that of the station, or source, at which it is most marked."""
    stations = list(network.stations.values())
    visits = [visit for visit in network.visits.values() if not visit.instant]
    batches = [(source.batch, source.environment) for source in network.sources.values()]
    batches += [
        (stream.batch, network.stations[visit.key.station].environment)
        for visit in visits
        for stream in visit.service
    ]
    sizes = [batch.mean(i) for batch, under in batches for i in range(network.phases(under))]
    scvs = _finite(v.service_time.variability if v.service_time else 1.0 for v in visits)
    sources = [source for source in network.sources.values() if not source.kills]
    return {
        "stations": len(stations),
        "servers": max(station.server_count for station in stations),
        "load": min(max(load.load for load in station_loads(network)), 1.0),
        "feedback": _feedback(network),
        "batch": max(sizes, default=1.0),
        "slowness": max(_finite(_slowness(s) for s in stations if s.can_fail), default=0.0),
        "scv": _least_exponential(scvs),
        "scv_spread": (max(scvs, default=1.0) + 0.1) / (min(scvs, default=1.0) + 0.1),
        "arrival_scv": _least_exponential(
            s.interarrival.variability for s in sources if s.interarrival
        ),
        "downtime": max(_downtime(network, name) for name in network.stations),
        "bursts": max([1.0, *(_dispersion(network, source) for source in sources)]),
        "buffer": min(
            (max(s.capacity - s.server_count, 0) for s in stations if s.capacity), default=0
        ),
        "kills": max(_kills(network, name) for name in network.stations),
        "population": sum(v.initial_jobs for v in network.visits.values() if v.closed),
        "class_spread": max(_class_spread(network, name) for name in network.stations),
    }


def features_of(network: Network) -> set[str]:
    """Those of BROAD_FEATURES, and the particular forms that they take."""
    found = {feature.value for feature in features(network)} | set(_forms(network))
    return found | {ONE_STATION} if len(network.stations) == 1 else found


def _forms(network: Network) -> Iterator[str]:
    """What can change an approximation's error between networks with the same traits."""
    for source in network.sources.values():
        yield from _shape(source.interarrival, "interarrival")
        if source.kills:
            yield f"{source.kills} kills"
    streams: list[Stream] = [*network.sources.values()]
    for station in network.stations.values():
        for each in station.variants:
            streams += each.service
            yield from _shape(each.service_time, "service")
        rules = station.breakdowns
        present = {
            "modulated service": station.environment,
            "several streams of service": len(station.service) > 1,
            "fewer repair crews than servers": rules.crews and rules.crews < station.server_count,
            "global failures or repairs": rules.global_failure_rate or rules.global_repair_rate,
            "halts after failures": rules.coverage is not None,
            "servers that fail only when busy": rules.only_when_busy,
        }
        yield from (form for form, found in present.items() if found)
    if any(s.batch.geometric is None and not s.batch.single for s in streams):
        yield "batches that are not geometric"


def _shape(time: Distribution | None, role: str) -> Iterator[str]:
    """With its scv, a family fixes the whole shape. An Erlang time is a gamma one."""
    if time and time.distribution != "exponential":
        yield f"{'gamma' if time.distribution == 'erlang' else time.distribution} {role} times"


def _least_exponential(scvs: Iterable[float]) -> float:
    return max(_finite(scvs), key=lambda scv: abs(_log_scv(scv) - _log_scv(1)), default=1.0)


def _class_spread(network: Network, name: str) -> float:
    station = network.stations[name]
    means = _finite(mean_service(station, v) for v in network.visits.at(name) if not v.instant)
    return max(means) / min(means) if means and not station.infinite else 1.0


def _downtime(network: Network, name: str) -> float:
    operative = float(MeanRates(network).operative(name).mean())
    return max(1 - operative / network.stations[name].server_count, 0.0)


def _dispersion(network: Network, source: Source) -> float:
    """The variance of a modulated source's count of batches over a long time, over its mean."""
    environment = network.environments.get(source.environment or "")
    if environment is None or environment.phases < 2:
        return 1.0
    switching = np.array(environment.rates)
    shares = stationary(switching)
    rates = np.array([in_phase(source.rate, phase) for phase in range(len(shares))])
    generator = switching - np.diag(switching.sum(axis=1))
    mean = shares @ rates
    deviations = np.linalg.solve(switching.max() * shares - generator, rates - mean) if mean else 0
    return float(1 + 2 * shares @ (rates * deviations) / (mean or 1))


def _kills(network: Network, name: str) -> float:
    means = MeanRates(network)
    killers = [s for s in network.sources.values() if s.kills and name in s.routes]
    rate = sum(means.offered(source)[0] * source.routes[name] for source in killers)
    keys = [visit.key for visit in network.visits.at(name) if rate > 0 and not visit.instant]
    return max((float(rate / (rate + means.service(*key)[1])) for key in keys), default=0.0)


def _feedback(network: Network) -> float:
    """The highest probability that a job comes back to a station by way of another."""
    # Slightly less than all, so that a loop with no exit is not singular.
    routing = np.nan_to_num(without_feedback(routing_matrix(network))) * (1 - 1e-12)
    visits = path_sums(routing, np.eye(len(routing))).diagonal()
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
