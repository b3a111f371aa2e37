"""A network whose states are found by search, as a family of chains with what each would cost."""

import math
from collections.abc import Mapping
from functools import cached_property

from analytic.ctmc.problem import Truncatable, past_limits
from analytic.ctmc.reachability.graph import MAX_SEARCHED, Graph
from analytic.ctmc.reachability.layout import UNDER_WAY, Layout, OpenQueue, orbit_of, outside
from analytic.ctmc.reachability.levels import LEVELS_SHOWN, IrregularError, RepeatingLevels
from analytic.ctmc.reachability.queue import Queue
from analytic.ctmc.reachability.size import count_states, mean_servers, offered_work, slots
from analytic.ctmc.reachability.state import Job
from analytic.ctmc.steady import Steady, steady_state
from analytic.markov.limits import Shape, too_large
from scenarios.errors import LimitError
from scenarios.model.network import Network
from scenarios.model.visits import Arrivals, Visit, VisitKey

#: To find one transition; and with forks, so much more for each job that can have split.
SECONDS_PER_TRANSITION, SECONDS_PER_FAMILY = 2e-5, 4e-6
#: To solve a QBD, for each cube of its phases.
SECONDS_PER_CUBE = 2.5e-9
MAX_PHASES = 2800
#: A geometric tail is negligible after falling by e so many times.
REACH = 24

Levels = Mapping[str, int]


