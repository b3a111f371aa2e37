"""The event loop."""

from typing import Any

from sim.compiled.arrivals import change_phase, fires
from sim.compiled.breakdowns import change_servers
from sim.compiled.draws import batch_size
from sim.compiled.general.accounting import account, account_visit, add_waits_so_far, census_of
from sim.compiled.general.admission import count_delayed, create_batch, deliver, retry
from sim.compiled.general.departures import complete, unblock
from sim.compiled.general.pool import first, is_empty, unlink
from sim.compiled.general.records import LET_IN, TRANSIT
from sim.compiled.general.regions import account_region, add_spell
from sim.compiled.general.removals import abandon, interrupt_jobs, kill
from sim.compiled.general.routing import choose, send
from sim.compiled.general.scheduling import settle
from sim.compiled.general.servers import change_shift, end_setup, schedule_roster
from sim.compiled.jit import cold, entry, hot
from sim.compiled.pointers import by_reference
from sim.compiled.records import NONE, Clock, Record, Rng, Rngs, Rule, Stop, World
from sim.compiled.start import copy_records, reset_shared, start_clocks


@entry
def run_events(arrays: Any, rngs: Rngs, until: float, completions: int, budget: int) -> int:
    """Run to a time or a count of completions, for `budget` events at most. Returns a Stop.

    Whatever an event sets off takes further turns of this loop, so that nothing recurses. A step
    for which the arrays are too small is not begun: the caller makes room, and calls again.
    """
    world = by_reference(arrays)
    arrivals, services, changes = rngs
    run, tree = world.run[0], world.tree
    now, last_event = run.now, run.events + budget
    if not run.started:
        start_clocks(world, len(arrays.pools), len(arrays.modulators), len(arrays.sources), rngs)
        for index in range(len(arrays.rosters)):
            schedule_roster(world, world.rosters[index])

    while True:
        while run.unsettled:
            run.unsettled -= 1
            settle(world, world.unsettled[run.unsettled], now, services)
        if run.arrived:
            count_delayed(world, now, services)
        if run.logged * 2 > len(arrays.log):
            return Stop.NEEDS_ROOM.value

        if run.size:
            if run.rule != Rule.JOIN:
                kill(world, run.target, now, services)
            elif not create_batch(world, now):
                return Stop.NEEDS_ROOM.value
            run.size, run.from_source = 0, False
            if run.unsettled:
                continue
        if not is_empty(world, TRANSIT):
            if not deliver(world, now, services):
                return Stop.NEEDS_ROOM.value
            continue
        if run.vacancies:
            unblock(world, now)
            continue
        if not is_empty(world, LET_IN):
            slot = unlink(world, first(world, LET_IN))
            send(world, slot, world.jobs[slot].visit, 1)
            continue

        if tree[1].due > until or run.completions >= completions:
            run.now = now if run.completions >= completions else until
            return Stop.GOAL.value
        if run.events >= last_event:
            return Stop.PAUSE.value

        run.events += 1
        run.now = now = tree[1].due
        if tree[1].clock < run.stations:
            complete(world, tree[1].clock, now, services)
            continue
        clock = world.clocks[tree[1].clock]
        if clock.kind != Clock.SOURCE:
            _ring(world, clock, now, services, changes)
        elif fires(world, world.sources[clock.owner], now, arrivals):
            _send(world, world.sources[clock.owner], arrivals)


@hot
def _send(world: World, source: Record, rng: Rng) -> None:
    run, target = world.run[0], world.targets[choose(world, source.route, rng)[1]]
    run.target = target.visit if source.rule == Rule.JOIN else target.station
    run.rule, run.job_class, run.from_source = (
        source.rule,
        world.routes[source.route].job_class,
        True,
    )
    run.size = batch_size(world, world.streams[source.stream], rng)


@cold
def _ring(world: World, clock: Record, now: float, services: Rng, changes: Rng) -> None:
    if clock.kind == Clock.BREAKDOWNS:
        interrupt_jobs(world, world.pools[clock.owner], now, services)
        change_servers(world, world.pools[clock.owner], now, changes)
    elif clock.kind == Clock.ROSTER:
        change_shift(world, world.rosters[clock.owner], now)
    elif clock.kind == Clock.SETUP:
        end_setup(world, clock.owner, now)
    elif clock.kind == Clock.PATIENCE:
        abandon(world, now, services)
    elif clock.kind == Clock.RETRY:
        retry(world, now, services)
    else:
        change_phase(world, world.modulators[clock.owner], now, changes)


@entry
def observe(arrays: Any, instant: Any) -> None:
    """Bring the integrals up to now, and add the present JOBS, EMPTY and FULL to `instant`."""
    world, now = by_reference(arrays), arrays.run[0].now
    for index in range(len(arrays.stations)):
        station = world.stations[index]
        account(world, station, now)
        instant[station.row].full += station.count == station.capacity
        if world.run[0].classes:
            instant[station.row].empty += station.count == 0
        for number in range(station.visit, station.visit + station.visits):
            visit = world.visits[number]
            account_visit(world, station, visit, now)
            add_waits_so_far(world, visit.jobs, now)
            instant[visit.row].jobs += visit.count
            instant[visit.row].empty += visit.count == 0
    for index in range(len(arrays.stations)):
        add_waits_so_far(world, world.stations[index].blocked, now)
    for row in range(len(arrays.census)):
        instant[row].jobs += census_of(world, row, now).jobs
    for number in range(len(arrays.regions)):
        add_spell(world, account_region(world, number, now), instant, 1.0)


@cold
def restart(arrays: Any, fresh: Any) -> None:
    """Back to time 0, with the pool and the heaps as large as they have grown."""
    reset_shared(arrays, fresh)
    copy_records(fresh.visits, arrays.visits)
    copy_records(fresh.jobs, arrays.jobs)
    copy_records(fresh.census, arrays.census)
    copy_records(fresh.regions, arrays.regions)
    copy_records(fresh.gates, arrays.gates)
    copy_records(fresh.rosters, arrays.rosters)
    for index in range(len(arrays.heaps)):
        arrays.heaps[index].size = 0
    for index in range(len(arrays.routes)):
        arrays.routes[index].turn = fresh.routes[index].turn
    run = arrays.run[0]
    run.free, run.unused, run.vacant = NONE, len(fresh.jobs), len(arrays.jobs) - len(fresh.jobs)
