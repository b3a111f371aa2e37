"""The kinds of job that can come to each station, fork and join.

Where jobs wait in line, the state has the sequence of their kinds, and so grows exponentially.
But classes that come in independent Poisson streams, and that nothing tells apart while they wait,
form an independent sequence. It is then exact to draw each job's class when its service starts.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping

from analytic.ctmc.generator import rate_of
from analytic.ctmc.reachability.state import Job
from scenarios.graphs import reachable
from scenarios.model.network import Network
from scenarios.model.visits import ForkVisit, JoinVisit, Visit, VisitKey, targets_of


def kinds_of_job(network: Network, entries: list[VisitKey]) -> dict[str, set[Job]]:
    """For jobs that start at these entries. A task stands for all those of its fork."""
    nodes = network.visits.nodes

    def onward(
        place: tuple[VisitKey, str | None, str],
    ) -> Iterator[tuple[VisitKey, str | None, str]]:
        key, origin, fork = place
        node = nodes[key]
        if isinstance(node, ForkVisit):
            yield from ((task, origin, key.station) for task in node.tasks)
            yield from ((after, origin, fork) for after in nodes[node.join].onward)
        elif not isinstance(node, JoinVisit):
            yield from ((after, origin_at(node, origin), fork) for after in node.onward)
            yield from ((after, origin, fork) for after in targets_of(node.overflow_routes))

    kinds = defaultdict[str, set[Job]](set)
    for key, origin, fork in reachable([(key, key.job_class, "") for key in entries], onward):
        node = nodes[key]
        own = origin_at(node, origin) if isinstance(node, Visit) else origin
        kinds[key.station].add(Job(key.job_class, own, fork=fork))
    return kinds


def origin_at(visit: Visit, origin: str | None) -> str | None:
    """At its reference station, a closed job counts under its present class."""
    return visit.key.job_class if visit.reference else origin


def undrawn_jobs(network: Network) -> Mapping[VisitKey, Job]:
    """What a source sends to each entry where the class of a job can be drawn later."""
    visits = network.visits
    excluded = {key for node in visits.nodes.values() for key in node.onward}
    rates = defaultdict[VisitKey, float](float)
    for name, source in network.sources.items():
        plain = isinstance(source.rate, float) and source.batch.single
        for key, probability in visits.sources[name].routes.items():
            if plain and not (source.kills or source.dispatch):
                rates[key] += probability * source.rate  # type: ignore[operator]
            else:
                excluded.add(key)

    groups = defaultdict[object, dict[VisitKey, float]](dict)
    for key, rate in rates.items():
        if rate and key not in excluded and key in visits and _waits_plainly(network, visits[key]):
            visit = visits[key]
            by_priority = network.stations[key.station].discipline.startswith("priority")
            patience = rate_of(visit.patience) or visit.patience_rate or 0.0
            groups[key.station, by_priority and visit.priority, patience, visit.balking][key] = rate
    jobs: dict[VisitKey, Job] = {}
    for group in (group for group in groups.values() if len(group) > 1):
        mix = tuple((rate / sum(group.values()), key.job_class) for key, rate in group.items())
        jobs |= dict.fromkeys(group, Job(mix[0][1], mix[0][1], mix=mix))
    return jobs


def _waits_plainly(network: Network, visit: Visit) -> bool:
    ways_out = (*visit.overflow_routes, *visit.abandon_routes)
    return (
        not (network.stations[visit.key.station].shares or visit.regions)
        and visit.when_full != "retry"
        and not visit.serves_batches
        and not targets_of(ways_out)
    )
