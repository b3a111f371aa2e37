"""From a network as it was written to its table of visits."""

from collections.abc import Iterable, Iterator, Mapping
from typing import TYPE_CHECKING, Any

from scenarios.graphs import reachable
from scenarios.model.part import FrozenMap
from scenarios.model.routing import DispatchRule, Route, is_list, listed_routes, with_exit
from scenarios.model.scenario import SYSTEM
from scenarios.model.station import Station
from scenarios.model.streams import Source
from scenarios.model.visits import (
    Arrivals,
    Chain,
    ForkVisit,
    JoinVisit,
    Node,
    Visit,
    VisitKey,
    VisitRoute,
    Visits,
    copy_name,
    successors_of,
)

if TYPE_CHECKING:
    from scenarios.model.network import Network

_OUT = (VisitRoute(1.0),)


def resolve(network: "Network") -> Visits:
    sources = {name: _arrivals(network, source) for name, source in network.sources.items()}
    initial = _initial_jobs(network)
    entries = [key for each in sources.values() if not each.kills for key in each.routes]
    nodes = _reached(network, [*entries, *initial])
    chains = _chains(network, nodes, initial)
    references = {name: _reference(network, c, name) for c in chains for name in c.classes}
    for key, node in nodes.items():
        if isinstance(node, Visit):
            reference = references[key.job_class]
            nodes[key] = node._replace(
                initial_jobs=initial.get(key, 0),
                closed=reference is not None,
                reference=reference == key.station,
            )

    starts = [key for key in nodes if key in initial or references[key.job_class] == key.station]
    entering = {key.job_class for key in [*entries, *starts]}
    origins = [name for name in network.classes if name in entering]
    timed = {key.station for key, node in nodes.items() if getattr(node, "service_time", None)}
    timed |= {n for n, s in network.stations.items() if s.roster or s.setup or s.migrate is False}
    return Visits(nodes.values(), sources, chains, origins, _rows(network, nodes, origins), timed)


def _reached(network: "Network", starts: list[VisitKey]) -> dict[VisitKey, Node]:
    """The entries that jobs can reach, by station and then by class."""
    names = [*network.stations, *network.forks, *network.joins]
    nodes: dict[VisitKey, Node] = {}

    def expand(key: VisitKey) -> list[VisitKey]:
        if key.station in network.joins:
            nodes.setdefault(key, JoinVisit(key, (), _regions(network, key.station)))
            return []
        if key.station in network.stations:
            nodes[key] = _visit(network, key)
            return nodes[key].onward
        fork = nodes[key] = _fork(network, key)
        join = nodes[fork.join] = _join(network, fork.join)
        return [*fork.tasks, *join.onward]

    reachable(starts if network.classes else map(VisitKey, names), expand)
    keys = (VisitKey(name, job_class) for name in names for job_class in network.classes or [None])
    return {key: nodes[key] for key in keys if key in nodes}


def _visit(network: "Network", key: VisitKey) -> Visit:
    station = network.stations[key.station].for_class(key.job_class)
    routes = _routes(station.routes, key)
    retries = station.when_full == "retry"
    turns_away = bool(station.capacity or station.balking)
    reneges = bool(station.patience or station.patience_rate)
    return Visit(
        key=key,
        service=tuple(station.service),
        service_time=station.service_time,
        patience=station.patience,
        patience_rate=station.patience_rate,
        routes=routes,
        successors=FrozenMap(successors_of(routes)),
        initial_jobs=0,
        priority=network.classes[key.job_class].priority if key.job_class else 1,
        closed=False,
        reference=False,
        dispatch=_dispatch(network, station),
        random_ties=station.ties == "random",
        balking=tuple(station.balking) if any(station.balking) else (),
        when_full=station.when_full or "lose",
        retry_rate=station.retry_rate if retries else None,
        retry_time=station.retry_time if retries else None,
        max_retries=station.max_retries if retries else 0,
        overflow_routes=_routes_of(station.overflow_to, key) if turns_away else _OUT,
        abandon_routes=_routes_of(station.abandon_to, key) if reneges else _OUT,
        regions=_regions(network, key.station),
    )


def _fork(network: "Network", key: VisitKey) -> ForkVisit:
    fork = network.forks[key.station]
    tasks = tuple(VisitKey(name, key.job_class) for name in fork.to)
    needs = network.joins[fork.join].needs or len(tasks)
    join = VisitKey(fork.join, key.job_class)
    return ForkVisit(key, tasks, join, needs, _regions(network, key.station))


