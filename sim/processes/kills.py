"""Whom a negative batch removes."""

from collections.abc import Iterable, Iterator
from itertools import islice
from typing import TYPE_CHECKING

from scenarios.model.values import KillRule
from sim.processes.job import Job
from sim.processes.random import RandomStream

if TYPE_CHECKING:
    from sim.processes.station import Queue


def victims(
    queue: "Queue", rule: KillRule, size: int, job_class: str | None, rng: RandomStream
) -> Iterator[Job]:
    """Up to `size` jobs, of one class or of any. Withdraw each before asking for the next."""
    scheduler = queue.scheduler

    def exposed(jobs: Iterable[Job]) -> Iterator[Job]:
        for job in jobs:
            if job_class in (None, job.workload.visit.key.job_class) and job not in queue.held:
                yield job

    def from_head() -> Iterator[Job]:
        if rng.index(queue.station.server_count) >= scheduler.busy_servers:
            return
        in_service = list(scheduler.in_service)
        if first := next(exposed([in_service.pop(rng.index(len(in_service)))]), None):
            yield first
            if queue.station.shares:
                others = list(exposed(in_service))
                yield from rng.sample(others, min(size - 1, len(others)))
            else:
                among = first.workload if job_class else None
                yield from iter(lambda: scheduler.discipline.next(among), None)

    if rule == "head":
        return islice(from_head(), size)
    spared = scheduler.in_service if rule == "tail-safe" else {}
    return islice((job for job in exposed(reversed(queue.jobs)) if job not in spared), size)
