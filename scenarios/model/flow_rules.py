"""What flow control must satisfy across a network, beyond each part's own rules."""

from collections.abc import Iterable, Iterator, Mapping
from functools import partial
from graphlib import CycleError, TopologicalSorter
from typing import TYPE_CHECKING, TypeVar

from scenarios.errors import Fault
from scenarios.graphs import reachable
from scenarios.model.class_rules import path_of
from scenarios.model.resolve import has_choice
from scenarios.model.routing import is_list
from scenarios.model.visits import (
    ForkVisit,
    JoinVisit,
    Visit,
    VisitKey,
    Visits,
    leaves,
    targets_of,
)

if TYPE_CHECKING:
    from scenarios.model.network import Network

T = TypeVar("T")


def target_faults(network: "Network") -> Iterator[Fault]:
    """Forks, dispatchers and negative customers name things of the right kind."""
    for name, fork in network.forks.items():
        if fork.join not in network.joins:
            problem = "is not a join. Add a [joins.NAME] table, and name it."
            yield Fault(problem, ("forks", name, "join"), fork.join)
        elif (needs := network.joins[fork.join].needs or 0) > len(fork.to):
            problem = f"is more than the {len(fork.to)} tasks that {name} makes. Lower it."
            yield Fault(problem, ("joins", fork.join, "needs"), needs)
    for name in network.joins.keys() - {fork.join for fork in network.forks.values()}:
        yield Fault(f'has no fork. Give one join = "{name}", or remove this.', ("joins", name))

    senders = [(("sources", name), [source]) for name, source in network.sources.items()]
    senders += [(("stations", name), s.variants) for name, s in network.stations.items()]  # type: ignore[misc]
    for path, variants in senders:
        needs_stations = [v for v in variants if is_list(v.to) or getattr(v, "kills", None)]
        for name in {name for each in needs_stations for name in each.to} - set(network.stations):
            yield Fault(f"must name stations here, and {name} is not one.", (*path, "to"))
        rules = [each for each in variants if each.dispatch]
        # One copy will do, so that a sweep over the copies can begin there.
        if rules and not any(has_choice(network, each.to, min_copies=1) for each in rules):
            problem = 'needs a list of stations, to = ["a", "b"], or a station with copies.'
            yield Fault(problem, (*path, "dispatch"), rules[0].dispatch)


def admission_faults(network: "Network") -> Iterator[Fault]:
    """Retries have a delay, and no job can move on for ever in no time."""
    visits = network.visits
    for key, visit in visits.items():
        if visit.when_full == "retry" and not visit.retry:
            problem = "needs the time between attempts. Add a retry_rate above zero, or retry_time."
            yield Fault(problem, path_of(network, key, "when_full"), "retry")
    for key, visit in visits.items():
        if key in (loop := reachable(_overflows(visit), partial(_at_once, visits))):
            problem = f"can pass a job round {_names(loop)} for ever, in no time. Break the loop."
            yield Fault(problem, path_of(network, key, "overflow_to"))
            break
    takes_time = [key for key, visit in visits.items() if not visit.instant]
    if len(takes_time) == len(visits):
        return
    ends = [key for key, n in visits.nodes.items() if leaves(getattr(n, "routes", ()))]
    free = set(visits.upstream([*takes_time, *ends]))
    if stuck := [key for key in visits if key not in free]:
        problem = f"takes no time, and jobs go round {_names(stuck)} for ever. Give one a time."
        yield Fault(problem, path_of(network, stuck[0], "service"))


def _overflows(visit: Visit) -> list[VisitKey]:
    """Where a job that is turned away goes at once, without trying again first."""
    return targets_of(visit.overflow_routes) if visit.max_retries == 0 else []


def _at_once(visits: Visits, key: VisitKey) -> list[VisitKey]:
    """Where a job that arrives here can be in the same instant."""
    node = visits.nodes[key]
    if isinstance(node, Visit):
        return [*_overflows(node), *(node.successors if node.instant else ())]
    return list(node.tasks) if isinstance(node, ForkVisit) else node.onward


def kill_faults(network: "Network") -> Iterator[Fault]:
    routes = [route for visit in network.visits.values() for route in visit.routes]
    hit = {r.target.station for r in routes if r.target and r.kills == "tail-safe"}
    hit |= {name for s in network.sources.values() if s.kills == "tail-safe" for name in s.to}
    for name, station in network.stations.items():
        if name in hit and station.shares:
            sharing = 'servers = "infinite"' if station.infinite else 'discipline = "ps"'
            problem = f'{sharing} leaves no job waiting for kills = "tail-safe". Use "tail".'
            yield Fault(problem, ("stations", name))


