"""Queueing disciplines: which jobs are served, and how fast.

A station asks its discipline after every event. It starts `next` jobs while it has fewer in service
than `max_in_service`, preempts any `victim`, and repeats until there is none. It then runs the jobs
in service at `speed`. `sim.compiled.disciplines` does the same for the kernel.
"""

from bisect import insort
from collections import deque
from collections.abc import Sequence
from operator import attrgetter
from typing import Protocol

from scenarios.model.station import Station
from sim.processes.job import Job
from sim.processes.random import RandomStream

by_arrival = attrgetter("ticket")


class Discipline(Protocol):
    """One station's waiting line. `servers` is always the number that are operative."""

    #: The jobs that wait. A negative customer kills from the end.
    waiting: deque[Job]

    def add(self, job: Job) -> None:
        """A job begins to wait, on arrival or after it was preempted."""

    def next(self) -> Job:
        """Take out the waiting job that is served next, alone or as part of a batch."""

    def remove(self, job: Job) -> None:
        """Take out a waiting job that reneges or is killed."""

    def max_in_service(self, servers: int) -> float:
        """How many jobs can be served at once. Servers that can fail take one job each."""

    def victim(self, in_service: Sequence[Job], servers: int) -> Job | None:
        """Of the jobs in service, in order of arrival, one that must be preempted now."""

    def speed(self, jobs: int, servers: int) -> float:
        """The factor, above zero, on the service rate of each job, with so many at the station."""


class FCFS:
    """First come, first served. Another discipline can override just the methods that differ."""

    def __init__(self) -> None:
        self.waiting: deque[Job] = deque()

    def add(self, job: Job) -> None:
        if self.waiting and job.ticket < self.waiting[-1].ticket:
            insort(self.waiting, job, key=by_arrival)
        else:
            self.waiting.append(job)

    def next(self) -> Job:
        return self.waiting.popleft()

    def remove(self, job: Job) -> None:
        if job is self.waiting[-1]:
            self.waiting.pop()
        else:
            self.waiting.remove(job)

    def max_in_service(self, servers: int) -> float:
        return servers

    def victim(self, in_service: Sequence[Job], servers: int) -> Job | None:
        return in_service[-1] if len(in_service) > self.max_in_service(servers) else None

    def speed(self, jobs: int, servers: int) -> float:
        return 1.0


def discipline_at(station: Station, rng: RandomStream) -> Discipline:
    """A new waiting line for the station. `rng` is for a discipline that chooses at random."""
    return FCFS()
