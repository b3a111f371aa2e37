"""What a state holds and what an event counts, as rewards under the rows of the results."""

from collections.abc import Iterator
from functools import lru_cache

from analytic.ctmc.reachability.choices import Choices
from analytic.ctmc.reachability.layout import Layout, orbit_of, outside
from analytic.ctmc.reachability.queue import MAX_REMEMBERED
from analytic.ctmc.reachability.regions import has_room
from analytic.ctmc.reachability.state import Held, Job, Line, State
from analytic.ctmc.reachability.step import Step, Tally
from analytic.ctmc.transitions import Reward
from analytic.metrics import Place
from scenarios.model.scenario import SYSTEM
from scenarios.model.visits import VisitKey

Amounts = Iterator[tuple[Tally, float]]


class Tallies:
    """Numbers each distinct tally, and says what is present in a state."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self.columns: dict[Tally, int] = {}
        self._of_line = lru_cache(MAX_REMEMBERED)(self._columns_of_line)
        self._pools = {orbit_of(name): name for name in layout.network.stations}
        self._pools |= {outside(name): name for name in layout.network.regions}

    def column(self, tally: Tally) -> int:
        return self.columns.setdefault(tally, len(self.columns))

    def present(self, state: State) -> tuple[list[int], list[float]]:
        """The columns, and the amount in each."""
        layout, columns, amounts = self._layout, list[int](), list[float]()
        view = Step(Choices(), layout, {}, state)
        for number, line in enumerate(state.lines):
            own = self._of_line(number, line, view.is_stopped(number))
            columns += own[0]
            amounts += own[1]
        for tally, amount in (
            self._elsewhere(view) if state.pools or state.families or layout.network.regions else ()
        ):
            columns.append(self.column(tally))
            amounts.append(amount)
        return columns, amounts

    def rewards_of(self, tally: Tally) -> Iterator[tuple[tuple[Place, Reward], float]]:
        """The rewards that a tally adds to, each with its share. Undrawn classes share it."""
        where, job, what = tally
        if not (job and job.mix):
            yield from (((place, what), 1.0) for place in self._places(where, job, what))
            return
        for probability, job_class in job.mix:
            for place in self._places(where, Job(job_class, job_class), what):
                yield (place, what), probability
                if what == "jobs" and isinstance(place, VisitKey):
                    yield (place, "undrawn"), 1.0

    def _places(self, where: str, job: Job | None, what: Reward) -> set[Place]:
        layout, names = self._layout, {where}
        if where in layout.queue_at:
            names.add(layout.queues[layout.queue_at[where]].station_name)
        places = set[Place](names)
        if job and (job_class := job.origin if where == SYSTEM else job.job_class):
            places |= {VisitKey(name, job_class) for name in names}
        counted = what == "jobs" or (what in ("admitted", "overflow") and not (job and job.fork))
        if job and counted and (name := layout.open_queue_of(where, job)):
            places.add(name)
        return places

    def _columns_of_line(
        self, number: int, line: Line, stopped: bool
    ) -> tuple[list[int], list[float]]:
        found: dict[int, float] = {}
        for tally, amount in self._in_line(number, line, stopped):
            column = self.column(tally)
            found[column] = found.get(column, 0.0) + amount
        return list(found), list(found.values())

    def _in_line(self, number: int, line: Line, stopped: bool) -> Amounts:
        queue = self._layout.queues[number]
        activity = queue.activity(line)
        yield (queue.name, None, "operative"), queue.operative(line)
        if stopped:
            yield (queue.name, None, "blocked"), 1.0
        waiting = {position for position, *_ in activity.waiting}
        sharing = activity.present - line.held if queue.shares else activity.busy
        for position, (entry, count) in enumerate(line.runs):
            waits = stopped or position in waiting
            yield from self._at_station(number, entry.job, count, waits)
            if not waits:
                yield (queue.name, _kind(entry.job), "serving"), activity.busy * (count / sharing)

    def _at_station(self, number: int, job: Job, count: int, waits: bool) -> Amounts:
        queue, job = self._layout.queues[number], _kind(job)
        yield (queue.name, job, "jobs"), count
        if waits:
            yield (queue.name, job, "waiting"), count
        visit = queue.visits[job.job_class]
        yield from self._in_system(job, count, waits, None if visit.reference else visit.key)

    def _in_system(self, job: Job, count: int, waits: bool, key: VisitKey | None) -> Amounts:
        """Time counts towards a response, except at a reference station or in a classless loop."""
        if job.fork:
            return
        timed = key is not None and (
            key in self._layout.open or job.job_class in self._layout.closed
        )
        yield (SYSTEM, job, "jobs"), count
        if timed:
            yield (SYSTEM, job, "timed"), count
        if waits:
            yield (SYSTEM, job, "waiting"), count
        if waits and timed:
            yield (SYSTEM, job, "timed waiting"), count

    def _elsewhere(self, view: Step) -> Amounts:
        layout = self._layout
        for pool, members in zip(layout.pools, view.pools, strict=True):
            for member, count in members:
                job = _kind(member.job)
                if isinstance(member, Held):
                    yield from self._at_station(member.origin, job, count, True)
                    yield (layout.queues[member.origin].name, job, "held"), count
                    continue
                yield (pool, job, "jobs"), count
                yield from self._in_system(job, count, True, VisitKey(member.target, job.job_class))
                if (name := self._pools[pool]) in layout.network.regions:
                    yield (name, job, "waiting"), count
                    yield (name, job, "held"), count
                else:
                    yield (name, job, "retrying"), count
                    yield (SYSTEM, job, "retrying"), count
        for family in view.families:
            job = _kind(family.job)
            fork = layout.visits.forks[VisitKey(family.fork, job.job_class)]
            yield (family.fork, job, "jobs"), 1.0
            yield from self._in_system(job, 1, False, fork.key)
            yield (fork.join.station, None, "held"), fork.needs - family.missing
            yield (fork.join.station, None, "jobs"), fork.needs - family.missing
        for name, region in layout.network.regions.items():
            classes = {job.job_class for each in region.stations for job in layout.kinds[each]}
            if classes and not any(has_room(view, name, each) for each in classes):
                yield (name, None, "full"), 1.0
            for each in classes:
                yield (name, Job(each, None), "jobs"), view.counter("inside", name, each)


def _kind(job: Job) -> Job:
    """All tasks whose job is still waiting for them count alike."""
    return job._replace(family=0) if job.family > 0 else job
