"""What a state holds and what an event counts, as rewards under the rows of the results."""

from collections import Counter, defaultdict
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
        self._inside = {
            name: {job.job_class for each in region.stations for job in layout.kinds[each]}
            for name, region in layout.network.regions.items()
        }

    def column(self, tally: Tally) -> int:
        return self.columns.setdefault(tally, len(self.columns))

    def present(self, state: State) -> tuple[list[int], list[float]]:
        """The columns, and the amount in each."""
        columns, amounts = list[int](), list[float]()
        view = Step(Choices(), self._layout, {}, state)
        for number, line in enumerate(state.lines):
            own = self._of_line(number, line, view.is_stopped(number))
            columns += own[0]
            amounts += own[1]
        for tally, amount in (*self._in_pools(view), *self._split(view), *self._in_regions(view)):
            columns.append(self.column(tally))
            amounts.append(amount)
        return columns, amounts

    def rewards_of(self, tally: Tally) -> Iterator[tuple[tuple[Place, Reward], float]]:
        """The rewards that a tally adds to, each with its share. Undrawn classes share it."""
        where, job, what = tally
        if job and job.mix:
            for probability, job_class in job.mix:
                for (place, name), _ in self.rewards_of((where, Job(job_class, job_class), what)):
                    yield (place, name), probability
                    if name == "jobs" and isinstance(place, VisitKey):
                        yield (place, "undrawn"), 1.0
            return
        for place in self._places(where, job, what):
            yield (place, what), 1.0
        if job and not job.fork:
            for name in self._in_system(where, job, what):
                yield from self.rewards_of((SYSTEM, job, name))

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

    def _in_system(self, where: str, job: Job, what: Reward) -> list[Reward]:
        """What the system counts of a job that is present.

        Its time is part of a response, except at a reference station or in a loop with no classes.
        """
        layout = self._layout
        if what == "retrying":
            return [] if where == SYSTEM else [what]
        timed = job.job_class in layout.closed
        if where in layout.queue_at:
            visit = layout.queues[layout.queue_at[where]].visits[job.job_class]
            timed = (timed or visit.key in layout.open) and not visit.reference
        elif where in layout.pools or where in layout.network.forks:
            timed = timed or layout.open_queue_of(where, job) is not None
        else:
            return []
        if what == "jobs":
            return ["jobs", "timed"] if timed else ["jobs"]
        if what == "waiting":
            return ["waiting", "timed waiting"] if timed else ["waiting"]
        return []

    def _columns_of_line(
        self, number: int, line: Line, stopped: bool
    ) -> tuple[list[int], list[float]]:
        queue = self._layout.queues[number]
        name, activity = queue.name, queue.activity(line)
        found = defaultdict[Tally, float](float)
        found[name, None, "operative"] = queue.operative(line)
        if stopped:
            found[name, None, "blocked"] = 1.0
        waiting = {position for position, _, _ in activity.waiting}
        sharing = activity.present - line.held if queue.shares else activity.busy
        for position, (entry, count) in enumerate(line.runs):
            job = _kind(entry.job)
            found[name, job, "jobs"] += count
            if stopped or position in waiting:
                found[name, job, "waiting"] += count
            else:
                found[name, job, "serving"] += activity.busy * (count / sharing)
        return list(map(self.column, found)), list(found.values())

    def _in_pools(self, view: Step) -> Amounts:
        layout = self._layout
        for pool, members in zip(layout.pools, view.pools, strict=True):
            for member, count in members:
                job, place = _kind(member.job), layout.place_in(pool, member)
                yield (place, job, "jobs"), count
                yield (place, job, "waiting"), count
                if isinstance(member, Held):
                    yield (place, job, "held"), count
                elif (name := self._pools[pool]) in layout.network.regions:
                    yield (name, job, "waiting"), count
                    yield (name, job, "held"), count
                else:
                    yield (name, job, "retrying"), count

    def _split(self, view: Step) -> Amounts:
        for family, count in Counter(view.families).items() if view.families else ():
            fork = self._layout.visits.forks[VisitKey(family.fork, family.job.job_class)]
            yield (family.fork, _kind(family.job), "jobs"), count
            yield (fork.join.station, None, "held"), count * (fork.needs - family.missing)
            yield (fork.join.station, None, "jobs"), count * (fork.needs - family.missing)

    def _in_regions(self, view: Step) -> Amounts:
        for name, classes in self._inside.items():
            if classes and not any(has_room(view, name, each) for each in classes):
                yield (name, None, "full"), 1.0
            for each in classes:
                yield (name, Job(each, None), "jobs"), view.counter("inside", name, each)


def _kind(job: Job) -> Job:
    """All tasks whose job is still waiting for them count alike."""
    return Job(job.job_class, job.origin, (), job.fork) if job.family > 0 else job