def blocking_faults(network: "Network") -> Iterator[Fault]:
    """A job that blocking after service holds back has a server of its own to hold."""
    visits = network.visits
    blocking = {key for key, visit in visits.items() if visit.when_full == "block-after-service"}
    for node in visits.nodes.values() if blocking else ():
        for key in blocking.intersection(node.onward):
            if other := _cannot_be_held(network, node, visits[key]):
                problem = (
                    f"does not go with {other} at {node.key.station}, which sends jobs here. "
                    "Put a station with no capacity between them, or choose another rule."
                )
                yield Fault(problem, path_of(network, key, "when_full"), "block-after-service")


def _cannot_be_held(network: "Network", sender: object, target: Visit) -> str | None:
    if not isinstance(sender, Visit):
        return "a fork or a join"
    station = network.stations[sender.key.station]
    pairings = {
        "overflow_to": target.key in targets_of(sender.overflow_routes),
        "abandon_to": target.key in targets_of(sender.abandon_routes),
        "service.batch": sender.serves_batches,
        "migrate = false": station.migrate is False,
        "a roster": station.roster,
        "a setup time": station.setup,
        "the edge of a region": not set(target.regions) <= set(sender.regions),
    }
    return next((other for other, present in pairings.items() if present), None)


def fork_faults(network: "Network") -> Iterator[Fault]:
    """Every task ends at its own fork's join, and only tasks come to a join."""
    visits = network.visits
    starts = [key for each in visits.sources.values() if not each.kills for key in each.routes]
    starts += [key for key, visit in visits.items() if visit.initial_jobs or visit.reference]
    for name in {key.station for key in _one_level(visits, starts) if key in visits.joins}:
        yield Fault("can be reached without its fork. Route jobs to the fork.", ("joins", name))

    branches = {key: _one_level(visits, fork.tasks) for key, fork in visits.forks.items()}
    for key, branch in branches.items():
        for problem in dict.fromkeys(_branch_problems(network, visits.forks[key], branch)):
            yield Fault(problem, ("forks", key.station))
    if loop := _cycle({key: [k for k in keys if k in branches] for key, keys in branches.items()}):
        problem = "can split its own tasks again without end. Route them to its join."
        yield Fault(problem, ("forks", loop[0].station))


def _one_level(visits: Visits, starts: Iterable[VisitKey]) -> list[VisitKey]:
    """Where a job or a task can go as itself: past any fork of its own, and as far as a join."""

    def onward(key: VisitKey) -> list[VisitKey]:
        node = visits.nodes[key]
        if isinstance(node, ForkVisit):
            return visits.joins[node.join].onward
        return [] if isinstance(node, JoinVisit) else node.onward

    return reachable(starts, onward)


def _branch_problems(network: "Network", fork: ForkVisit, branch: list[VisitKey]) -> Iterator[str]:
    visits, join = network.visits, fork.join.station
    if not any(key.station == join for key in branch):
        yield f"has tasks that never come to {join}. Route them there."
    for key in branch:
        node = visits.nodes[key]
        last = visits.joins[node.join] if isinstance(node, ForkVisit) else node
        if isinstance(node, JoinVisit) and key.station != join:
            yield f"has tasks that can come to {key.station}. Route them to {join}."
        elif not isinstance(node, JoinVisit) and leaves(last.routes):
            yield f"has tasks that can leave after {last.key.station}. Route them all to {join}."
        if isinstance(node, Visit) and node.reference:
            yield f"has tasks that visit {key.station}, the start of their class. Start elsewhere."
        for name in set(fork.regions) - set(node.regions):
            yield f"lies in the region {name}, but {key.station} does not. List it there too."
    for name in set(visits.joins[fork.join].regions) - set(fork.regions):
        yield f"lies outside the region {name}, but {join} is inside. List both there, or neither."


def region_faults(network: "Network") -> Iterator[Fault]:
    for name, region in network.regions.items():
        inside = [v for key, v in network.visits.items() if key.station in region.stations]
        limits = [(None, region.total_capacity), *region.class_capacities.items()]
        for job_class, capacity in limits:
            jobs = sum(v.initial_jobs for v in inside if job_class in (None, v.key.job_class))
            if capacity and jobs > capacity:
                problem = f"is less than the {jobs} jobs that start inside. Start them outside."
                yield Fault(problem, ("regions", name, "capacity"))


def _cycle(successors: Mapping[T, Iterable[T]]) -> list[T]:
    try:
        TopologicalSorter(successors).prepare()
    except CycleError as error:
        return list(error.args[1])
    return []


def _names(keys: Iterable[VisitKey]) -> str:
    return ", ".join(dict.fromkeys(key.station for key in keys))
