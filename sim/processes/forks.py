"""Forks and joins: a job waits, and keeps its places, while its tasks go through the network."""

from collections.abc import Iterator, Sequence

from sim.processes.accumulator import Accumulator
from sim.processes.context import Context
from sim.processes.job import Job
from sim.processes.regions import Gates, Region
from sim.processes.routing import Router
from sim.processes.targets import Target
from sim.replication import EventKind


class Join(Target):
    """Where tasks of every class come. It counts those that wait for their siblings."""

    def __init__(self, context: Context, row: Accumulator) -> None:
        self.env, self.row, self.tasks = context.env, row, 0

    def receive(self, batch: list[Job]) -> None:
        for task in batch:
            assert isinstance(task.owner, Family)
            self.gates.leave_others(task)
            self.account(self.env.now)
            self.tasks += 1
            self.row.admitted += 1
            task.owner.arrive(task)

    def account(self, until: float) -> None:
        self.row.jobs += (until - self.row.time) * self.tasks
        self.row.time = until


class Fork(Target):
    """One class of job at a fork."""

    #: For each task, the copies of the station that it goes to, or a further fork.
    branches: Sequence[Sequence[Target]]
    #: Where the job goes from the join.
    onward: Router

    def __init__(self, context: Context, join: Join, needs: int, gates: Gates) -> None:
        self._rng, self.join, self.needs, self.gates = context.services, join, needs, gates

    def receive(self, batch: list[Job]) -> None:
        for job in batch:
            if self.gates.let_in(job, self.receive):
                family = Family(job, self)
                for target in self._distinct_copies():
                    target.receive([Job(job.number, job.born, job.row, family)])

    def _distinct_copies(self) -> Iterator[Target]:
        unused: dict[Target, list[Target]] = {}
        for copies in self.branches:
            left = unused[copies[0]] = unused.get(copies[0]) or list(copies)
            yield left.pop(self._rng.index(len(left)))


class Family:
    """A job's tasks. It goes on once enough are at the join, and ends once they cannot be."""

    def __init__(self, job: Job, fork: Fork) -> None:
        self._job: Job | None = job
        self._fork, self._join = fork, fork.join
        #: The regions in which the job's own place serves for all its tasks.
        self.regions: tuple[Region, ...] = (*job.regions, *job.owner.regions)
        self._under_way = len(fork.branches)
        #: When each task that is at the join came there.
        self._arrivals: list[float] = []

    def arrive(self, task: Job) -> None:
        join, now = self._join, self._join.env.now
        self._under_way -= 1
        self._arrivals.append(now)
        if not self._job:
            self._drop_arrivals()
        elif len(self._arrivals) == self._fork.needs:
            join.row.served += 1
            join.row.response += sum(now - arrival for arrival in self._arrivals)
            join.tasks -= len(self._arrivals)
            self._arrivals.clear()
            job = self._release(task)
            self._fork.onward.choose()[1].receive([job])

    def end(self, task: Job, fate: EventKind) -> None:
        """A task is lost, is killed or reneges."""
        self._under_way -= 1
        if self._job and len(self._arrivals) + self._under_way < self._fork.needs:
            self._drop_arrivals()
            self._release(task).end(fate)

    def count_wait(self, wait: float) -> None:
        """A task's waits count in the system only if it comes to decide what becomes of its job."""

    def _release(self, deciding: Job) -> Job:
        """The job's wait is that of the task that decides what becomes of it."""
        job, self._job = self._job, None
        assert job
        job.add_wait(deciding.waited_before)
        return job

    def _drop_arrivals(self) -> None:
        join = self._join
        join.account(join.env.now)
        join.tasks -= len(self._arrivals)
        join.row.killed += len(self._arrivals)
        self._arrivals.clear()
