"""Queueing disciplines. Each is an order on jobs: those of least rank are served first."""

from bisect import bisect_left, insort
from collections import deque
from collections.abc import Callable, Collection
from itertools import islice
from operator import attrgetter
from typing import Any

from scenarios.model.station import Station
from sim.processes.job import Job
from sim.processes.random import RandomStream
from sim.processes.workload import Workload

Rank = Callable[[Job], Any]

by_arrival: Rank = attrgetter("ticket")
_by_position: Rank = attrgetter("position")


def _newest_first(job: Job) -> int:
    return -job.ticket


def _by_priority(job: Job) -> tuple[int, int]:
    return job.workload.visit.priority, job.ticket


def _by_length(job: Job) -> tuple[float, int]:
    job.workload.draw_work(job)
    return job.length, job.ticket


def _by_remaining_work(job: Job) -> tuple[float, int]:
    job.workload.draw_work(job)
    return job.service.left if job.service else job.work or 0.0, job.ticket


RANKS: dict[str, Rank] = {
    "lcfs": _newest_first,
    "lcfs-preemptive": _newest_first,
    "priority": _by_priority,
    "priority-preemptive": _by_priority,
    "sjf": _by_length,
    "srpt": _by_remaining_work,
}


class Line:
    """Jobs in order of `position`, which is taken as they join and must differ between them."""

    def __init__(self, position: Rank) -> None:
        self.jobs: deque[Job] = deque()
        self._position = position

    def add(self, job: Job) -> None:
        job.position = self._position(job)
        if not self.jobs or job.position > self.jobs[-1].position:
            self.jobs.append(job)
        else:
            insort(self.jobs, job, key=_by_position)

    def remove(self, job: Job) -> None:
        if job is self.jobs[0]:
            self.jobs.popleft()
        else:
            del self.jobs[bisect_left(self.jobs, job.position, key=_by_position)]


class Discipline(Line):
    """A station's waiting jobs, in the order of service.

    Without pre-emption, a job that has lost its server goes ahead of all that have not started.
    """

    def __init__(self, rank: Rank, preemptive: bool) -> None:
        super().__init__(rank if preemptive else lambda job: (not job.started, rank(job)))
        self.rank, self.preemptive = rank, preemptive

    def next(self) -> Job:
        """Take out the waiting job that is served next."""
        return self.jobs.popleft()

    def take(self, count: int, among: Workload | None) -> list[Job]:
        """Take out up to so many in turn, of one class or of any."""
        taken = list(islice((job for job in self.jobs if among in (None, job.workload)), count))
        for job in taken:
            self.remove(job)
        return taken

    def last(self, in_service: Collection[Job], count: int) -> list[Job]:
        """So many of the jobs in service: the first to give up their servers."""
        return sorted(in_service, key=self.rank, reverse=True)[:count]


class FirstComeFirstServed(Discipline):
    """The oldest jobs are the ones that have started, so the order of arrival is all it needs."""

    def __init__(self) -> None:
        super().__init__(by_arrival, preemptive=False)
        self._position = by_arrival


class RandomOrder(Discipline):
    def __init__(self, rng: RandomStream) -> None:
        super().__init__(by_arrival, preemptive=False)
        self._rng = rng

    def next(self) -> Job:
        return self.take(1, None)[0]

    def take(self, count: int, among: Workload | None) -> list[Job]:
        jobs = [job for job in self.jobs if job.workload is among] if among else self.jobs
        started = bisect_left(jobs, True, key=lambda job: not job.started)
        picks = self._rng.sample(range(started), min(count, started))
        picks += self._rng.sample(range(started, len(jobs)), min(count, len(jobs)) - len(picks))
        taken = [jobs[position] for position in picks]
        for job in taken:
            self.remove(job)
        return taken

    def last(self, in_service: Collection[Job], count: int) -> list[Job]:
        return self._rng.sample(list(in_service), count)


def discipline_at(station: Station, rng: RandomStream) -> Discipline:
    if station.shares or station.discipline == "fcfs":
        return FirstComeFirstServed()
    if station.discipline == "random":
        return RandomOrder(rng)
    return Discipline(RANKS[station.discipline], station.preemptive)
