"""Jobs from end to end: the `system` rows."""

from sim.processes.accumulator import Accumulator
from sim.processes.context import Context
from sim.processes.job import MAX_JOBS, Job
from sim.processes.random import LogRow
from sim.replication import EventKind, too_many_jobs


class Origin:
    """The jobs that entered the network in one class, or began their cycle in it."""

    #: Unlike the tasks of a family, its jobs need a place of their own in every region.
    regions = ()

    def __init__(self, context: Context, row: Accumulator, closed: bool) -> None:
        self._context, self._env, self.row, self._closed = context, context.env, row, closed
        self.jobs = 0

    def create(self, count: int, log_row: LogRow | None, bound_for: str) -> list[Job]:
        if count > MAX_JOBS:
            raise too_many_jobs(bound_for, MAX_JOBS)
        context, now = self._context, self._env.now
        first, context.jobs_numbered = context.jobs_numbered, context.jobs_numbered + count
        self.account(now, count)
        if not self._closed:
            self.row.admitted += count
        return [Job(number, now, log_row, self) for number in range(first, first + count)]

    def count_wait(self, wait: float) -> None:
        self.row.waiting += wait

    def end(self, job: Job, fate: EventKind) -> None:
        now, row = self._env.now, self.row
        self.account(now, -1)
        if fate == EventKind.SERVICE:
            row.count_served(now - job.born, job.waited_before)
        elif fate == EventKind.LOSS:
            row.admitted, row.lost = row.admitted - 1, row.lost + 1
        elif fate == EventKind.KILL:
            row.killed += 1
        else:
            row.abandoned += 1

    def send_off(self, job: Job) -> None:
        """A closed job has been served at its reference station, in this class: a cycle begins."""
        self.row.served += 1
        job.cycle_start, job.waited_before = self._env.now, 0.0

    def take_back(self, job: Job) -> None:
        """A closed job comes to its reference station, in this class. Its cycle ends."""
        now, before = self._env.now, job.owner
        assert isinstance(before, Origin)
        if job.cycle_start is not None:
            before.row.count_cycle(now - job.cycle_start, job.waited_before)
        job.cycle_start, job.waited_before, job.owner = None, 0.0, self
        before.account(now, -1)
        self.account(now, +1)

    def account(self, until: float, change: int = 0) -> None:
        row = self.row
        row.jobs += (until - row.time) * self.jobs
        row.time = until
        self.jobs += change
