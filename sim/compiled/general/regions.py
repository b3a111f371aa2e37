"""Regions: places that a job takes at a gate, and holds until it leaves.

Regions are numbered in the order in which a job enters them.
"""

from sim.compiled.general.accounting import add_wait
from sim.compiled.general.jit import cold, hot
from sim.compiled.general.pool import append, first, place, unlink
from sim.compiled.general.records import LET_IN
from sim.compiled.records import NONE, Record, World


@hot
def has_room(region: Record, gate: Record) -> bool:
    return region.jobs < region.capacity and gate.jobs < gate.capacity  # type: ignore[no-any-return]


@cold
def add_spell(world: World, region: Record, rows: Record, elapsed: float) -> None:
    """Add so much time in a region's present state to the `rows`."""
    full = region.gates > 0
    for index in range(region.gate, region.gate + region.gates):
        gate = world.gates[index]
        sums, room = rows[gate.row], has_room(region, gate)
        sums.jobs += elapsed * gate.jobs
        sums.waiting += elapsed * gate.waiting
        if not room and gate.row != region.row:
            sums.full += elapsed
        full &= not room
    if full:
        rows[region.row].full += elapsed


@hot
def account_region(world: World, number: int, now: float) -> Record:
    region = world.regions[number]
    add_spell(world, region, world.sums, now - region.since)
    region.since = now
    return region


@cold
def leave_regions(world: World, slot: int, bound_for: int, now: float) -> None:
    """Give up the places that a visit does not need, or all if it is NONE, and take its class."""
    for number in range(world.run[0].regions):
        held, needed = place(world, slot, number), NONE
        if bound_for != NONE:
            needed = world.links[world.visits[bound_for].gates_at + number]
        if held.gate == NONE or held.gate == needed:
            continue
        region, gate = account_region(world, number, now), world.gates[held.gate]
        gate.jobs -= 1
        held.gate = needed
        if needed == NONE:
            region.jobs -= 1
            world.sums[gate.row].served += 1
            world.sums[gate.row].response += now - held.since
        else:
            world.gates[needed].jobs += 1
        _admit_waiting(world, region, now)


@cold
def enter_regions(world: World, slot: int, now: float) -> int:
    """Take the places that a job needs where it is bound. Returns the gate that stops it, or NONE.

    A task needs none in the regions around its fork.
    """
    job = world.jobs[slot]
    leave_regions(world, slot, job.visit, now)
    for number in range(world.run[0].regions):
        index: int = world.links[world.visits[job.visit].gates_at + number]
        if index == NONE or place(world, slot, number).gate != NONE:
            continue
        if job.family != NONE:
            fork = world.visits[world.families[job.family].fork]
            if world.links[fork.gates_at + number] != NONE:
                continue
        if not has_room(account_region(world, number, now), world.gates[index]):
            return index
        _seat(world, slot, index, now)
    return NONE


@hot
def wait_outside(world: World, slot: int, gate: Record, now: float) -> None:
    job, region = world.jobs[slot], world.regions[gate.region]
    job.arrived, job.ticket = now, region.tickets
    region.tickets += 1
    gate.waiting += 1
    world.sums[gate.row].deferred += 1
    append(world, gate.line, slot)


@hot
def _seat(world: World, slot: int, index: int, now: float) -> None:
    gate = world.gates[index]
    held = place(world, slot, gate.region)
    held.gate, held.since = index, now
    gate.jobs += 1
    world.regions[gate.region].jobs += 1
    world.sums[gate.row].admitted += 1


@hot
def _admit_waiting(world: World, region: Record, now: float) -> None:
    """Those that fit take their places at once, and move on after any job that is on its way."""
    while True:
        oldest, ticket = NONE, region.tickets
        for index in range(region.gate, region.gate + region.gates):
            gate = world.gates[index]
            head = world.jobs[first(world, gate.line)]
            if gate.waiting and has_room(region, gate) and head.ticket < ticket:
                oldest, ticket = index, head.ticket
        if oldest == NONE:
            return
        gate = world.gates[oldest]
        slot = unlink(world, first(world, gate.line))
        job, sums = world.jobs[slot], world.sums[gate.row]
        gate.waiting -= 1
        _seat(world, slot, oldest, now)
        sums.deferred -= 1
        sums.delayed += 1
        sums.wait += now - job.arrived
        add_wait(world, job, now - job.arrived)
        append(world, LET_IN, slot)
