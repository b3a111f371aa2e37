"""Single servers: which one a job has, and which are on duty, switched off or in setup."""

import math

from sim.compiled.accounting import enter, set_clock
from sim.compiled.draws import duration
from sim.compiled.general import heaps
from sim.compiled.general.accounting import touch
from sim.compiled.general.disciplines import comes_first
from sim.compiled.general.jit import cold, hot
from sim.compiled.general.service import redraw
from sim.compiled.records import NONE, Record, Rng, World


@hot
def _is_at_hand(world: World, station: Record, index: int) -> bool:
    """A server that is off duty only finishes its job."""
    server = world.servers[index]
    on_duty = index - world.pools[station.pool].server < station.on_duty
    return (on_duty or (server.busy and not station.shares)) and not (server.broken or server.off)


@cold
def servers_at_hand(world: World, station: Record) -> int:
    """For a station with a roster or setups."""
    first, count = world.pools[station.pool].server, 0
    for index in range(first, first + station.servers):
        count += _is_at_hand(world, station, index)
    return count if station.operative else 0


@cold
def share_servers(world: World, station: Record) -> None:
    """Under processor sharing, the lowest servers at hand are the busy ones."""
    first, wanted = world.pools[station.pool].server, station.in_service
    for index in range(first, first + station.servers):
        world.servers[index].busy = busy = wanted > 0 and _is_at_hand(world, station, index)
        wanted -= busy


@cold
def assign_servers(world: World, index: int, now: float, rng: Rng) -> None:
    """Of the jobs that have just started, the best takes the lowest free server, and so on."""
    station, running = world.stations[index], world.heaps[index]
    server = world.pools[station.pool].server
    while station.unassigned:
        best = NONE
        for position in range(running.size):
            slot = heaps.entry_at(world, running, position).job
            job = world.jobs[slot]
            if job.server == NONE and (best == NONE or comes_first(station, job, world.jobs[best])):
                best = slot
        while world.servers[server].busy or not _is_at_hand(world, station, server):
            server += 1
        world.jobs[best].server, world.servers[server].busy = server, True
        station.unassigned -= 1
    if station.heterogeneous:
        redraw(world, index, now, rng)


@cold
def match_servers(world: World, index: int, now: float, rng: Rng) -> None:
    """Where jobs are free to move, give the best job in service the fastest server, and so on."""
    station, running = world.stations[index], world.heaps[index]
    jobs, server = running.size, world.pools[station.pool].server
    for position in range(jobs):
        entry = heaps.entry_at(world, running, position)
        job = world.jobs[entry.job]
        entry.key, entry.tie = job.key, job.ticket * station.direction
    heaps.reorder(world, running)
    while running.size:  # A heapsort, which leaves each job just past the end.
        slot = heaps.entry_at(world, running, 0).job
        heaps.remove(world, running, slot)
        heaps.entry_at(world, running, running.size).job = slot
        while world.servers[server].broken:
            server += 1
        world.jobs[slot].server = server
        server += 1
    running.size = jobs
    redraw(world, index, now, rng)


@cold
def plan_setups(world: World, station: Record, now: float, rng: Rng) -> None:
    """Switch idle servers off, and have one in setup for each job that has no server."""
    first = world.pools[station.pool].server
    on_duty = first + (station.on_duty if station.operative else 0)
    lacking = station.count - station.in_service
    for index in range(first, first + station.servers):
        server = world.servers[index]
        server.off = not server.busy
        server.in_setup &= index < on_duty and not server.broken
        lacking -= server.in_setup
    for _ in range(-lacking):
        _latest_setup(world, first, on_duty).in_setup = False

    due = math.inf
    for index in range(first, on_duty):
        server = world.servers[index]
        if lacking > 0 and server.off and not (server.in_setup or server.broken):
            server.in_setup, server.switched_on = True, now
            server.ready = now + duration(world, station.setup_time, rng)
            lacking -= 1
        if server.in_setup:
            due = min(due, server.ready)
    set_clock(world, station.setup_clock, due)


@hot
def _latest_setup(world: World, first: int, end: int) -> Record:
    latest, began = first, -math.inf
    for index in range(first, end):
        server = world.servers[index]
        if server.in_setup and server.switched_on >= began:
            latest, began = index, server.switched_on
    return world.servers[latest]


@cold
def end_setup(world: World, index: int, now: float) -> None:
    station = touch(world, index, now)
    server = world.pools[station.pool].server
    while not (world.servers[server].in_setup and world.servers[server].ready <= now):
        server += 1
    world.servers[server].in_setup = world.servers[server].off = False


@cold
def change_shift(world: World, roster: Record, now: float) -> None:
    part = (roster.state + 1) % roster.parts
    if not part:
        roster.cycle_start += roster.period
    enter(world, roster, part, now)
    touch(world, roster.station, now).on_duty = int(world.numbers[roster.table_at + part])
    schedule_roster(world, roster)


@cold
def schedule_roster(world: World, roster: Record) -> None:
    end = world.numbers[roster.table_at + roster.parts + roster.state]
    set_clock(world, roster.clock, roster.cycle_start + end)