def _join(network: "Network", key: VisitKey) -> JoinVisit:
    join = network.joins[key.station]
    own = join.classes.get(key.job_class or "", join)
    return JoinVisit(key, _routes_of(own.to, key), _regions(network, key.station))


def _arrivals(network: "Network", source: Source) -> Arrivals:
    only_class = None if source.kills else next(iter(network.classes), None)
    routes = {VisitKey(n, source.job_class or only_class): p for n, p in source.routes.items()}
    recurrent, dispatch = network.can_fire(source), _dispatch(network, source)
    return Arrivals(FrozenMap(routes), source.kills, recurrent, dispatch, source.ties == "random")


def _dispatch(network: "Network", sender: Source | Station) -> DispatchRule | None:
    """The sender's rule, if it has anything to choose among."""
    return sender.dispatch if sender.dispatch and has_choice(network, sender.to) else None


def has_choice(network: "Network", to: Mapping[str, Any], min_copies: int = 2) -> bool:
    """Whether `to` is a list of stations, or names one that is given so many copies."""
    stations = (network.stations[name] for name in to if name in network.stations)
    return is_list(to) or any((station.copies or 0) >= min_copies for station in stations)


def _routes_of(to: Mapping[str, Any], sender: VisitKey) -> tuple[VisitRoute, ...]:
    return _routes(with_exit(listed_routes(to)), sender) if to else _OUT


def _routes(routes: Iterable[Route], sender: VisitKey) -> tuple[VisitRoute, ...]:
    """A job keeps its class unless the route names another. A signal hits every class."""
    return tuple(
        VisitRoute(p, VisitKey(name, None if kills else switched or sender.job_class), kills)
        if name
        else VisitRoute(p)
        for p, name, kills, switched in routes
    )


def _regions(network: "Network", name: str) -> tuple[str, ...]:
    """Outer regions come first, so that a job never holds an inner one while it waits for them."""
    around = [each for each, region in network.regions.items() if name in region.stations]
    return tuple(sorted(around, key=lambda each: -len(network.regions[each].stations)))


def _initial_jobs(network: "Network") -> dict[VisitKey, int]:
    """The jobs at time 0. A closed class's `start` is there even if it has none."""
    jobs = {
        VisitKey(name, job_class): count * station.copy_count
        for name, station in network.stations.items()
        for job_class in network.classes or [None]
        if (count := station.for_class(job_class).initial_jobs)
    }
    for name, each in network.classes.items():
        if each.start is not None and each.population is not None:
            start = VisitKey(each.start, name)
            elsewhere = sum(n for key, n in jobs.items() if key.job_class == name and key != start)
            jobs[start] = each.population - elsewhere
    return jobs


def _chains(
    network: "Network", nodes: dict[VisitKey, Node], initial: dict[VisitKey, int]
) -> list[Chain]:
    linked: dict[str | None, set[str | None]] = {name: set() for name in network.classes or [None]}
    for key, node in nodes.items():
        for target in node.onward:
            linked[key.job_class].add(target.job_class)
            linked[target.job_class].add(key.job_class)
    groups = dict.fromkeys(frozenset(reachable([name], linked.__getitem__)) for name in linked)
    chains = []
    for group in groups:
        keys = tuple(k for k in nodes if k.job_class in group and k.station in network.stations)
        closed = any(name and network.classes[name].start for name in group)
        population = sum(initial.get(key, 0) for key in keys) if closed else None
        chains.append(Chain(tuple(name for name in linked if name in group), population, keys))
    return chains


def _reference(network: "Network", chain: Chain, job_class: str | None) -> str | None:
    """A class's own `start`, or else the first in its chain. An open class has none."""
    starts = (network.classes[name].start for name in (job_class, *chain.classes) if name)
    return next(filter(None, starts), None)


def _rows(
    network: "Network", nodes: dict[VisitKey, Node], origins: list[str]
) -> Iterator[VisitKey]:
    yield from map(VisitKey, [*network.stations, SYSTEM])
    for name, station in network.stations.items():
        if station.each_copy:
            yield from (VisitKey(copy_name(name, i)) for i in range(station.copy_count))
    yield from map(VisitKey, [*network.joins, *network.regions])
    if network.classes:
        yield from (key for key in nodes if key.station in network.stations)
        for name, region in network.regions.items():
            inside = {key.job_class for key in nodes if key.station in region.stations}
            yield from (VisitKey(name, each) for each in network.classes if each in inside)
        yield from (VisitKey(SYSTEM, name) for name in origins)
