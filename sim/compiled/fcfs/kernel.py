"""The event loop."""

from typing import Any

from sim.compiled.accounting import next_clock
from sim.compiled.arrivals import change_phase, fires
from sim.compiled.breakdowns import change_servers
from sim.compiled.draws import batch_size
from sim.compiled.fcfs.accounting import account, account_servers, bin_stays, count_departure
from sim.compiled.fcfs.fast_path import has_room, join, serve
from sim.compiled.fcfs.interruptions import interrupt_jobs
from sim.compiled.fcfs.queueing import abandon, admit, complete, kill, settle
from sim.compiled.fcfs.rings import transit
from sim.compiled.fcfs.routing import dispatch, random_route
from sim.compiled.jit import cold, entry, hot
from sim.compiled.pointers import by_reference
from sim.compiled.records import NONE, Choice, Clock, Record, Rng, Rngs, Rule, Stop, World
from sim.compiled.start import reset_shared, start_clocks


@entry
def run_events(arrays: Any, rngs: Rngs, until: float, completions: int, budget: int) -> int:
    """Run to a time or a count of completions, for `budget` events at most. Returns a Stop.

    A batch that an event sets off is delivered on the next turn of the loop. If its station's
    ring is too small, it stays in `run` while the caller makes room.
    """
    world = by_reference(arrays)
    arrivals, services, changes = rngs
    run = world.run[0]
    last_event = run.events + budget
    if not run.started:
        start_clocks(world, len(arrays.pools), len(arrays.modulators), len(arrays.sources), rngs)

    while _follow_through(world, run.now, services):
        due, _ = next_clock(world)
        if due > run.next_snapshot <= until:
            if run.snapshots * run.snapshot_width == len(arrays.snapshots):
                return Stop.PAUSE.value
            _take_snapshot(world, len(arrays.pools), len(arrays.sources), len(arrays.modulators))
        elif run.completions >= completions:
            return Stop.GOAL.value
        elif due > until:
            run.now = until
            return Stop.GOAL.value
        elif run.events >= last_event or run.logged * 2 > len(arrays.log):
            return Stop.PAUSE.value
        else:
            events = min(last_event - run.events, completions - run.completions)
            clock = _advance(world, min(until, run.next_snapshot), events, arrivals, services)
            if clock != NONE:
                _ring(world, world.clocks[clock], run.now, services, changes)
    return Stop.NEEDS_ROOM.value


@cold
def _advance(world: World, until: float, events: int, arrivals: Rng, services: Rng) -> int:
    """Take so many events at most, for as long as the fast path can finish each.

    Returns the clock of an event that it has left to `_ring`, or NONE.
    """
    run = world.run[0]
    for _ in range(events):
        now, index = next_clock(world)
        if now > until:
            break
        run.events += 1
        run.now = now
        if index < run.stations and world.stations[index].fast_path:
            target, born, waited = serve(world, index, now, services)
            if target == NONE:
                count_departure(world, now - born, waited)
                continue
            if not has_room(world.stations[target]):
                job = world.jobs[transit(world, 0)]
                job.born, job.waited_before = born, waited
                run.target, run.size, run.rule, run.in_transit = target, 1, Rule.JOIN.value, True
                break
        elif world.clocks[index].kind == Clock.SOURCE:
            source = world.sources[world.clocks[index].owner]
            if not fires(world, source, now, arrivals):
                continue
            target, size = _send(world, source, arrivals)
            if size != 1 or source.rule != Rule.JOIN or not has_room(world.stations[target]):
                run.target, run.size, run.rule = target, size, source.rule
                break
            born, waited = now, 0.0
            world.sums[run.system].admitted += 1
        else:
            return index
        join(world, target, born, waited, now, services)
    return NONE


@hot
def _send(world: World, source: Record, rng: Rng) -> tuple[int, int]:
    """Where a source's batch goes, and its size."""
    route = source.route
    if source.routes > 1:
        at_random = source.choice == Choice.RANDOM
        route = random_route(world, source, rng) if at_random else dispatch(world, source)
    world.routes[route].taken += 1
    return world.routes[route].station, batch_size(world, world.streams[source.stream], rng)


@hot
def _ring(world: World, clock: Record, now: float, services: Rng, changes: Rng) -> None:
    if clock.kind == Clock.SERVICE:
        complete(world, clock.owner, now, services)
    elif clock.kind == Clock.BREAKDOWNS:
        interrupt_jobs(world, world.pools[clock.owner], now, changes)
        change_servers(world, world.pools[clock.owner], now, changes)
    elif clock.kind == Clock.ENVIRONMENT:
        change_phase(world, world.modulators[clock.owner], now, changes)
    else:
        abandon(world, clock.owner, now, services)


@hot
def _follow_through(world: World, now: float, rng: Rng) -> bool:
    """Settle the stations, and deliver the batch that is on its way. False if it has no room."""
    run = world.run[0]
    while True:
        while run.unsettled:
            run.unsettled -= 1
            settle(world, world.unsettled[run.unsettled], now, rng)
        if not run.size:
            return True
        if run.rule != Rule.JOIN:
            kill(world, run.target, run.rule, run.size, now, rng)
        else:
            station = world.stations[run.target]
            if min(station.count + run.size, station.capacity) > station.mask + 1:
                return False
            admit(world, run.target, run.size, not run.in_transit, now, rng)
        run.size, run.in_transit = 0, False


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


@entry
def observe(arrays: Any, instant: Any) -> None:
    """Bring the integrals up to now, and add the present JOBS, EMPTY and FULL to `instant`."""
    world, now = by_reference(arrays), arrays.run[0].now
    bin_stays(world)
    for index in range(len(arrays.stations)):
        station, sums = world.stations[index], world.sums[index]
        account(world, index, station, now)
        account_servers(world, index, now)
        sums.jobs = sums.serving + sums.waiting
        instant[index].jobs += station.count
        instant[index].empty += station.count == 0
        instant[index].full += station.count == station.capacity


@cold
def restart(arrays: Any, fresh: Any) -> None:
    """Back to time 0, with the rings as large as they have grown."""
    for index in range(len(arrays.stations)):
        fresh.stations[index].base = arrays.stations[index].base
        fresh.stations[index].mask = arrays.stations[index].mask
        fresh.stations[index].room = arrays.stations[index].room
    reset_shared(arrays, fresh)
