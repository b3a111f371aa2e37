"""What a network has beyond Poisson arrivals at identical exponential servers.

A method lists the features that it handles, not those that it refuses. A feature added later is
then refused by every method until someone teaches it.
"""

from collections.abc import Collection, Iterator
from enum import Enum

from scenarios.model.classes import ClassAtStation
from scenarios.model.distribution import Distribution
from scenarios.model.network import Network
from scenarios.model.scenario import Scenario
from scenarios.model.station import Station
from scenarios.model.streams import Source
from scenarios.model.visits import Arrivals, Visit, targets_of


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
    CLASSES = "classes of job"
    PRIORITY = "priorities"
    PROCESSOR_SHARING = "processor sharing"
    LCFS = "last come, first served"
    LCFS_PREEMPTIVE = "pre-emptive last come, first served"
    RANDOM_ORDER = "service in random order"
    SHORTEST_FIRST = "serving the shortest job first"
    INFINITE_SERVERS = "infinite servers"
    SPEED = "a speed that depends on the load"
    COPIES = "copies of a station"
    STATION_DISPATCH = "dispatching by a station"
    ROUND_ROBIN = "round-robin dispatch"
    RANDOM_DISPATCH = "shortest-of-two dispatch or random ties"
    BLOCKING_AFTER_SERVICE = "blocking after service"
    RETRIES = "retries"
    RETRY_TIME = "a retry time distribution"
    BATCH_LOSS = "losing whole batches"
    BALKING = "balking"
    OVERFLOW_ROUTES = "routes for jobs that are turned away"
    ABANDON_ROUTES = "routes for jobs that give up"
    ROSTER = "a roster"
    SETUP = "setup times"
    SETUP_TIME = "a setup time distribution"
    NO_MIGRATION = "unlike servers that keep their jobs"
    FORK_JOIN = "fork and join"
    REGIONS = "regions"
    ZERO_SERVICE = "a service that takes no time"

    __hash__ = object.__hash__  # Enum's own is slow, and every method asks about every feature.


_IN_ORDER = tuple(Feature)
#: First come, first served is no feature.
DISCIPLINES = {
    "lcfs": Feature.LCFS,
    "lcfs-preemptive": Feature.LCFS_PREEMPTIVE,
    "random": Feature.RANDOM_ORDER,
    "ps": Feature.PROCESSOR_SHARING,
    "priority": Feature.PRIORITY,
    "priority-preemptive": Feature.PRIORITY,
    "sjf": Feature.SHORTEST_FIRST,
    "srpt": Feature.SHORTEST_FIRST,
}


def features(network: Network) -> set[Feature]:
    tests: list[dict[Feature, object]] = [
        *(_of_source(network, source) for source in network.sources.values()),
        *(_of_station(network, name, station) for name, station in network.stations.items()),
        *(_of_visit(network, visit) for visit in network.visits.values()),
        *map(_of_dispatch, network.visits.values()),
        *map(_of_dispatch, network.visits.sources.values()),
        {
            Feature.REPLAY: any(time.replay for _, time in distributions(network)),
            Feature.CLASSES: network.classes,
            Feature.FORK_JOIN: network.forks,
            Feature.REGIONS: network.regions,
        },
    ]
    return {feature for test in tests for feature, present in test.items() if present}


def unhandled(model: Scenario, handled: Collection[Feature]) -> str | None:
    """For `why_not`: what the model has that is not among the `handled` features."""
    if not isinstance(model, Network):
        return "it needs a network of stations"
    beyond = sorted(features(model).difference(handled), key=_IN_ORDER.index)[:3]
    return f"it cannot handle {' or '.join(each.value for each in beyond)}" if beyond else None


def distributions(network: Network) -> Iterator[tuple[str, Distribution]]:
    """Every distribution in the network, with its dotted path."""
    return ((".".join(keys), time) for keys, time in keyed_distributions(network))


