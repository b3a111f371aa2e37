"""What each class of job does at each station, with every default and every route resolved.

The table holds the model's own numbers and solves nothing, so the simulators and the solvers can
both read it and still check each other. `scenarios.model.resolve` fills it in.
"""

from collections.abc import Collection, Iterable, Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

from scenarios.graphs import predecessors, reachable
from scenarios.model.classes import WhenFullRule
from scenarios.model.distribution import Distribution, exponential
from scenarios.model.part import FrozenMap
from scenarios.model.routing import DispatchRule
from scenarios.model.streams import Service
from scenarios.model.values import KillRule


class VisitKey(NamedTuple):
    """A station, a fork or a join, and a class of job. The class None stands for all jobs."""

    station: str
    job_class: str | None = None


class VisitRoute(NamedTuple):
    """Where a batch goes. With no `target` it leaves; with `kills` it is a signal.

    The probability is NaN where a dispatcher chooses among the routes.
    """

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
            probabilities sum to 1, unless a dispatcher chooses.
        successors: The probability of each entry that served jobs move on to, as jobs.
        initial_jobs: The jobs of this class that are there at time 0, in all copies together.
        priority: The class's, where 1 is served first.
        closed: Whether the class belongs to a closed chain.
        reference: Whether it is closed, and this is its reference station.
        dispatch: The rule that chooses among a list of routes, and among a target's copies.
        random_ties: Whether that rule breaks ties at random, and not in favour of the first.
        balking: The probability of not joining for each number present. The last holds on.
        when_full: What becomes of a job that does not fit.
        retry_rate, retry_time: Under "retry", one of them gives the time between attempts.
        max_retries: How often a job tries again; None for no limit.
        overflow_routes: Where jobs go that are finally turned away. With no target they are lost.
        abandon_routes: Where jobs go that renege.
        regions: The regions that the station lies in, in the order in which a job enters them.
    """

    key: VisitKey
    service: tuple[Service, ...]
    service_time: Distribution | None
    patience: Distribution | None
    patience_rate: float | None
    routes: tuple[VisitRoute, ...]
    successors: Mapping[VisitKey, float]
    initial_jobs: int
    priority: int
    closed: bool
    reference: bool
    dispatch: DispatchRule | None
    random_ties: bool
    balking: tuple[float, ...]
    when_full: WhenFullRule
    retry_rate: float | None
    retry_time: Distribution | None
    max_retries: int | None
    overflow_routes: tuple[VisitRoute, ...]
    abandon_routes: tuple[VisitRoute, ...]
    regions: tuple[str, ...]

    @property
    def impatient(self) -> bool:
        return bool(self.patience_rate or self.patience)

    @property
    def retry(self) -> Distribution | None:
        """The time between attempts, however it was given."""
        return exponential(self.retry_rate) if self.retry_rate else self.retry_time

    @property
    def instant(self) -> bool:
        """Whether the service takes no time."""
        return self.service_time is not None and self.service_time.mean == 0

    @property
    def serves_batches(self) -> bool:
        return not all(stream.batch.single for stream in self.service)

    @property
    def blocks_senders(self) -> bool:
        """Whether a full station holds up those that route here, before or after their service."""
        return self.when_full in ("block", "block-after-service")

    @property
    def onward(self) -> list[VisitKey]:
        """Where a job can go next: served, turned away or after reneging."""
        return targets_of([*self.routes, *self.overflow_routes, *self.abandon_routes])


class ForkVisit(NamedTuple):
    """One class of job at a fork. The job goes on from `join` once `needs` tasks are there."""

    key: VisitKey
    tasks: tuple[VisitKey, ...]
    join: VisitKey
    needs: int
    regions: tuple[str, ...]

    @property
    def onward(self) -> list[VisitKey]:
        return [*self.tasks, self.join]


class JoinVisit(NamedTuple):
    """One class of job at a join. A class that only tasks arrive in has no `routes`."""

    key: VisitKey
    routes: tuple[VisitRoute, ...]
    regions: tuple[str, ...]

    @property
    def onward(self) -> list[VisitKey]:
        return targets_of(self.routes)


Node = Visit | ForkVisit | JoinVisit


class Arrivals(NamedTuple):
    """Where one source's batches enter the table.

    Attributes:
        routes: The probability of each entry. It is NaN where a dispatcher chooses. Negative
            customers whose entry has no class remove jobs of any class.
        kills: The kill rule, if these are negative customers.
        recurrent: Whether the source has a rate above zero in the long run.
        dispatch, random_ties: As for a `Visit`.
    """

    routes: Mapping[VisitKey, float]
    kills: KillRule | None
    recurrent: bool
    dispatch: DispatchRule | None
    random_ties: bool


class Chain(NamedTuple):
    """Classes that switching links, with their entries. An open chain has no `population`."""

    classes: tuple[str | None, ...]
    population: int | None
    keys: tuple[VisitKey, ...]


class Visits(FrozenMap[VisitKey, Visit]):
    """A network's `Visit` for each (station, class) that jobs can reach, by station and then class.

    Without classes, every station has one entry, whether or not jobs reach it.

    Attributes:
        nodes: The entries of the stations, the forks and the joins together.
        forks, joins: Those of the forks and of the joins alone.
        sources: The `Arrivals` of each source, by its name.
        chains: The classes, in the groups that switching links.
        origins: The classes in which jobs enter, or leave their reference station.
        rows: The position of each row of results. The stations come first, in their order; then
            `system`; then single copies, joins and regions; and then the rows for single classes.
    """

    def __init__(
        self,
        nodes: Iterable[Node],
        sources: Mapping[str, Arrivals],
        chains: Sequence[Chain],
        origins: Sequence[str],
        rows: Iterable[VisitKey],
        timed: Iterable[str],
    ) -> None:
        self.nodes = FrozenMap({node.key: node for node in nodes})
        super().__init__({k: n for k, n in self.nodes.items() if isinstance(n, Visit)})
        self.forks = FrozenMap({k: n for k, n in self.nodes.items() if isinstance(n, ForkVisit)})
        self.joins = FrozenMap({k: n for k, n in self.nodes.items() if isinstance(n, JoinVisit)})
        self.sources, self.chains, self.origins = FrozenMap(sources), tuple(chains), tuple(origins)
        self.rows, self._timed = _numbered(rows), frozenset(timed)
        self._at: dict[str, list[Visit]] = {}
        for key, visit in self.items():
            self._at.setdefault(key.station, []).append(visit)

    def at(self, station: str) -> Sequence[Visit]:
        """The entries of one station. With classes there are none if no job reaches it."""
        return self._at.get(station, ())

    def timed(self, station: str) -> bool:
        """Whether jobs stay on their servers there, and do not move when one of those fails."""
        return station in self._timed

    def chain_of(self, job_class: str | None) -> Chain:
        return next(chain for chain in self.chains if job_class in chain.classes)

    @cached_property
    def index(self) -> Mapping[VisitKey, int]:
        """Each entry's position, as in a routing matrix or a vector of flows."""
        return _numbered(self)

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
        hit = {key for each in sources for key in each.routes}
        hit |= {route.target for route in routes if route.target and route.kills}
        return frozenset(key for key in self if key in hit or VisitKey(key.station) in hit)

    @cached_property
    def population(self) -> int:
        """How many jobs there are at time 0."""
        return sum(visit.initial_jobs for visit in self.values())

    def downstream(self, keys: Iterable[VisitKey]) -> list[VisitKey]:
        """The stations' entries among these and all that they lead to, in the order found."""
        return [key for key in reachable(keys, lambda key: self.nodes[key].onward) if key in self]

    def upstream(self, keys: Iterable[VisitKey]) -> list[VisitKey]:
        """The stations' entries among these and all that lead to them, in the order found."""
        behind = predecessors({key: node.onward for key, node in self.nodes.items()})
        return [key for key in reachable(keys, behind.__getitem__) if key in self]

    def all_lead_out(self, keys: Collection[VisitKey]) -> bool:
        """Whether a way leads from each of these entries to one of them that served jobs leave."""
        return set(keys) <= set(self.upstream(key for key in keys if leaves(self[key].routes)))

    def initial_jobs_for(self, station: str) -> int:
        """The jobs at time 0 in all the chains that visit a station."""
        chains = {self.chain_of(visit.key.job_class) for visit in self.at(station)}
        return sum(self[key].initial_jobs for chain in chains for key in chain.keys)


def targets_of(routes: Iterable[VisitRoute]) -> list[VisitKey]:
    """Where these routes take jobs, as jobs."""
    return [route.target for route in routes if route.target and not route.kills]


def successors_of(routes: Iterable[VisitRoute]) -> dict[VisitKey, float]:
    """The probability of each of their `targets_of`."""
    successors: dict[VisitKey, float] = {}
    for probability, target, kills in routes:
        if target and not kills:
            successors[target] = successors.get(target, 0.0) + probability
    return successors


def leaves(routes: Iterable[VisitRoute]) -> bool:
    """Whether any of these routes takes a job out of the network."""
    return any(route.kills or not route.target for route in routes)


def stations_of(keys: Iterable[VisitKey]) -> frozenset[str]:
    """The names of the stations that these entries are at."""
    return frozenset(key.station for key in keys)


def copy_name(station: str, index: int) -> str:
    """The name of the rows of one copy. `index` counts from 0, and the name from 1."""
    return f"{station}[{index + 1}]"


def _numbered(keys: Iterable[VisitKey]) -> Mapping[VisitKey, int]:
    return FrozenMap({key: position for position, key in enumerate(keys)})
