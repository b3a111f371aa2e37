"""What the classes of a network must satisfy, beyond each part's own rules."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

from scenarios.errors import Fault, Key
from scenarios.model.exits import exits
from scenarios.model.routing import listed_routes
from scenarios.model.visits import VisitKey

if TYPE_CHECKING:
    from scenarios.model.network import Network

#: For each key that can let a job leave: what happens, and the remedy.
_WAYS_OUT = {
    "to": ("can leave after it", "Make the probabilities in to sum to 1"),
    "kills": ("can be killed there", "Give the negative customers another class"),
    "interrupted": ("can be lost to a failure there", "Choose another rule for interrupted"),
    "patience": ("can give up there", "Add abandon_to, or remove patience"),
    "balking": ("can balk there", "Add overflow_to, or remove balking"),
    "capacity": (
        "can be lost at its capacity",
        'Add overflow_to, or set when_full = "block-after-service"',
    ),
    "regions": ("can be lost at the region around it", 'Remove the region\'s when_full = "lose"'),
}


def naming_faults(network: "Network") -> Iterator[Fault]:
    """Every job has a class, and every class can have jobs."""
    several = len(network.classes) > 1
    for name, source in network.sources.items():
        if several and not source.kills and source.job_class is None:
            problem = f'is missing. Say what it sends: class = "{next(iter(network.classes))}".'
            yield Fault(problem, ("sources", name, "class"))
    for name, station in network.stations.items():
        if several and station.initial_jobs:
            problem = "does not say which class. Give it as classes.NAME.initial_jobs."
            yield Fault(problem, ("stations", name, "initial_jobs"), station.initial_jobs)

    stations = [each for station in network.stations.values() for each in station.variants]
    tables = [to for each in stations for to in (each.to, each.overflow_to, each.abandon_to)]
    for join in network.joins.values():
        tables += [join.to, *(own.to for own in join.classes.values())]
    used = {route.job_class for to in tables for route in listed_routes(to)}
    used |= {source.job_class for source in network.sources.values() if not source.kills}
    used |= {n for s in network.stations.values() for n, c in s.classes.items() if c.initial_jobs}
    for name, job_class in network.classes.items():
        if not name.strip():
            yield Fault("needs a name. Give it one.", ("classes", name))
        elif several and name not in used and job_class.population is None:
            problem = "has no jobs. Give it a source or a population, or switch jobs to it."
            yield Fault(problem, ("classes", name))


def visit_faults(network: "Network") -> Iterator[Fault]:
    """Each class is served wherever it can arrive, and its first jobs fit."""
    visits = network.visits
    for key, visit in visits.items():
        if not (visit.service or network.stations[key.station].unlike):
            problem = f"is missing, and {key.job_class} can arrive here. Give it, or a default."
            path = ("stations", key.station, "classes", key.job_class or "", "service")
            yield Fault(problem, path)
        if visit.initial_jobs < 0:
            problem = "is less than the class's initial_jobs at other stations. Raise it."
            yield Fault(problem, ("classes", key.job_class or "", "population"))
    for name, station in network.stations.items():
        jobs = sum(-(-visit.initial_jobs // station.copy_count) for visit in visits.at(name))
        if station.capacity and jobs > station.capacity >= station.initial_jobs:
            problem = f"is less than the {jobs} jobs that start here. Raise it, or move some."
            yield Fault(problem, ("stations", name, "capacity"), station.capacity)


def closed_class_faults(network: "Network") -> Iterator[Fault]:
    """No job joins a closed chain, and none leaves it."""
    visits = network.visits
    closed = {name for c in visits.chains if c.population is not None for name in c.classes}
    for name, arrivals in visits.sources.items():
        entering = {key.job_class for key in arrivals.routes} & closed
        if entering and not arrivals.kills:
            problem = (
                f"sends {entering.pop()}, which is closed or can switch to or from a closed class. "
                "Send another class, or remove the population."
            )
            yield Fault(problem, ("sources", name, "class"))
    nodes = [node for key, node in visits.nodes.items() if key.job_class in closed]
    for key, cause in dict.fromkeys(way for node in nodes for way in exits(network, node)):
        what, remedy = _WAYS_OUT[cause]
        problem = f"{key.job_class} is a closed class, but {what}. {remedy}."
        yield Fault(problem, path_of(network, key, "to" if cause == "to" else None))


def path_of(network: "Network", key: VisitKey, field: str | None) -> tuple[Key, ...]:
    """Where a file gives this field for this entry: under the class, if that has its own."""
    if key.station in network.forks:
        return ("forks", key.station, *filter(None, [field]))
    table = "stations" if key.station in network.stations else "joins"
    own = getattr(network, table)[key.station].classes.get(key.job_class)
    if field is None:
        return table, key.station
    if getattr(own, field, None) is None:
        return table, key.station, field
    return table, key.station, "classes", key.job_class or "", field
