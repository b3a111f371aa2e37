"""Whom a negative batch removes."""

from collections.abc import Iterable, Iterator
from itertools import islice
from typing import TYPE_CHECKING

from scenarios.model.values import KillRule
from sim.processes.job import Job
from sim.processes.random import RandomStream

if TYPE_CHECKING:
    from sim.processes.station import Queue


def withdraw_victims(
    queue: "Queue", rule: KillRule, size: int, job_class: str | None, rng: RandomStream
) -> list[Job]:
    """Take out of service, or out of the line, up to `size` jobs of one class or of any."""
    scheduler = queue.scheduler

    def exposed(jobs: Iterable[Job]) -> Iterator[Job]:
        for job in jobs:
            if job_class in (None, job.workload.visit.key.job_class) and job not in queue.held:
                yield job

    def withdrawn(jobs: Iterable[Job]) -> list[Job]:
        batch = list(islice(jobs, size))
        for job in batch:
            scheduler.withdraw(job)
        return batch

    if rule != "head":
        spared = scheduler.in_service if rule == "tail-safe" else {}
        return withdrawn(job for job in exposed(reversed(queue.jobs)) if job not in spared)
    if rng.index(queue.station.server_count) >= scheduler.busy_servers:
        return []
    in_service = list(scheduler.in_service)
    if not (first := withdrawn(exposed([in_service.pop(rng.index(len(in_service)))]))):
        return []
    if queue.station.shares:
        others = list(exposed(in_service))
        return first + withdrawn(rng.sample(others, min(size - 1, len(others))))
    return first + scheduler.discipline.take(size - 1, first[0].workload if job_class else None)
