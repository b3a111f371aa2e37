"""What a network has beyond Poisson arrivals at identical exponential servers.

A method lists the features that it handles, not those that it refuses. A feature added later is
then refused by every method until someone teaches it.
"""

from collections.abc import Collection, Iterator
from enum import Enum

from scenarios.model.distribution import Distribution
from scenarios.model.network import Network
from scenarios.model.scenario import Scenario
from scenarios.model.station import Station
from scenarios.model.streams import Source


class Feature(Enum):
    BREAKDOWNS = "breakdowns"
    CAPACITY = "a finite capacity"
    BLOCKING = "blocking"
    BATCHES = "batches"
    MODULATION = "modulation"
    COUPLING = "rates that follow another station's servers"
    NEGATIVE_SOURCES = "negative customers"
    SIGNALS = "signals"
    CLOSED = "a closed loop"
    UNLIKE_SERVERS = "unlike servers"
    DISPATCH = "dispatching"
    PATIENCE_RATE = "impatience"
    PATIENCE_TIME = "a patience distribution"
    INTERARRIVAL_TIME = "an interarrival distribution"
    MARKOVIAN_ARRIVALS = "a Markovian arrival process"
    SCHEDULE = "a schedule"
    SERVICE_TIME = "a service time distribution"
    BREAKDOWN_TIME = "a failure, repair or halt distribution"
    RESTART = "restarting interrupted jobs"
    LOST_TO_FAILURE = "losing interrupted jobs"
    REPLAY = "a replayed trace"


def features(network: Network) -> set[Feature]:
    tests: list[dict[Feature, object]] = [
        *(_of_source(network, source) for source in network.sources.values()),
        *(_of_station(network, name, station) for name, station in network.stations.items()),
        {Feature.REPLAY: any(time.replay for _, time in distributions(network))},
    ]
    return {feature for test in tests for feature, present in test.items() if present}


def unhandled(model: Scenario, handled: Collection[Feature]) -> str | None:
    """For `why_not`: what the model has that is not among the `handled` features."""
    if not isinstance(model, Network):
        return "it needs a network of stations"
    found = features(model)
    beyond = [feature.value for feature in Feature if feature in found and feature not in handled]
    return f"it cannot handle {' or '.join(beyond[:3])}" if beyond else None


def distributions(network: Network) -> Iterator[tuple[str, Distribution]]:
    """Every distribution in the network, with its dotted path."""
    for name, source in network.sources.items():
        if source.interarrival:
            yield f"sources.{name}.interarrival", source.interarrival
    for name, station in network.stations.items():
        times = {
            "service.time": station.service[0].time if station.service else None,
            "patience": station.patience,
            **{f"breakdowns.{key}": value for key, value in station.breakdowns},
        }
        for key, time in times.items():
            if isinstance(time, Distribution):
                yield f"stations.{name}.{key}", time


def _of_source(network: Network, source: Source) -> dict[Feature, object]:
    return {
        Feature.BATCHES: not source.batch.single,
        Feature.MODULATION: source.environment,
        Feature.COUPLING: source.environment in network.stations
        and list(source.routes) != [source.environment],
        Feature.NEGATIVE_SOURCES: source.kills and network.can_fire(source),
        Feature.DISPATCH: source.dispatch,
        Feature.INTERARRIVAL_TIME: source.interarrival,
        Feature.MARKOVIAN_ARRIVALS: source.d0,
        Feature.SCHEDULE: source.schedule,
    }


def _of_station(network: Network, name: str, station: Station) -> dict[Feature, object]:
    rules = station.breakdowns
    return {
        Feature.BREAKDOWNS: station.can_fail,
        Feature.CAPACITY: station.capacity,
        Feature.BLOCKING: station.blocks,
        Feature.BATCHES: not all(stream.batch.single for stream in station.service),
        Feature.MODULATION: station.environment,
        Feature.COUPLING: station.environment in network.stations and station.environment != name,
        Feature.SIGNALS: any(route.kills for route in station.routes),
        Feature.CLOSED: station.initial_jobs
        and not network.draining.issuperset(network.downstream([name])),
        Feature.UNLIKE_SERVERS: station.unlike,
        Feature.PATIENCE_RATE: station.patience_rate,
        Feature.PATIENCE_TIME: station.patience,
        Feature.SERVICE_TIME: any(stream.time for stream in station.service),
        Feature.BREAKDOWN_TIME: station.can_fail and rules.timed,
        Feature.RESTART: station.can_fail and rules.interrupted == "restart",
        Feature.LOST_TO_FAILURE: station.loses_interrupted,
    }
