"""Jobs that do not finish: those that are killed, renege, or are on a server that fails."""

from sim.compiled.breakdowns import Change
from sim.compiled.general import heaps
from sim.compiled.general.accounting import count_jobs, count_wait, log, touch
from sim.compiled.general.departures import note_vacancy
from sim.compiled.general.disciplines import any_in_service, count_waiting, next_job
from sim.compiled.general.jit import cold, hot
from sim.compiled.general.origins import discard, move_on
from sim.compiled.general.pool import append, first, last, unlink
from sim.compiled.general.records import REFUSED
from sim.compiled.general.servers import match_servers
from sim.compiled.general.service import preempt, withdraw
from sim.compiled.records import NONE, Interrupted, Record, Rng, Rule, World
from sim.replication import EventKind


@cold
def kill(world: World, index: int, now: float, rng: Rng) -> None:
    """The negative batch that `run` describes arrives."""
    station, run = touch(world, index, now), world.run[0]
    first_visit, visits = station.visit, station.visits
    if run.job_class != NONE:
        visits = 0
        for visit in range(station.visit, station.visit + station.visits):
            if world.visits[visit].job_class == run.job_class:
                first_visit, visits = visit, 1

    victims = 0
    while victims < run.size:
        if run.rule != Rule.HEAD:
            slot = _newest(world, first_visit, visits, run.rule == Rule.TAIL_SAFE)
        elif victims and not station.shares:
            waiting = count_waiting(world, first_visit, visits)
            slot = next_job(world, station, first_visit, visits, rng) if waiting else NONE
        else:
            slot = _hit_in_service(world, index, first_visit, visits, victims > 0, rng)
        if slot == NONE:
            break
        append(world, REFUSED, withdraw(world, station, slot, now))
        victims += 1
    present = station.count
    for nth in range(victims):
        slot = unlink(world, first(world, REFUSED))
        _remove(world, slot, EventKind.KILL.value, victims, nth, present, now, rng)


@hot
def _newest(world: World, first_visit: int, visits: int, only_waiting: bool) -> int:
    newest = NONE
    for index in range(first_visit, first_visit + visits):
        visit = world.visits[index]
        if visit.waiting or (visit.in_service and not only_waiting):
            slot = last(world, visit.jobs)
            while only_waiting and world.jobs[slot].in_service:
                slot = last(world, slot)
            if newest == NONE or world.jobs[slot].ticket > world.jobs[newest].ticket:
                newest = slot
    return newest


@hot
def _hit_in_service(
    world: World, index: int, first_visit: int, visits: int, aimed: bool, rng: Rng
) -> int:
    """The job at a random server, if it is of these visits. An `aimed` hit finds one if it can."""
    station, exposed = world.stations[index], 0
    for visit in range(first_visit, first_visit + visits):
        exposed += world.visits[visit].in_service
    if not exposed or not (aimed or rng.random() * station.servers < station.in_service):
        return NONE
    while True:
        slot = any_in_service(world, index, rng)
        if first_visit <= world.jobs[slot].visit < first_visit + visits:
            return slot
        if not aimed:
            return NONE


@cold
def abandon(world: World, now: float, rng: Rng) -> None:
    """The job with the earliest deadline reneges."""
    slot = heaps.entry_at(world, world.heaps[world.run[0].deadlines], 0).job
    station = touch(world, world.visits[world.jobs[slot].visit].station, now)
    withdraw(world, station, slot, now)
    _remove(world, slot, EventKind.ABANDONMENT.value, 1, 0, station.count, now, rng)


@cold
def interrupt_jobs(world: World, pool: Record, now: float, rng: Rng) -> None:
    """Call this just before a pool's next change.

    Where jobs are free to move, and are not lost, it is enough that there will be fewer servers.
    """
    station, running = touch(world, pool.station, now), world.heaps[pool.station]
    if not (station.assigned or pool.interrupted == Interrupted.LOST):
        return
    while running.size:
        if pool.next_change == Change.GLOBAL_FAILURE:
            slot = heaps.entry_at(world, running, running.size - 1).job
        elif pool.next_change == Change.FAILURE:
            slot = _job_on_failing_server(world, pool, now, rng)
        else:
            slot = NONE
        if slot == NONE:
            return
        if pool.interrupted == Interrupted.LOST:
            withdraw(world, station, slot, now)
            _remove(world, slot, EventKind.KILL.value, 1, 0, station.count, now, rng)
        else:
            preempt(world, station, slot, pool.interrupted, now, rng)
        if pool.next_change == Change.FAILURE:
            return


@hot
def _job_on_failing_server(world: World, pool: Record, now: float, rng: Rng) -> int:
    station, running = world.stations[pool.station], world.heaps[pool.station]
    if not pool.individual:
        busy = station.only_when_busy or rng.random() * pool.working < running.size
        return any_in_service(world, pool.station, rng) if busy else NONE
    if not station.assigned:
        match_servers(world, pool.station, now, rng)
    for position in range(running.size):
        slot: int = heaps.entry_at(world, running, position).job
        if world.jobs[slot].server == pool.next_server:
            return slot
    return NONE


@cold
def _remove(
    world: World, slot: int, fate: int, batch: int, nth: int, present: int, now: float, rng: Rng
) -> None:
    """A job that has been withdrawn leaves: the `nth` of a `batch` that found `present`."""
    job = world.jobs[slot]
    visit = world.visits[job.visit]
    if world.run[0].logging:
        log(world, visit, fate, slot, batch, nth, present)
    count_jobs(world, world.stations[visit.station], visit, -1, now)
    count_wait(world, visit, job, now)
    note_vacancy(world, visit.station)
    if fate == EventKind.KILL:
        world.sums[visit.row].killed += 1
        discard(world, slot, fate, now)
    else:
        world.sums[visit.row].abandoned += 1
        move_on(world, slot, visit.abandon, fate, now, rng)
