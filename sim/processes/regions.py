"""Regions: places that a job takes at a gate, and holds until it leaves."""

from collections import Counter, deque
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import NamedTuple

from scenarios.model import nodes
from sim.processes.accumulator import Accumulator
from sim.processes.context import Context
from sim.processes.job import MAX_JOBS, Job
from sim.replication import NO_LIMIT, EventKind, too_many_jobs


class _Waiter(NamedTuple):
    ticket: int
    job: Job
    since: float
    go_on: Callable[[], None]


class Region:
    """Those outside go in by order of arrival, among the classes that have room."""

    def __init__(
        self,
        context: Context,
        name: str,
        region: nodes.Region,
        row: Accumulator,
        class_rows: Mapping[str | None, Accumulator],
    ) -> None:
        """Without classes, `class_rows` holds just `row`."""
        self._context, self._name, self._row, self._class_rows = context, name, row, class_rows
        self._loses = region.when_full == "lose"
        self._capacity = region.total_capacity or NO_LIMIT
        self._limits: dict[str | None, int] = dict(region.class_capacities.items())
        #: Each job inside: its present class, and when it took its place.
        self._places: dict[Job, tuple[str | None, float]] = {}
        self.inside: Counter[str | None] = Counter()
        self._outside: dict[str | None, deque[_Waiter]] = {name: deque() for name in class_rows}
        self._tickets, self._accounted = 0, 0.0

    def take(self, job: Job, job_class: str | None, go_on: Callable[[], None]) -> bool:
        """True if the job has a place at once. If it has to wait, `go_on` is called later."""
        now, row, line = self.account(), self._class_rows[job_class], self._outside[job_class]
        if self._has_room(job_class):
            self._seat(job, job_class)
            return True
        if self._loses:
            row.lost += 1
            job.end(EventKind.LOSS)
        elif len(line) < MAX_JOBS:
            line.append(_Waiter(self._tickets, job, now, go_on))
            self._tickets += 1
            row.deferred += 1
        else:
            raise too_many_jobs(self._name, MAX_JOBS)
        return False

    def release(self, job: Job) -> None:
        now, (job_class, since) = self.account(), self._places.pop(job)
        job.regions = tuple(region for region in job.regions if region is not self)
        self.inside[job_class] -= 1
        row = self._class_rows[job_class]
        row.served, row.response = row.served + 1, row.response + now - since
        self._admit_waiting()

    def switch(self, job: Job, job_class: str | None) -> None:
        """A job inside may change its class, even to one that is at its limit."""
        before, since = self._places[job]
        if job_class != before:
            self.account()
            self._places[job] = job_class, since
            self.inside[before] -= 1
            self.inside[job_class] += 1
            self._admit_waiting()

    def account(self, until: float | None = None) -> float:
        now = self._context.env.now if until is None else until
        elapsed, self._accounted = now - self._accounted, now
        for job_class, row in self._class_rows.items():
            row.jobs += elapsed * self.inside[job_class]
            row.waiting += elapsed * len(self._outside[job_class])
            if row is not self._row and not self._has_room(job_class):
                row.full += elapsed
        if not any(map(self._has_room, self._class_rows)):
            self._row.full += elapsed
        return now

    def _has_room(self, job_class: str | None) -> bool:
        limit = self._limits.get(job_class, NO_LIMIT)
        return len(self._places) < self._capacity and self.inside[job_class] < limit

    def _seat(self, job: Job, job_class: str | None) -> None:
        self._places[job] = job_class, self._context.env.now
        job.regions = (*job.regions, self)
        self.inside[job_class] += 1
        self._class_rows[job_class].admitted += 1

    def _admit_waiting(self) -> None:
        outside = self._outside
        while ready := [name for name, line in outside.items() if line and self._has_room(name)]:
            job_class = min(ready, key=lambda name: outside[name][0].ticket)
            _, job, since, go_on = outside[job_class].popleft()
            self._seat(job, job_class)
            row, wait = self._class_rows[job_class], self._context.env.now - since
            row.delayed, row.deferred, row.wait = row.delayed + 1, row.deferred - 1, row.wait + wait
            job.add_wait(wait)
            self._context.steps.append(go_on)


class Gates(NamedTuple):
    """The regions around a station, a fork or a join, in order, and the class that comes there."""

    regions: Sequence[Region]
    job_class: str | None

    def leave_others(self, job: Job) -> None:
        for region in job.regions:
            if region in self.regions:
                region.switch(job, self.job_class)
            else:
                region.release(job)

    def let_in(self, job: Job, receive: Callable[[list[Job]], None]) -> bool:
        """True if the job now has every place that it needs. One that waits comes to `receive`."""
        self.leave_others(job)
        return all(
            region in job.regions
            or region in job.owner.regions
            or region.take(job, self.job_class, partial(receive, [job]))
            for region in self.regions
        )
