"""The event loop."""

import math
from typing import Any

from sim.compiled.arrivals import change_phase, fires
from sim.compiled.breakdowns import change_servers
from sim.compiled.draws import batch_size, pick
from sim.compiled.fcfs.accounting import account
from sim.compiled.fcfs.fast_path import has_room, join, serve
from sim.compiled.fcfs.interruptions import interrupt_jobs
from sim.compiled.fcfs.queueing import abandon, admit, complete, kill, settle
from sim.compiled.jit import cold, entry, hot
from sim.compiled.pointers import by_reference
from sim.compiled.records import Choice, Clock, Record, Rng, Rngs, Rule, Stop, World
from sim.compiled.start import reset_shared, start_clocks


@entry
def run_events(arrays: Any, rngs: Rngs, until: float, completions: int, budget: int) -> int:
    """Run to a time or a count of completions, for `budget` events at most. Returns a Stop.

    A batch that an event sets off is delivered on the next turn of the loop. If its station's
    ring is too small, it stays in `run` while the caller makes room.
    """
    world = by_reference(arrays)
    arrivals, services, changes = rngs
    run, tree = world.run[0], world.tree
    now, last_event = run.now, run.events + budget
    if not run.started:
        start_clocks(world, len(arrays.pools), len(arrays.modulators), len(arrays.sources), rngs)

    while True:
        while run.unsettled:
            run.unsettled -= 1
            settle(world, world.unsettled[run.unsettled], now, services)

        if run.size:
            if run.rule != Rule.JOIN:
                kill(world, run.target, run.rule, run.size, now, services)
            else:
                station = world.stations[run.target]
                if min(station.count + run.size, station.capacity) > station.mask + 1:
                    return Stop.NEEDS_ROOM.value
                admit(world, run.target, run.size, not run.in_transit, now, services)
            run.size, run.in_transit = 0, False
            continue

        if tree[1].due > run.next_snapshot <= until:
            if run.snapshots * run.snapshot_width == len(arrays.snapshots):
                return Stop.PAUSE.value
            _take_snapshot(world, len(arrays.pools), len(arrays.sources), len(arrays.modulators))
            continue
        if tree[1].due > until or run.completions >= completions:
            run.now = now if run.completions >= completions else until
            return Stop.GOAL.value
        if run.events >= last_event or run.logged * 2 > len(arrays.log):
            return Stop.PAUSE.value

        run.events += 1
        run.now = now = tree[1].due
        index = tree[1].clock
        if index < run.stations:
            if world.stations[index].fast_path:
                serve(world, index, now, services)
            else:
                complete(world, index, now, services)
            continue
        clock = world.clocks[index]
        if clock.kind == Clock.SOURCE:
            if fires(world, world.sources[clock.owner], now, arrivals):
                _send(world, world.sources[clock.owner], arrivals)
            if run.size == 1 and run.rule == Rule.JOIN and has_room(world.stations[run.target]):
                join(world, run.target, now, 0.0, now, services)
                world.sums[run.system].admitted += 1
                run.size = 0
        elif clock.kind == Clock.BREAKDOWNS:
            interrupt_jobs(world, world.pools[clock.owner], now, changes)
            change_servers(world, world.pools[clock.owner], now, changes)
        elif clock.kind == Clock.ENVIRONMENT:
            change_phase(world, world.modulators[clock.owner], now, changes)
        else:
            abandon(world, clock.owner, now, services)


@cold
def _take_snapshot(world: World, pools: int, sources: int, modulators: int) -> None:
    """Record the jobs at each station, and the states of the layout's `chains`."""
    run = world.run[0]
    at = run.snapshots * run.snapshot_width
    for index in range(run.stations):
        world.snapshots[at + index] = world.stations[index].count
    at += run.stations
    for index in range(pools):
        world.snapshots[at + index] = world.pools[index].state
    for index in range(sources):
        world.snapshots[at + pools + index] = world.sources[index].state
    for index in range(modulators):
        world.snapshots[at + pools + sources + index] = world.modulators[index].state
    run.snapshots += 1
    run.next_snapshot += run.spacing


@hot
def _send(world: World, source: Record, rng: Rng) -> None:
    if source.choice == Choice.RANDOM:
        route = source.route + pick(world.numbers, source.routes_at, source.routes, rng)
    else:
        route = _dispatch(world, source)
    run = world.run[0]
    world.routes[route].taken += 1
    run.target, run.rule = world.routes[route].station, source.rule
    run.size = batch_size(world, world.streams[source.stream], rng)


@hot
def _dispatch(world: World, source: Record) -> int:
    best, least = source.route, math.inf
    for route in range(source.route, source.route + source.routes):
        station = world.stations[world.routes[route].station]
        cost = station.count + 1.0
        if source.choice == Choice.LEAST_DELAY:
            cost /= station.nominal_rate
        if cost < least * (1 - 1e-12):  # Rounding must not break a tie.
            best, least = route, cost
    return best  # type: ignore[no-any-return]


@entry
def observe(arrays: Any, instant: Any) -> None:
    """Bring the integrals up to now, and add the present JOBS, EMPTY and FULL to `instant`."""
    for index in range(len(arrays.stations)):
        account(by_reference(arrays), index, arrays.run[0].now)
        station = arrays.stations[index]
        instant[index].jobs += station.count
        instant[index].empty += station.count == 0
        instant[index].full += station.count == station.capacity


@cold
def restart(arrays: Any, fresh: Any) -> None:
    """Back to time 0, with the rings as large as they have grown."""
    for index in range(len(arrays.stations)):
        fresh.stations[index].base = arrays.stations[index].base
        fresh.stations[index].mask = arrays.stations[index].mask
    reset_shared(arrays, fresh)
