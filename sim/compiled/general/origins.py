"""Jobs from end to end: how they begin, go round their cycles and end, in the `system` rows."""

import math

from sim.compiled.accounting import count_response
from sim.compiled.general.accounting import add_wait, census_of
from sim.compiled.general.jit import cold, hot
from sim.compiled.general.pool import free, new_job
from sim.compiled.general.regions import leave_regions
from sim.compiled.general.routing import choose, send
from sim.compiled.records import NONE, Record, Rng, World
from sim.replication import EventKind


@hot
def create(world: World, bound_for: int, number: int, now: float) -> int:
    """A job enters the network, in the class of the visit that it is bound for."""
    visit = world.visits[bound_for]
    origin = visit.origin
    slot = new_job(world, now, number, world.run[0].row, origin, NONE)
    world.jobs[slot].visit, world.jobs[slot].cycle_start = bound_for, math.nan
    census_of(world, origin, now).jobs += 1
    if not visit.closed:
        world.sums[origin].admitted += 1
    return slot


@hot
def leave_served(world: World, slot: int, now: float) -> None:
    job = world.jobs[slot]
    origin = job.origin
    census = census_of(world, origin, now)
    census.jobs -= 1
    world.sums[origin].served += 1
    count_response(world, origin, census.time_offset, now - job.born, job.waited_before)
    if world.run[0].regions:
        leave_regions(world, slot, NONE, now)
    free(world, slot)


@hot
def move_on(world: World, slot: int, first_route: int, fate: int, now: float, rng: Rng) -> None:
    """Send a job along one of a choice's routes. If that is the way out, it ends with this fate."""
    _, target = choose(world, first_route, rng)
    if target != NONE:
        send(world, slot, world.targets[target].visit, 1)
    elif fate == EventKind.SERVICE:
        leave_served(world, slot, now)
    else:
        discard(world, slot, fate, now)


@cold
def discard(world: World, slot: int, fate: int, now: float) -> None:
    """A job is lost, is killed or reneges. A task takes its job along, if that cannot go on."""
    while slot != NONE:
        job = world.jobs[slot]
        leave_regions(world, slot, NONE, now)
        free(world, slot)
        slot = (
            _count_fate(world, job, fate, now)
            if job.family == NONE
            else _lose_task(world, job, now)
        )


@hot
def _count_fate(world: World, job: Record, fate: int, now: float) -> int:
    sums = world.sums[job.origin]
    census_of(world, job.origin, now).jobs -= 1
    if fate == EventKind.LOSS:
        sums.admitted -= 1
        sums.lost += 1
    elif fate == EventKind.KILL:
        sums.killed += 1
    else:
        sums.abandoned += 1
    return NONE


@hot
def _lose_task(world: World, task: Record, now: float) -> int:
    """Returns the task's job if too few tasks are left for it, and otherwise NONE."""
    family, doomed = world.families[task.family], NONE
    fork = world.visits[family.fork]
    family.under_way -= 1
    if family.job != NONE and family.arrived + family.under_way < fork.needs:
        row = world.visits[fork.join].row
        census_of(world, row, now).jobs -= family.arrived
        world.sums[row].killed += family.arrived
        doomed = release_job(world, family, task)
    if not family.under_way:
        free(world, task.family)
    return doomed


@hot
def release_job(world: World, family: Record, deciding: Record) -> int:
    """Part a job from its tasks. Its wait is that of the one that decides what becomes of it."""
    slot: int = family.job
    family.job = NONE
    add_wait(world, world.jobs[slot], deciding.waited_before)
    return slot


@hot
def begin_cycle(world: World, job: Record, now: float) -> None:
    """A closed job has been served at its reference station."""
    world.sums[job.origin].served += 1
    job.cycle_start, job.waited_before = now, 0.0


@cold
def end_cycle(world: World, job: Record, origin: int, now: float) -> None:
    """A closed job comes to its reference station, in the class that has the row `origin`."""
    if not math.isnan(job.cycle_start):
        offset = world.census[job.origin].time_offset
        world.sums[job.origin].cycles += 1
        count_response(world, job.origin, offset, now - job.cycle_start, job.waited_before)
    job.cycle_start = math.nan
    if origin != job.origin:
        census_of(world, job.origin, now).jobs -= 1
        census_of(world, origin, now).jobs += 1
        job.origin = origin
