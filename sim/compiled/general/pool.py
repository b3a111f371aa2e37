"""The pool of jobs, and the circular lists that thread it. A list is known by its head's slot."""

from sim.compiled.general.jit import hot
from sim.compiled.general.records import Balking
from sim.compiled.records import NONE, Record, World


@hot
def allocate(world: World) -> int:
    """The caller has seen that a slot is vacant."""
    run = world.run[0]
    run.vacant -= 1
    slot: int = run.free
    if slot == NONE:
        slot = run.unused
        run.unused += 1
    else:
        run.free = world.jobs[slot].next
    return slot


@hot
def free(world: World, slot: int) -> None:
    run = world.run[0]
    world.jobs[slot].next, run.free = run.free, slot
    run.vacant += 1


@hot
def new_job(world: World, born: float, number: int, log_row: int, origin: int, family: int) -> int:
    slot = allocate(world)
    job = world.jobs[slot]
    job.born, job.number, job.log_row, job.origin, job.family = (
        born,
        number,
        log_row,
        origin,
        family,
    )
    job.waited_before, job.retries, job.balking = 0.0, 0, Balking.UNDECIDED.value
    for region in range(world.run[0].regions):
        place(world, slot, region).gate = NONE
    return slot


@hot
def place(world: World, slot: int, region: int) -> Record:
    return world.places[slot * world.run[0].regions + region]


@hot
def first(world: World, head: int) -> int:
    """The head itself, if the list is empty."""
    return world.jobs[head].next  # type: ignore[no-any-return]


@hot
def last(world: World, head: int) -> int:
    return world.jobs[head].previous  # type: ignore[no-any-return]


@hot
def is_empty(world: World, head: int) -> bool:
    return first(world, head) == head


@hot
def _link(world: World, previous: int, slot: int, following: int) -> None:
    job = world.jobs[slot]
    job.previous, job.next = previous, following
    world.jobs[previous].next = world.jobs[following].previous = slot


@hot
def append(world: World, head: int, slot: int) -> None:
    _link(world, last(world, head), slot, head)


@hot
def prepend(world: World, head: int, slot: int) -> None:
    _link(world, head, slot, first(world, head))


@hot
def unlink(world: World, slot: int) -> int:
    """Take a job out of the list that it is in, and return it."""
    job = world.jobs[slot]
    world.jobs[job.previous].next, world.jobs[job.next].previous = job.next, job.previous
    return slot