class SearchedProblem:
    def __init__(self, network: Network) -> None:
        self.layout = layout = Layout(network)
        self._work = offered_work(layout)
        self.queues = {name: self._truncatable(each) for name, each in layout.open_queues.items()}
        senders: list[Visit | Arrivals] = [*layout.visits.values(), *layout.visits.sources.values()]
        by_length = [s for s in senders if s.dispatch not in (None, "round-robin")]
        self.dispatch_groups = [
            self._open_queues_of(s.successors if isinstance(s, Visit) else s.routes)
            for s in by_length
        ]
        #: The states that the last search found, for each one that had been estimated.
        self._correction = 1.0
        self._estimates: dict[tuple[int, ...], float] = {}
        self._short: dict[tuple[int, ...], RepeatingLevels] = {}
        #: For each open queue whose levels may repeat: above which, and whether as a stable QBD.
        self._bottoms = {
            name: _irregular_levels(queue) if (queue := self._queue_at(each.place)) else 1
            for name, each in layout.open_queues.items()
            if self._may_repeat(each)
        }
        self._is_qbd = {name: self.queues[name].regular_from < math.inf for name in self._bottoms}
        #: The truncation that each would need, as its last solution as a QBD showed.
        self._reach = dict.fromkeys(self._bottoms, 0)

    def steady(self, levels: Levels) -> Steady:
        if long := self._long(levels):
            try:
                short = self._repeating(long, levels)
            except IrregularError:
                del self._bottoms[long]
                if error := self.past_limits(levels):
                    raise error from None
                return self.steady(levels)
            if self._as_qbd(long, levels):
                steady = short.untruncated()
                decay_length = _decay_length(steady.evidence["dominant_eigenvalue"])
                self._reach[long] = self._bottoms[long] + math.ceil(REACH * decay_length)
                return steady
            return steady_state(short.truncated_at(self._whole(long, levels)[long]))
        return steady_state(self._search(levels).chain({}))

    def seconds(self, levels: Levels) -> float:
        long = self._long(levels)
        searched = self._shortened(long, levels) if long else levels
        families = sum(n for name, n in searched.items() if self._place(name) == UNDER_WAY)
        families += self.layout.visits.population if self.layout.network.forks else 0
        each = SECONDS_PER_TRANSITION + SECONDS_PER_FAMILY * families
        search = self._states(searched) * self._degree * each
        if long and self._as_qbd(long, levels):
            return search + self._qbd_seconds(long, levels)
        return search + self._shape(self._whole(long, levels)).seconds

    def past_limits(self, levels: Levels, slack: float = 1.0) -> LimitError | None:
        long = self._long(levels)
        searched = self._states(self._shortened(long, levels) if long else levels)
        if searched > slack * MAX_SEARCHED:
            return too_large(searched, limit=MAX_SEARCHED)
        if long and self._as_qbd(long, levels):
            return None
        levels = self._whole(long, levels)
        return past_limits(self._states(levels), self._shape(levels), slack)

    def _search(self, levels: Levels) -> Graph:
        graph = Graph(self.layout, levels, long_run=True)
        self._correction *= len(graph.states) / self._states(levels)
        return graph

    def _states(self, levels: Levels) -> float:
        if (key := self._key(levels)) not in self._estimates:
            self._estimates[key] = count_states(self.layout, levels, long_run=True)
        return self._correction * self._estimates[key]

    def _shape(self, levels: Levels) -> Shape:
        states, population = min(self._states(levels), 1e30), self.layout.visits.population
        width = states / (max([population, *levels.values()]) + 1)
        depth, (*_, second, first) = (
            population + sum(levels.values()),
            sorted([0, 0, *levels.values()]),
        )
        tube = max(first / max(second, population), 1.0) if second or population else 1.0
        return Shape(states, states * self._degree, width, depth, tube)

    @cached_property
    def _degree(self) -> float:
        """About how many transitions there are out of a state."""
        network, degree = self.layout.network, 0.0
        for source in network.sources.values():
            copies = sum(len(self.layout.copies.get(name, [0])) for name in source.routes)
            degree += (1 if source.dispatch else copies) * (1 if source.batch.single else 3)
        for queue in self.layout.queues:
            routes = [len(v.routes) * (3 if v.serves_batches else 1) for v in queue.visits.values()]
            at_once = len(routes) if queue.shares else min(queue.station.server_count, len(routes))
            degree += at_once * sum(routes) / (len(routes) or 1) + queue.station.impatient
            degree += 2 * queue.station.can_fail + bool(queue.setup_rate)
        return degree + len(network.environments) + len(self.layout.orbits - {None})

    def _long(self, levels: Levels) -> str | None:
        """The open queue whose levels are repeated, and not searched."""
        found = [n for n, bottom in self._bottoms.items() if levels[n] > bottom + LEVELS_SHOWN]
        return max(found, key=lambda n: (self.queues[n].decay_length, levels[n]), default=None)

    def _may_repeat(self, queue: OpenQueue) -> bool:
        """Whether it is a count of one kind of job, which goes up and down by one."""
        layout, own = self.layout, self._queue_at(queue.place)
        streams = [stream for visit in layout.visits.values() for stream in visit.service]
        streams += [source for source in layout.network.sources.values() if source.kills]  # type: ignore[misc]
        if queue.capacity or queue.place == UNDER_WAY or self.dispatch_groups:
            return False
        if not all(stream.batch.single for stream in streams) or (own and own.station.copies):
            return False
        found = [slot for slot, _ in slots(layout) if slot.place == queue.place]
        if own and (own.station.infinite or not own.shares):
            priority = own.priorities[next(iter(queue.classes))]
            mingle = priority in own.ordered or own.random
            found = [
                slot
                for slot in found
                if slot.job.job_class in queue.classes
                or (mingle and own.priorities[slot.job.job_class] == priority)
            ]
        return len(found) == 1

    def _whole(self, long: str | None, levels: Levels) -> Levels:
        return {**levels, long: max(levels[long], self._reach[long])} if long else levels

    def _shortened(self, long: str, levels: Levels) -> Levels:
        return {**levels, long: self._bottoms[long] + LEVELS_SHOWN}

    def _repeating(self, long: str, levels: Levels) -> RepeatingLevels:
        levels = self._shortened(long, levels)
        if (key := self._key(levels)) not in self._short:
            short = RepeatingLevels(self.layout, self._search(levels), long, self._bottoms[long])
            self._is_qbd[long] = self._is_qbd[long] and short.is_stable_qbd
            self._short = {key: short}
        return self._short[key]

    def _as_qbd(self, long: str, levels: Levels) -> bool:
        seconds = self._qbd_seconds(long, levels)
        return (
            self._is_qbd[long]
            and seconds <= 0.1 + 2 * self._shape(self._whole(long, levels)).seconds
        )

    def _qbd_seconds(self, long: str, levels: Levels) -> float:
        phases = self._states(levels) / (levels[long] + 1)
        return 0.01 + SECONDS_PER_CUBE * phases**3 if phases <= MAX_PHASES else math.inf

    def _key(self, levels: Levels) -> tuple[int, ...]:
        return tuple(levels[name] for name in self.queues)

    def _place(self, name: str) -> str:
        return self.layout.open_queues[name].place

    def _queue_at(self, place: str) -> Queue | None:
        layout = self.layout
        return layout.queues[layout.queue_at[place]] if place in layout.queue_at else None

    def _open_queues_of(self, keys: Mapping[VisitKey, float]) -> set[str]:
        layout = self.layout
        return {
            layout.open_queue_of(layout.queues[n].name, Job(key.job_class, None)) or key.station
            for key in keys
            for n in layout.copies.get(key.station, ())
        }

    def _load(self, queue: Queue, priority: float = math.inf) -> tuple[float, float]:
        """The work of the classes up to this priority, and its share of the servers."""
        visits = queue.visits.items()
        work = sum(self._work[v.key] for each, v in visits if queue.priorities[each] <= priority)
        return work, 0.0 if queue.station.infinite else work / mean_servers(queue)

    def _truncatable(self, open_queue: OpenQueue) -> Truncatable:
        """The decay length is a low guess: that of an M/M/c queue at the same load."""
        if not (queue := self._queue_at(open_queue.place)):
            load = max(
                (self._load(q)[1] for q in self.layout.queues if self._bears_on(q, open_queue)),
                default=0.0,
            )
            is_orbit = self.layout.pools.get(open_queue.place, -1) in self.layout.orbits
            waits_outside = open_queue.place != UNDER_WAY and not is_orbit
            decay_length = (
                0.0 if is_orbit and self._retries_end(open_queue) else _decay_length(load)
            )
            return Truncatable(None, 0.0, decay_length, 1 if waits_outside else math.inf)
        station = queue.station
        _, load = self._load(queue, max(queue.priorities[each] for each in open_queue.classes))
        work = sum(self._work[queue.visits[each].key] for each in open_queue.classes)
        bulk = work + 3 * math.sqrt(work) if station.infinite else min(work, station.server_count)
        shared = any(
            job.fork or queue.visits[job.job_class].key not in self.layout.open
            for job in queue.kinds
        )
        varies = station.impatient or station.infinite or shared
        limited = station.impatient or any(visit.balking for visit in queue.visits.values())
        return Truncatable(
            open_queue.capacity,
            bulk,
            0.0 if limited else _decay_length(load),
            math.inf if varies else _irregular_levels(queue),
            station=queue.station_name if station.capacity else None,
        )

    def _retries_end(self, orbit: OpenQueue) -> bool:
        visits = self.layout.visits.items()
        return all(
            v.max_retries is not None for k, v in visits if orbit_of(k.station) == orbit.place
        )

    def _bears_on(self, queue: Queue, pool: OpenQueue) -> bool:
        """Whether jobs in an orbit, outside a region or at the forks may wait for this queue."""
        if pool.place == UNDER_WAY:
            return any(job.fork for job in queue.kinds)
        regions = {outside(name) for visit in queue.visits.values() for name in visit.regions}
        return pool.place in {orbit_of(queue.station_name), *regions}


def _decay_length(load: float) -> float:
    return -1 / math.log(load) if 0 < load < 1 else 0.0


def _irregular_levels(queue: Queue) -> int:
    lists = [queue.station.speed, *(visit.balking for visit in queue.visits.values())]
    return max(queue.station.server_count, *map(len, lists)) + 1
