"""Forks and joins: a job waits, and keeps its places, while its tasks go through the network."""

from sim.compiled.general.accounting import census_of
from sim.compiled.general.jit import hot
from sim.compiled.general.origins import move_on, release_job
from sim.compiled.general.pool import allocate, free, new_job
from sim.compiled.general.records import Kind
from sim.compiled.general.routing import dispatch, send
from sim.compiled.records import NONE, Rng, World
from sim.replication import EventKind


@hot
def split_or_join(world: World, slot: int, now: float, rng: Rng) -> None:
    """For a job in no list. The pool must have more vacant slots than a fork has tasks."""
    if world.visits[world.jobs[slot].visit].kind == Kind.FORK:
        _split(world, slot, rng)
    else:
        _join(world, slot, now, rng)


@hot
def _split(world: World, slot: int, rng: Rng) -> None:
    """A job is at a fork. Its routes are listed last task first, as each goes ahead of the rest."""
    job, index = world.jobs[slot], allocate(world)
    fork, family = world.visits[job.visit], world.families[index]
    family.job, family.fork, family.under_way, family.arrived = slot, job.visit, fork.tasks, 0
    family.since = family.waits = 0.0
    for number in range(fork.route, fork.route + fork.tasks):
        route = world.routes[number]
        target = dispatch(world, route, rng) if route.targets > 1 else route.target
        task = new_job(world, job.born, job.number, job.log_row, job.origin, index)
        send(world, task, world.targets[target].visit, 1)


@hot
def _join(world: World, slot: int, now: float, rng: Rng) -> None:
    """A task is at its join. Only their number is kept, and the time that they have waited."""
    task = world.jobs[slot]
    family = world.families[task.family]
    fork = world.visits[family.fork]
    own = world.visits[fork.join]
    census, sums = census_of(world, own.row, now), world.sums[own.row]
    sums.admitted += 1
    family.under_way -= 1
    if family.job == NONE:
        sums.killed += 1
    else:
        family.waits += family.arrived * (now - family.since)
        family.arrived, family.since = family.arrived + 1, now
        census.jobs += 1
        if family.arrived == fork.needs:
            census.jobs -= family.arrived
            sums.served += 1
            sums.response += family.waits
            job = release_job(world, family, task)
            move_on(world, job, own.route, EventKind.SERVICE.value, now, rng)
    if not family.under_way:
        free(world, task.family)
    free(world, slot)
