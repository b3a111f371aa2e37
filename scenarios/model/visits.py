"""What each class of job does at each station, with every default and every route resolved.

The table holds the model's own numbers and solves nothing, so the simulators and the solvers can
both read it and still check each other.
"""

from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import NamedTuple

from scenarios.graphs import reachable
from scenarios.model.distribution import Distribution
from scenarios.model.part import FrozenMap
from scenarios.model.scenario import SYSTEM
from scenarios.model.station import Station
from scenarios.model.streams import Service, Source
from scenarios.model.values import KillRule


class VisitKey(NamedTuple):
    """A station and a class of job. The class None stands for all jobs together."""

    station: str
    job_class: str | None = None


class VisitRoute(NamedTuple):
    """Where a served batch goes. With no `target` it leaves; with `kills` it is a signal."""

    probability: float
    target: VisitKey | None = None
    kills: KillRule | None = None


class Visit(NamedTuple):
    """One class of job at one station.

    Attributes:
        key: The station and the class.
        service: The streams of completions at a busy server. It is empty where the station
            lists its servers one by one, each with its own rate.
        service_time: The time that a job takes, where each has its own length to be tracked.
        patience: The time after which a waiting job reneges, if that is given as a distribution.
        patience_rate: The rate at which a waiting job reneges, if that is given as a rate.
        routes: Every route of a served batch, in the order of `Station.routes`. The
            probabilities sum to 1.
        successors: The probability of each entry that served jobs move on to, as jobs.
        initial_jobs: The jobs of this class that are there at time 0.
    """

    key: VisitKey
    service: tuple[Service, ...]
    service_time: Distribution | None
    patience: Distribution | None
    patience_rate: float | None
    routes: tuple[VisitRoute, ...]
    successors: Mapping[VisitKey, float]
    initial_jobs: int

    @property
    def impatient(self) -> bool:
        return bool(self.patience_rate or self.patience)


class Arrivals(NamedTuple):
    """Where one source's batches enter the table.

    Attributes:
        routes: The probability of each entry. Under `dispatch` it is NaN.
        kills: The kill rule, if these are negative customers.
        recurrent: Whether the source has a rate above zero in the long run.
    """

    routes: Mapping[VisitKey, float]
    kills: KillRule | None
    recurrent: bool


class Visits(FrozenMap[VisitKey, Visit]):
    """A network's `Visit` for each (station, class), in the order of its stations.

    Attributes:
        sources: The `Arrivals` of each source, by its name.
    """

    def __init__(self, visits: Iterable[Visit], sources: Mapping[str, Arrivals]) -> None:
        super().__init__({visit.key: visit for visit in visits})
        self.sources = FrozenMap(sources)

    @cached_property
    def index(self) -> Mapping[VisitKey, int]:
        """Each entry's position, as in a routing matrix or a vector of flows."""
        return _numbered(self)

    @cached_property
    def rows(self) -> Mapping[VisitKey, int]:
        """The position of each row of results: the stations in their order, and then `system`."""
        return _numbered([*self, VisitKey(SYSTEM)])

    @cached_property
    def fed(self) -> frozenset[VisitKey]:
        """The entries that jobs from a source can reach."""
        sources = [each for each in self.sources.values() if each.recurrent and not each.kills]
        return frozenset(self.downstream(key for each in sources for key in each.routes))

    @cached_property
    def signalled(self) -> frozenset[VisitKey]:
        """The entries that negative customers can reach, from a source or from a station."""
        sources = [each for each in self.sources.values() if each.recurrent and each.kills]
        routes = [route for visit in self.values() for route in visit.routes]
        return frozenset(
            [key for each in sources for key in each.routes]
            + [route.target for route in routes if route.target and route.kills]
        )

    @cached_property
    def population(self) -> int:
        """How many jobs there are at time 0."""
        return sum(visit.initial_jobs for visit in self.values())

    def downstream(self, keys: Iterable[VisitKey]) -> list[VisitKey]:
        """These entries, and all that their jobs can move on to, in the order found."""
        return reachable(keys, lambda key: self[key].successors)

    def upstream(self, keys: Iterable[VisitKey]) -> list[VisitKey]:
        """These entries, and all whose jobs can move on to them, in the order found."""
        predecessors: dict[VisitKey, list[VisitKey]] = {key: [] for key in self}
        for key, visit in self.items():
            for successor in visit.successors:
                predecessors[successor].append(key)
        return reachable(keys, predecessors.__getitem__)


def visit_at(name: str, station: Station) -> Visit:
    """The entry for the jobs at the station of this name."""
    routes = tuple(
        VisitRoute(probability, VisitKey(target) if target else None, kills)
        for probability, target, kills in station.routes
    )
    return Visit(
        VisitKey(name),
        tuple(station.service),
        station.service_time,
        station.patience,
        station.patience_rate,
        routes,
        FrozenMap({r.target: r.probability for r in routes if r.target and not r.kills}),
        station.initial_jobs,
    )


def arrivals_from(source: Source, recurrent: bool) -> Arrivals:
    """The entry for a source."""
    routes = {VisitKey(name): probability for name, probability in source.routes.items()}
    return Arrivals(FrozenMap(routes), source.kills, recurrent)


def stations_of(keys: Iterable[VisitKey]) -> frozenset[str]:
    """The names of the stations that these entries are at."""
    return frozenset(key.station for key in keys)


def _numbered(keys: Iterable[VisitKey]) -> Mapping[VisitKey, int]:
    return FrozenMap({key: position for position, key in enumerate(keys)})
