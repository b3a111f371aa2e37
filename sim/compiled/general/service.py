"""How a job takes a server and leaves it, and how its patience runs while it has none.

A job in service has its work in units of the station's virtual time. A change of speed or of share
then touches no job. Work that is drawn at a rate is simply drawn again when that rate changes.
"""

import math

from sim.compiled.accounting import set_clock
from sim.compiled.draws import after, duration_for
from sim.compiled.general import heaps
from sim.compiled.general.accounting import begin_spell, end_spell
from sim.compiled.general.disciplines import join_line, key_of, leave_line
from sim.compiled.general.jit import cold, hot
from sim.compiled.general.origins import end_cycle
from sim.compiled.general.pool import append, unlink
from sim.compiled.general.records import Balking
from sim.compiled.records import NONE, Interrupted, Record, Rng, World


@hot
def virtual_time(station: Record, now: float) -> float:
    return station.virtual_time + (now - station.anchor) * station.speed  # type: ignore[no-any-return]


@hot
def begin_stay(
    world: World, station: Record, visit: Record, slot: int, now: float, rng: Rng
) -> None:
    """A job joins a station's list, but as yet has neither a server nor a turn."""
    job = world.jobs[slot]
    job.retries, job.balking, job.patience = 0, Balking.UNDECIDED.value, 0.0
    if visit.patience_time != NONE:
        job.patience = duration_for(world, visit.patience_time, job.log_row, rng)
    join_station(world, station, visit, slot, now, rng)


@hot
def join_station(
    world: World, station: Record, visit: Record, slot: int, now: float, rng: Rng
) -> None:
    """All that `begin_stay` has to do for a job that cannot balk, retry or renege."""
    job = world.jobs[slot]
    if visit.reference:
        end_cycle(world, job, visit.origin, now)
    job.arrived, job.waited, job.ticket = now, -now, station.tickets
    job.started = job.in_service = False
    station.tickets += 1
    _forget_work(world, station, visit, job, rng)
    append(world, visit.jobs, slot)


@hot
def _forget_work(world: World, station: Record, visit: Record, job: Record, rng: Rng) -> None:
    """A job's work is drawn as it starts, unless the discipline needs to know it before."""
    job.work = math.nan
    if station.by_length:
        _draw_length(world, visit, job, rng)


@hot
def _draw_length(world: World, visit: Record, job: Record, rng: Rng) -> None:
    job.work = job.length = duration_for(world, visit.service_time, job.log_row, rng)


@hot
def _work_at_rate(world: World, station: Record, visit: Record, job: Record, rng: Rng) -> float:
    if station.heterogeneous and job.server != NONE:
        return after(0.0, world.servers[job.server].service_rate, rng)
    return rng.standard_exponential() * visit.mean_service  # type: ignore[no-any-return]


@hot
def start(world: World, station: Record, visit: Record, slot: int, now: float, rng: Rng) -> None:
    """Put a job that is in no line into service. If it needs a server of its own, that follows."""
    world.jobs[slot].server = NONE
    station.unassigned += station.assigned
    begin_service(world, visit.station, visit, slot, now, rng)


@hot
def begin_service(world: World, index: int, visit: Record, slot: int, now: float, rng: Rng) -> None:
    """All that `start` has to do where jobs have no servers of their own."""
    station, job = world.stations[index], world.jobs[slot]
    job.started = True
    if visit.service_time == NONE:
        work = rng.standard_exponential() * visit.mean_service
    else:
        if math.isnan(job.work):
            _draw_length(world, visit, job, rng)
        work = job.work
    job.key = key_of(station, visit, job)
    begin_spell(station, visit, job, now)
    done = virtual_time(station, now) + work
    station.tickets += 1
    heaps.push(world, world.heaps[index], slot, done, station.tickets)


@hot
def stop_waiting(world: World, station: Record, visit: Record, slot: int, now: float) -> None:
    leave_line(world, station, visit, slot)
    if visit.impatient:
        _pause_patience(world, slot, now)


@hot
def stop(world: World, station: Record, visit: Record, slot: int, now: float) -> None:
    job = world.jobs[slot]
    end_service(world, visit.station, visit, slot, now)
    if station.assigned and job.server == NONE:
        station.unassigned -= 1
    elif station.assigned:
        world.servers[job.server].busy = False


@hot
def end_service(world: World, index: int, visit: Record, slot: int, now: float) -> None:
    """All that `stop` has to do where jobs have no servers of their own."""
    heaps.remove(world, world.heaps[index], slot)
    end_spell(world.stations[index], visit, world.jobs[slot], now)


@cold
def preempt(world: World, station: Record, slot: int, rule: int, now: float, rng: Rng) -> None:
    """A job loses its server, and waits again. The rule says what becomes of its work."""
    job = world.jobs[slot]
    visit = world.visits[job.visit]
    running = world.heaps[visit.station]
    done = heaps.entry_at(world, running, heaps.position_of(world, running, slot)).key
    job.work = max(done - virtual_time(station, now), 0.0)
    if rule == Interrupted.RESTART:
        job.work = job.length
    elif rule == Interrupted.RESAMPLE:
        _forget_work(world, station, visit, job, rng)
    stop(world, station, visit, slot, now)
    join_line(world, station, visit, slot)
    if visit.impatient:
        run_patience(world, visit, slot, now, rng)


@cold
def withdraw(world: World, station: Record, slot: int, now: float) -> int:
    """Take a job out of service or out of its line, and return it. It still counts as present."""
    visit = world.visits[world.jobs[slot].visit]
    if world.jobs[slot].in_service:
        stop(world, station, visit, slot, now)
    else:
        stop_waiting(world, station, visit, slot, now)
    return unlink(world, slot)


@cold
def redraw(world: World, index: int, now: float, rng: Rng) -> None:
    """The rates of the jobs in service have changed."""
    station, running = world.stations[index], world.heaps[index]
    for position in range(running.size):
        entry = heaps.entry_at(world, running, position)
        job = world.jobs[entry.job]
        visit = world.visits[job.visit]
        if visit.service_time == NONE:
            entry.key = virtual_time(station, now) + _work_at_rate(world, station, visit, job, rng)
    heaps.reorder(world, running)


@cold
def run_patience(world: World, visit: Record, slot: int, now: float, rng: Rng) -> None:
    """While it runs, a job's `patience` is NaN, and the heap has its deadline."""
    job, run = world.jobs[slot], world.run[0]
    due = after(now, visit.patience_rate, rng) if visit.patience_rate else now + job.patience
    job.patience = math.nan
    heaps.push(world, world.heaps[run.deadlines], slot, due, job.ticket)
    follow_heap(world, run.deadlines, run.patience_clock)


@cold
def _pause_patience(world: World, slot: int, now: float) -> None:
    job, run = world.jobs[slot], world.run[0]
    if math.isnan(job.patience):
        deadlines = world.heaps[run.deadlines]
        position = heaps.position_of(world, deadlines, slot)
        job.patience = heaps.entry_at(world, deadlines, position).key - now
        heaps.remove(world, deadlines, slot)
        follow_heap(world, run.deadlines, run.patience_clock)


@cold
def follow_heap(world: World, index: int, clock: int) -> None:
    """Set a clock to the earliest of a heap of times."""
    set_clock(world, clock, heaps.least_key(world, world.heaps[index]))
