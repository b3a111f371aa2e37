"""How served jobs leave a station, at once or when there is room for them at the next."""

from sim.compiled.accounting import count_served
from sim.compiled.draws import service_batch_size
from sim.compiled.general.accounting import count_jobs, count_wait, log, touch
from sim.compiled.general.admission import decide_balking
from sim.compiled.general.disciplines import next_job
from sim.compiled.general.jit import cold, hot
from sim.compiled.general.origins import begin_cycle, leave_served
from sim.compiled.general.pool import append, first, is_empty, unlink
from sim.compiled.general.records import TRANSIT, Balking
from sim.compiled.general.routing import choose
from sim.compiled.general.service import stop, withdraw
from sim.compiled.records import NONE, Record, Rng, Rule, World
from sim.replication import EventKind


@cold
def complete(world: World, index: int, now: float, rng: Rng) -> None:
    """A server finishes its job, and takes the rest of its batch from those of the same class."""
    station, run = touch(world, index, now), world.run[0]
    slot, own = station.finisher, station.finisher_visit
    visit, present = world.visits[own], station.count
    stop(world, station, visit, slot, now)
    unlink(world, slot)
    size = min(service_batch_size(world, visit, rng), visit.waiting + 1)
    count_jobs(world, station, visit, -size, now)
    position, target = choose(world, visit.route, rng)

    bound_for, rule = NONE, world.routes[visit.route + position].rule
    if rule != Rule.JOIN:
        run.target, run.size = world.targets[target].station, size
        run.rule, run.job_class = rule, NONE
    elif target != NONE:
        bound_for = world.targets[target].visit
        holds = world.visits[bound_for].holds_senders
        if holds and _is_held(world, slot, position, bound_for, now, rng):
            return
    for nth in range(size):
        if nth:
            slot = withdraw(world, station, next_job(world, station, own, 1, rng), now)
        if run.logging:
            log(world, visit, EventKind.SERVICE.value, slot, size, nth, present).route = position
        _depart(world, visit, slot, bound_for, size - nth, now)
    note_vacancy(world, index)


@hot
def count_departure(world: World, visit: Record, job: Record, now: float) -> None:
    wait = count_wait(world, visit, job, now)
    count_served(world, visit.row, visit.time_offset, now - job.arrived, wait)
    world.run[0].completions += 1
    if visit.reference:
        begin_cycle(world, job, now)


@hot
def _depart(world: World, visit: Record, slot: int, bound_for: int, batch: int, now: float) -> None:
    job = world.jobs[slot]
    count_departure(world, visit, job, now)
    if bound_for == NONE:
        leave_served(world, slot, now)
    else:
        job.visit, job.batch = bound_for, batch
        append(world, TRANSIT, slot)


@cold
def _is_held(world: World, slot: int, route: int, bound_for: int, now: float, rng: Rng) -> bool:
    """Under blocking after service, a job that finds no room stays, and holds a server."""
    job, target = world.jobs[slot], world.visits[bound_for]
    visit = world.visits[job.visit]
    station, ahead = world.stations[visit.station], world.stations[target.station]
    if target.station == visit.station:
        job.balking = Balking.JOINS.value
        return False
    decide_balking(world, target, job, ahead.count, rng)
    if job.balking == Balking.BALKS or ahead.count < ahead.capacity:
        return False
    count_jobs(world, station, visit, 1, now)
    station.held += 1
    job.route, job.bound_for = route, bound_for
    append(world, ahead.blocked, slot)
    return True


@hot
def note_vacancy(world: World, index: int) -> None:
    """Jobs have left a station. Any that it blocks are let in once nothing else is on its way."""
    station, run = world.stations[index], world.run[0]
    if not (is_empty(world, station.blocked) or station.vacated):
        station.vacated = True
        world.vacancies[run.vacancies] = index
        run.vacancies += 1


@cold
def unblock(world: World, now: float) -> None:
    """Send on the job that has been held longest for the latest station with a vacancy."""
    run = world.run[0]
    ahead = world.stations[world.vacancies[run.vacancies - 1]]
    if ahead.count == ahead.capacity or is_empty(world, ahead.blocked):
        ahead.vacated = False
        run.vacancies -= 1
        return
    slot = unlink(world, first(world, ahead.blocked))
    job = world.jobs[slot]
    visit = world.visits[job.visit]
    station = touch(world, visit.station, now)
    if run.logging:
        log(world, visit, EventKind.SERVICE.value, slot, 1, 0, station.count).route = job.route
    count_jobs(world, station, visit, -1, now)
    station.held -= 1
    _depart(world, visit, slot, job.bound_for, 1, now)
    note_vacancy(world, visit.station)
