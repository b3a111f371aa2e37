"""The event loop."""

from sim.compiled.accounting import account, touch
from sim.compiled.arrivals import (
    change_phase,
    emit,
    schedule_environment,
    schedule_source,
    set_service_rate,
)
from sim.compiled.breakdowns import break_server, change_servers, lifetime, plan_change, review
from sim.compiled.fast_path import has_room, join, serve
from sim.compiled.jit import cold, entry
from sim.compiled.pointers import by_reference
from sim.compiled.queueing import abandon, admit, complete, kill, settle
from sim.compiled.records import NONE, Clock, Rngs, Rule, Stop, World


@entry
def run_events(arrays: World, rngs: Rngs, until: float, completions: int, budget: int) -> int:
    """Run to a time or a count of completions, for `budget` events at most. Returns a Stop.

    A batch that an event sets off is delivered on the next turn of the loop. If its station's
    ring is too small, it stays in `run` while the caller makes room.
    """
    world = by_reference(arrays)
    arrivals, services, changes = rngs
    run, tree = world.run[0], world.tree
    now, last_event = run.now, run.events + budget
    if not run.started:
        _start(world, len(arrays.pools), len(arrays.modulators), len(arrays.sources), rngs)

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
                admit(world, run.target, run.size, run.fresh, now, services)
            run.size = 0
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
            emit(world, world.sources[clock.owner], now, arrivals)
            if run.size == 1 and run.rule == Rule.JOIN and has_room(world.stations[run.target]):
                join(world, run.target, now, 0.0, now, services)
                world.sums[run.system].admitted += 1
                run.size = 0
        elif clock.kind == Clock.BREAKDOWNS:
            change_servers(world, world.pools[clock.owner], now, changes)
        elif clock.kind == Clock.ENVIRONMENT:
            change_phase(world, world.modulators[clock.owner], now, changes)
        else:
            abandon(world, clock.owner, now, services)


@entry
def account_all(arrays: World) -> None:
    """Bring every station's integrals up to the present."""
    for index in range(len(arrays.stations)):
        account(by_reference(arrays), index, arrays.run[0].now)


@cold
def _start(world: World, pools: int, modulators: int, sources: int, rngs: Rngs) -> None:
    arrivals, _, rng = rngs
    run = world.run[0]
    run.started, now = True, run.now
    for number in range(pools):
        pool = world.pools[number]
        count = world.stations[pool.station].servers if pool.individual else 0
        for index in range(pool.server, pool.server + count):
            server = world.servers[index]
            server.life = lifetime(world, server.failure_time, rng)
            if server.broken:
                break_server(world, pool, index, rng)
        review(world, pool, now, rng)
        plan_change(world, pool, now, rng)
    for index in range(modulators):
        if world.modulators[index].clock != NONE:
            schedule_environment(world, world.modulators[index], now, rng)
    for index in range(sources):
        schedule_source(world, world.sources[index], now, arrivals)
    for index in range(run.stations):
        set_service_rate(world, touch(world, index, now))
