"""The event loop."""

from typing import Any

from sim.compiled.accounting import next_clock
from sim.compiled.arrivals import change_phase, fires
from sim.compiled.breakdowns import change_servers
from sim.compiled.draws import batch_size
from sim.compiled.general import fast_path
from sim.compiled.general.accounting import (
    account,
    account_servers,
    account_visit,
    add_waits_so_far,
    census_of,
)
from sim.compiled.general.admission import count_delayed, create_batch, deliver, retry
from sim.compiled.general.departures import complete, unblock
from sim.compiled.general.jit import cold, hot
from sim.compiled.general.origins import create
from sim.compiled.general.pool import first, is_empty, unlink
from sim.compiled.general.records import LET_IN, TRANSIT
from sim.compiled.general.regions import account_region, add_spell
from sim.compiled.general.removals import abandon, interrupt_jobs, kill
from sim.compiled.general.routing import choose, send
from sim.compiled.general.scheduling import settle
from sim.compiled.general.servers import change_shift, end_setup, schedule_roster
from sim.compiled.jit import entry
from sim.compiled.pointers import by_reference
from sim.compiled.records import NONE, Clock, Record, Rng, Rngs, Rule, Stop, World
from sim.compiled.start import copy_records, reset_shared, start_clocks


@entry
def run_events(arrays: Any, rngs: Rngs, until: float, completions: int, budget: int) -> int:
    """Run to a time or a count of completions, for `budget` events at most. Returns a Stop.

    Where the arrays are too small to go on, the caller makes room and calls again.
    """
    world = by_reference(arrays)
    run = world.run[0]
    last_event = run.events + budget
    if not run.started:
        start_clocks(world, len(arrays.pools), len(arrays.modulators), len(arrays.sources), rngs)
        for index in range(len(arrays.rosters)):
            schedule_roster(world, world.rosters[index])

    while _follow_through(world, len(arrays.log), run.now, rngs[1]):
        if run.completions >= completions:
            return Stop.GOAL.value
        if run.events >= last_event:
            return Stop.PAUSE.value
        # No event on the fast path has more than one completion.
        events = min(completions - run.completions, last_event - run.events)
        if not _advance(world, rngs, until, run.events + events):
            run.now = until
            return Stop.GOAL.value
    return Stop.NEEDS_ROOM.value


@hot
def _advance(world: World, rngs: Rngs, until: float, last_event: int) -> bool:
    """Take events for as long as the fast path can finish each. False if the next is too late."""
    arrivals, services, changes = rngs
    run = world.run[0]
    while run.events < last_event:
        now, index = next_clock(world)
        if now > until:
            return False
        run.events += 1
        run.now = now
        if index < run.stations:
            if not world.visits[world.stations[index].finisher_visit].fast_path:
                complete(world, index, now, services)
                break
            slot = fast_path.serve(world, index, now, services)
        elif index >= run.source_clocks:
            source = world.sources[index - run.source_clocks]
            if not fires(world, source, now, arrivals):
                continue
            slot = _emit(world, source, now, arrivals)
            if slot == NONE:
                break
        else:
            _ring(world, world.clocks[index], now, services, changes)
            break

        while slot != NONE:
            if not fast_path.arrive(world, slot, now, services):
                send(world, slot, world.jobs[slot].visit, 1)
                return True
            slot = NONE if is_empty(world, TRANSIT) else unlink(world, first(world, TRANSIT))
    return True


@cold
def _follow_through(world: World, log_size: int, now: float, rng: Rng) -> bool:
    """Take the steps that an event has set off, one at a time, so that nothing recurses.

    False if the arrays are too small for the next, which is then not begun.
    """
    run = world.run[0]
    while True:
        while run.unsettled:
            run.unsettled -= 1
            settle(world, world.unsettled[run.unsettled], now, rng)
        if run.arrived:
            count_delayed(world, now, rng)
        if run.logged * 2 > log_size:
            return False

        if run.size:
            if run.rule != Rule.JOIN:
                kill(world, run.target, now, rng)
            elif not create_batch(world, now):
                return False
            run.size, run.from_source = 0, False
        elif not is_empty(world, TRANSIT):
            if not deliver(world, now, rng):
                return False
        elif run.vacancies:
            unblock(world, now)
        elif not is_empty(world, LET_IN):
            slot = unlink(world, first(world, LET_IN))
            send(world, slot, world.jobs[slot].visit, 1)
        else:
            return True


@hot
def _emit(world: World, source: Record, now: float, rng: Rng) -> int:
    """Make and return a single job, which is in no list. Or else describe the batch in `run`."""
    run, target = world.run[0], world.targets[choose(world, source.route, rng)[1]]
    size = batch_size(world, world.streams[source.stream], rng)
    if size == 1 and source.rule == Rule.JOIN and run.vacant and not run.logging:
        run.numbered += 1
        return create(world, target.visit, run.numbered - 1, now)
    run.target = target.visit if source.rule == Rule.JOIN else target.station
    run.size, run.rule, run.from_source = size, source.rule, True
    run.job_class = world.routes[source.route].job_class
    return NONE


@cold
def _ring(world: World, clock: Record, now: float, services: Rng, changes: Rng) -> None:
    if clock.kind == Clock.BREAKDOWNS:
        pool = world.pools[clock.owner]
        interrupt_jobs(world, pool, now, services)
        account_servers(world, world.stations[pool.station], now)
        change_servers(world, pool, now, changes)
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
        account_servers(world, station, now)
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
