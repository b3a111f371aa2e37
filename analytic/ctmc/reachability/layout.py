"""What is the same in every state: the queues, the counters, the pools and what is truncated."""

from collections.abc import Hashable, Iterator
from typing import NamedTuple

from analytic.ctmc.reachability.kinds import kinds_of_job, undrawn_jobs
from analytic.ctmc.reachability.queue import Queue
from analytic.ctmc.reachability.state import ORPHAN, Held, Job, Move, State, moves_of
from analytic.ctmc.servers import ServerStates
from analytic.ctmc.space import SMALL_CAPACITY, brings_jobs
from scenarios.graphs import reachable
from scenarios.model.network import Network
from scenarios.model.visits import VisitKey, targets_of

#: The place of a job that is between two others.
UNDER_WAY = ""


class OpenQueue(NamedTuple):
    """The jobs from outside that are at one `place` and of these `classes`. It may be truncated."""

    place: str
    classes: frozenset[str | None]
    #: The most that there can be without truncation.
    capacity: int | None = None


def orbit_of(station: str) -> str:
    return f"the orbit of {station}"


def outside(region: str) -> str:
    return f"the queue outside {region}"


def held_for(queue: str) -> str:
    return f"the jobs held for {queue}"


class Layout:
    """A *place* is where a job can be: a queue, a pool or, once it has split, a fork."""

    def __init__(self, network: Network) -> None:
        self.network, self.visits = network, network.visits
        visits, sources = self.visits, network.sources.items()
        entries = [
            k for n, source in sources if brings_jobs(source) for k in visits.sources[n].routes
        ]
        #: The stations, forks and joins that jobs from outside can reach, by class.
        self.open = set(reachable(entries, lambda key: visits.nodes[key].onward))
        #: The classes of the closed chains.
        self.closed = {
            name for c in visits.chains if c.population is not None for name in c.classes
        }
        initial = [key for key, visit in visits.items() if visit.initial_jobs]
        self.kinds = kinds_of_job(network, [*entries, *initial])
        self.undrawn = undrawn_jobs(network)
        self._nominal_rates: dict[VisitKey, float] = {}

        self.queues: list[Queue] = []
        #: By station, the numbers of its queues.
        self.copies: dict[str, range] = {}
        for name, station in network.stations.items():
            self.copies[name] = range(len(self.queues), len(self.queues) + station.copy_count)
            servers, kinds = ServerStates(station), self.kinds[name]
            self.queues += [
                Queue(network, name, i, kinds, servers) for i in range(station.copy_count)
            ]
        self.queue_at = {queue.name: number for number, queue in enumerate(self.queues)}
        #: For each queue, those that stop its service while they are full.
        self.blockers = [self._blockers(queue) for queue in self.queues]

        #: The positions in `State.counters`, and in `State.pools`.
        self.counters = {key: i for i, key in enumerate(dict.fromkeys(self._counters()))}
        self.pools = {name: i for i, name in enumerate(dict.fromkeys(self._pools()))}
        self.orbits = {self.pools.get(orbit_of(name)) for name in network.stations}
        #: By the name that notes give them.
        self.open_queues = dict(self._open_queues())
        self._open_queue_of = {
            (each.place, job_class): name
            for name, each in self.open_queues.items()
            for job_class in each.classes
        }

    def initial_jobs(self, long_run: bool) -> dict[VisitKey, int]:
        """In the long run, none where jobs from outside come too, or if all are sure to leave."""
        return {
            key: 0 if long_run and (key in self.open or self._drains(key)) else visit.initial_jobs
            for key, visit in self.visits.items()
        }

    def _drains(self, start: VisitKey) -> bool:
        visits, network = self.visits, self.network
        if (
            not visits[start].initial_jobs
            or visits[start].closed
            or network.regions
            or network.forks
        ):
            return False
        onward = visits.downstream([start])
        if any(
            visits[k].when_full != "lose" or network.stations[k.station].environment for k in onward
        ):
            return False
        return visits.all_lead_out(onward)

    def open_queue_of(self, place: str, job: Job) -> str | None:
        """The open queue that a job counts towards, if any.

        Turning a task away would break up its family. So the forks together are one open queue,
        of the jobs that have split and the tasks that have outlived their job.
        """
        if job.fork and job.family != ORPHAN:
            return None
        forked = job.fork or place in self.network.forks
        return self._open_queue_of.get((UNDER_WAY if forked else place, job.job_class))

    def length(self, state: State, name: str) -> int:
        """How many jobs an open queue has."""
        place = self.open_queues[name].place
        if place in self.pools:
            found = [(place, move.job, n) for move, n in state.pools[self.pools[place]]]
        elif place != UNDER_WAY and not (line := state.lines[self.queue_at[place]]).held:
            found = [(place, entry.job, n) for entry, n in line.runs]
        else:
            found = list(self.jobs(state))
        return sum(count for at, job, count in found if self.open_queue_of(at, job) == name)

    def jobs(self, state: State) -> Iterator[tuple[str, Job, int]]:
        """Every job and task, with its place and its number."""
        for queue, line in zip(self.queues, state.lines, strict=True):
            yield from ((queue.name, entry.job, count) for entry, count in line.runs)
        for name, pool in zip(self.pools, state.pools, strict=True):
            yield from ((self.place_in(name, each), each.job, count) for each, count in pool)
        yield from ((family.fork, family.job, 1) for family in state.families if family.missing)
        yield from ((UNDER_WAY, move.job, 1) for move in moves_of(state.agenda) if move.job.fork)

    def nominal_rate(self, key: VisitKey) -> float:
        if key not in self._nominal_rates:
            station = self.network.stations[key.station]
            self._nominal_rates[key] = station.for_class(key.job_class).nominal_rate
        return self._nominal_rates[key]

    def place_in(self, pool: str, member: Move | Held) -> str:
        return self.queues[member.origin].name if isinstance(member, Held) else pool

    def _blockers(self, queue: Queue) -> list[int]:
        stations = self.network.stations
        onward = {key.station for visit in queue.visits.values() for key in visit.successors}
        return [
            n
            for name in stations
            if name in onward and stations[name].blocks
            for n in self.copies[name]
        ]

    def _counters(self) -> Iterator[Hashable]:
        network = self.network
        yield from (("environment", name) for name in network.environments)
        for name, source in network.sources.items():
            if source.d0:
                yield "source", name
            if source.dispatch == "round-robin":
                targets = [None, *self.visits.sources[name].routes]
                yield from (("pointer", name, None, key) for key in targets)
        for number, queue in enumerate(self.queues):
            for job_class, visit in queue.visits.items():
                if visit.dispatch == "round-robin":
                    targets = [None, *(route.target for route in visit.routes)]
                    yield from (("pointer", number, job_class, key) for key in targets)
        yield from (
            ("inside", name, c) for name in network.regions for c in network.classes or [None]
        )

    def _pools(self) -> Iterator[str]:
        for key, visit in self.visits.items():
            if visit.when_full == "retry":
                yield orbit_of(key.station)
            if visit.when_full == "block-after-service":
                yield from (held_for(self.queues[n].name) for n in self.copies[key.station])
        yield from (outside(n) for n, r in self.network.regions.items() if r.when_full == "wait")

    def _open_queues(self) -> Iterator[tuple[str, OpenQueue]]:
        network = self.network
        for queue in self.queues:
            yield from self._open_queues_at(queue)
        places = {orbit_of(name): [name] for name in network.stations}
        places |= {outside(name): list(region.stations) for name, region in network.regions.items()}
        for pool in self.pools:
            if classes := self._open_classes(places.get(pool, [])):
                yield pool, OpenQueue(pool, classes)
        if self._open_classes(list(network.forks)):
            classes = frozenset(key.job_class for key in self.open)
            yield " + ".join(network.forks), OpenQueue(UNDER_WAY, classes)

    def _open_classes(self, names: list[str]) -> frozenset[str | None]:
        jobs = ((name, job) for name in names for job in self.kinds[name] if not job.fork)
        return frozenset(j.job_class for n, j in jobs if VisitKey(n, j.job_class) in self.open)

    def _open_queues_at(self, queue: Queue) -> Iterator[tuple[str, OpenQueue]]:
        """One for each priority, unless a capacity is small or does more than lose jobs."""
        classes, capacity = self._open_classes([queue.station_name]), self.capacity_of(queue)
        visits = queue.visits.values()
        acts = any(v.when_full != "lose" or targets_of(v.overflow_routes) for v in visits)
        if capacity and (capacity <= SMALL_CAPACITY or (queue.station.capacity and acts)):
            return
        for priority in sorted({queue.priorities[each] for each in classes}):
            own = [
                each
                for each in queue.visits
                if each in classes and queue.priorities[each] == priority
            ]
            whole = all(job.job_class in own and not job.fork for job in queue.kinds)
            name = (
                queue.name
                if whole
                else f"{queue.name} ({', '.join(each or 'jobs' for each in own)})"
            )
            yield name, OpenQueue(queue.name, frozenset(own), capacity)

    def capacity_of(self, queue: Queue) -> int | None:
        """The most whole jobs that its own capacity, and the regions around it, let it hold."""
        limits = [queue.station.capacity]
        for region in (
            r for r in self.network.regions.values() if queue.station_name in r.stations
        ):
            limits.append(region.total_capacity)
            unswitched = all(len(self.visits.chain_of(each).classes) == 1 for each in queue.visits)
            if unswitched and queue.visits.keys() <= region.class_capacities.keys():
                limits.append(sum(region.class_capacities[each or ""] for each in queue.visits))
        return min(filter(None, limits), default=None)
