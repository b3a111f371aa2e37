"""Queueing disciplines. Each is an order on jobs: by `key`, and then by arrival.

Each class has its own line. Where that is in order of arrival, it needs no heap. An empty
line has the head of its visit's list in front, which has an infinite key and the last ticket.
"""

from sim.compiled.general import heaps
from sim.compiled.general.jit import cold, hot
from sim.compiled.general.records import Order
from sim.compiled.intrinsics import select
from sim.compiled.records import NONE, Record, Rng, World


@hot
def key_of(station: Record, visit: Record, job: Record) -> float:
    """It is never negative. A discipline that ignores priorities gives every visit the same."""
    if not station.by_length:
        return visit.priority  # type: ignore[no-any-return]
    return job.length if station.order == Order.LENGTH else job.work  # type: ignore[no-any-return]


@hot
def comes_first(station: Record, job: Record, other: Record) -> bool:
    ties = job.ticket * station.direction, other.ticket * station.direction
    return heaps.precedes(job.key, ties[0], other.key, ties[1])


@hot
def join_line(world: World, station: Record, visit: Record, slot: int) -> None:
    """Without pre-emption, a job that has lost its server goes ahead of those not started."""
    job = world.jobs[slot]
    job.key = key_of(station, visit, job)
    if job.started and not station.preemptive:
        job.key = -1 / job.key  # Below zero, and in the same order.
    if not station.fifo:
        line = world.heaps[visit.line]
        heaps.push(world, line, slot, job.key, job.ticket * station.direction)
        visit.first_waiting = heaps.entry_at(world, line, 0).job
    else:
        older = job.ticket < world.jobs[visit.first_waiting].ticket
        visit.first_waiting = slot if older else visit.first_waiting
    visit.waiting += 1
    station.waiting += 1


@hot
def leave_line(world: World, station: Record, visit: Record, slot: int) -> None:
    visit.waiting -= 1
    station.waiting -= 1
    if not station.fifo:
        line = world.heaps[visit.line]
        heaps.remove(world, line, slot)
        visit.first_waiting = heaps.entry_at(world, line, 0).job if line.size else visit.jobs
    elif slot == visit.first_waiting:
        slot = world.jobs[slot].next
        while world.jobs[slot].in_service:
            slot = world.jobs[slot].next
        visit.first_waiting = slot


@cold
def next_job(world: World, station: Record, first_visit: int, visits: int, rng: Rng) -> int:
    """The job that is served next among so many visits, where one waits. It stays in its line."""
    best: int = first_line(world, station, first_visit, visits).first_waiting
    if station.order == Order.RANDOM:
        return _any_like(world, first_visit, visits, world.jobs[best].started, rng)
    return best


@hot
def first_line(world: World, station: Record, first_visit: int, visits: int) -> Record:
    """Of so many visits, the one whose line has the job that comes first."""
    best, index = first_visit, first_visit + 1
    leader = world.visits[best].first_waiting
    while index < first_visit + visits:
        head = world.visits[index].first_waiting
        wins = comes_first(station, world.jobs[head], world.jobs[leader])
        best, leader = select(wins, index, best), select(wins, head, leader)
        index += 1
    return world.visits[best]


@hot
def count_waiting(world: World, first_visit: int, visits: int) -> int:
    waiting = 0
    for index in range(first_visit, first_visit + visits):
        waiting += world.visits[index].waiting
    return waiting


@cold
def _any_like(world: World, first_visit: int, visits: int, started: bool, rng: Rng) -> int:
    """A random one of the waiting jobs that have started, or of those that have not."""
    waiting = count_waiting(world, first_visit, visits)
    while True:
        index, position = first_visit, int(rng.random() * waiting)
        while position >= world.visits[index].waiting:
            position -= world.visits[index].waiting
            index += 1
        slot: int = heaps.entry_at(world, world.heaps[world.visits[index].line], position).job
        if world.jobs[slot].started == started:
            return slot


@hot
def any_in_service(world: World, index: int, rng: Rng) -> int:
    running = world.heaps[index]
    return heaps.entry_at(world, running, int(rng.random() * running.size)).job  # type: ignore[no-any-return]


@cold
def last_in_service(world: World, index: int, virtual_time: float, rng: Rng) -> int:
    """The job that is the first to give up its server, or NONE. One off duty never does."""
    station, running, last = world.stations[index], world.heaps[index], NONE
    if station.order == Order.RANDOM:
        return any_in_service(world, index, rng)
    for position in range(running.size):
        entry = heaps.entry_at(world, running, position)
        job = world.jobs[entry.job]
        if station.order == Order.REMAINING_WORK:
            job.key = max(entry.key - virtual_time, 0.0)
        if station.assigned and job.server - world.pools[station.pool].server >= station.on_duty:
            continue
        if last == NONE or comes_first(station, world.jobs[last], job):
            last = entry.job
    return last
