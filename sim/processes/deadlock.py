"""Finds jobs that wait for each other for ever, by blocking after service or at regions."""

from collections.abc import Iterable, Sequence

from scenarios.errors import DeadlockError
from scenarios.graphs import reachable
from scenarios.model.visits import VisitKey, Visits
from sim.processes.job import Job
from sim.processes.regions import Region
from sim.processes.station import Queue


def refuse_blocked_queues(queues: Sequence[Queue], visits: Visits) -> None:
    """A full queue is stuck if each way for a job to leave it waits for another that is stuck."""
    if not any(queue.held for queue in queues):
        return
    stuck = {queue for queue in queues if not queue.room and not _can_shed(queue, visits)}
    while free := {queue for queue in stuck if _can_move(queue, stuck)}:
        stuck -= free
    while behind := stuck - {other for q in stuck for other in (*q.held.values(), *q.blockers)}:
        stuck -= behind
    if stuck:
        names = _listed(queue.name for queue in queues if queue in stuck)
        raise DeadlockError(
            f"The network runs into deadlock at {names}: each is full, and blocked by one of them. "
            'Raise a capacity, or set when_full = "lose" at one.'
        )


def refuse_closed_gates(regions: Iterable[Region]) -> None:
    """A job at a gate is stuck if all the jobs that it waits for, however indirectly, wait too."""

    def awaited(job: Job) -> Iterable[Job]:
        return job.waits_for[0]() if job.waits_for else ()

    for first in (line[0].job for region in regions for line in region.outside.values() if line):
        jobs = reachable([first], awaited)
        if all(job.waits_for for job in jobs):
            names = _listed(job.waits_for[1] for job in jobs if job.waits_for)
            raise DeadlockError(
                f"The network runs into deadlock at {names}: jobs hold places in a region while "
                "they wait for others that do the same. Raise a capacity, or have every job enter "
                "the regions in one order."
            )


def _can_move(queue: Queue, stuck: set[Queue]) -> bool:
    servers = len(queue.jobs) if queue.station.infinite else queue.station.server_count
    serves = len(queue.held) < min(len(queue.jobs), servers) and stuck.isdisjoint(queue.blockers)
    return serves or not stuck.issuperset(queue.held.values())


def _can_shed(queue: Queue, visits: Visits) -> bool:
    """Whether any job may yet renege, or be killed."""
    scheduler = queue.scheduler
    hits = [(key, s.kills) for s in visits.sources.values() if s.recurrent for key in s.routes]
    hits += [
        (route.target, route.kills)
        for visit in visits.values()
        for route in visit.routes
        if route.target
    ]

    def hit_by(job: Job, *rules: str) -> bool:
        keys = job.workload.visit.key, VisitKey(queue.name)
        return any(key in keys and rule in rules for key, rule in hits)

    return any(
        job.workload.impatient or hit_by(job, "tail", "tail-safe") for job in scheduler.waiting
    ) or any(
        queue.station.loses_interrupted or hit_by(job, "tail", "head")
        for job in scheduler.in_service
    )


def _listed(names: Iterable[str]) -> str:
    return ", ".join(dict.fromkeys(names))