def keyed_distributions(network: Network) -> Iterator[tuple[tuple[str, ...], Distribution]]:
    """The same with the keys of each path apart, as a name may have dots in it."""
    for name, source in network.sources.items():
        if source.interarrival:
            yield ("sources", name, "interarrival"), source.interarrival
    for name, station in network.stations.items():
        yield from _times(station, "stations", name)
        for job_class, own in station.classes.items():
            yield from _times(own, "stations", name, "classes", job_class)


def _times(
    part: Station | ClassAtStation, *path: str
) -> Iterator[tuple[tuple[str, ...], Distribution]]:
    if part.service and (time := part.service[0].time):
        yield (*path, "service", "time"), time
    for keys, owner in (path, part), ((*path, "breakdowns"), getattr(part, "breakdowns", None)):
        for key, value in vars(owner).items() if owner else ():
            if type(value) is Distribution:  # isinstance is slow with pydantic's classes.
                yield (*keys, key), value


def _of_source(network: Network, source: Source) -> dict[Feature, object]:
    return {
        Feature.BATCHES: not source.batch.single,
        Feature.MODULATION: source.environment,
        Feature.COUPLING: source.environment in network.stations
        and list(source.routes) != [source.environment],
        Feature.NEGATIVE_SOURCES: source.kills and network.can_fire(source),
        Feature.INTERARRIVAL_TIME: source.interarrival,
        Feature.MARKOVIAN_ARRIVALS: source.d0,
        Feature.SCHEDULE: source.schedule,
    }


def _of_station(network: Network, name: str, station: Station) -> dict[Feature, object]:
    rules = station.breakdowns
    discipline = None if station.infinite else DISCIPLINES.get(station.discipline)
    return {
        Feature.BREAKDOWNS: station.can_fail,
        Feature.CAPACITY: station.capacity,
        Feature.BLOCKING: station.blocks,
        Feature.MODULATION: station.environment,
        Feature.COUPLING: station.environment in network.stations and station.environment != name,
        Feature.UNLIKE_SERVERS: station.unlike,
        Feature.BREAKDOWN_TIME: station.can_fail and rules.timed,
        Feature.RESTART: station.can_fail and rules.interrupted == "restart",
        Feature.LOST_TO_FAILURE: station.loses_interrupted,
        Feature.INFINITE_SERVERS: station.infinite,
        Feature.SPEED: any(speed != 1 for speed in station.speed),
        Feature.COPIES: station.copy_count > 1 or station.each_copy,
        Feature.ROSTER: station.roster,
        Feature.SETUP: station.setup,
        Feature.SETUP_TIME: station.setup_time,
        Feature.NO_MIGRATION: station.migrate is False,
    } | ({discipline: True} if discipline else {})


def _of_visit(network: Network, visit: Visit) -> dict[Feature, object]:
    return {
        Feature.BATCHES: visit.serves_batches,
        Feature.SIGNALS: any(route.kills for route in visit.routes),
        Feature.CLOSED: visit.closed
        or (
            visit.initial_jobs
            and not network.draining.issuperset(network.downstream([visit.key.station]))
        ),
        Feature.PATIENCE_RATE: visit.patience_rate,
        Feature.PATIENCE_TIME: visit.patience,
        Feature.SERVICE_TIME: any(stream.time for stream in visit.service) and not visit.instant,
        Feature.ZERO_SERVICE: visit.instant,
        Feature.STATION_DISPATCH: visit.dispatch,
        Feature.BLOCKING_AFTER_SERVICE: visit.when_full == "block-after-service",
        Feature.RETRIES: visit.when_full == "retry",
        Feature.RETRY_TIME: visit.retry_time,
        Feature.BATCH_LOSS: visit.when_full == "lose-batch",
        Feature.BALKING: visit.balking,
        Feature.OVERFLOW_ROUTES: targets_of(visit.overflow_routes),
        Feature.ABANDON_ROUTES: targets_of(visit.abandon_routes),
    }


def _of_dispatch(sender: Visit | Arrivals) -> dict[Feature, object]:
    return {
        Feature.DISPATCH: sender.dispatch,
        Feature.ROUND_ROBIN: sender.dispatch == "round-robin",
        Feature.RANDOM_DISPATCH: sender.dispatch == "shortest-of-two" or sender.random_ties,
    }
