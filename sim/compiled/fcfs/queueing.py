"""What happens to jobs at a station: arrival, service, killing and reneging."""

import math

from sim.compiled.accounting import set_clock
from sim.compiled.breakdowns import follow_busy_servers
from sim.compiled.draws import after, duration_for, service_batch_size, set_service_rate
from sim.compiled.fcfs.accounting import count_departure, count_served, log, touch
from sim.compiled.fcfs.rings import move, newest, slot, transit
from sim.compiled.fcfs.routing import random_route
from sim.compiled.fcfs.service import discard, preempt, serve_first, start_service, withdraw
from sim.compiled.handlers import handler
from sim.compiled.jit import cold, hot
from sim.compiled.records import NONE, Record, Rng, Rule, World
from sim.replication import EventKind


@hot
def admit(world: World, index: int, size: int, fresh: bool, now: float, rng: Rng) -> None:
    """A batch arrives: from outside if `fresh`, else from transit. What does not fit is lost."""
    station, run = touch(world, index, now), world.run[0]
    sums, system = world.sums[index], world.sums[run.system]
    present = station.count
    taken = min(size, station.capacity - present)
    for nth in range(taken):
        at = slot(station, present + nth)
        job = world.jobs[at]
        if fresh:
            job.born, job.waited_before = now, 0.0
        else:
            move(world, transit(world, nth), at)
        job.arrived, job.waited = now, -now
        if run.detailed:
            world.details[at].ticket = sums.admitted + nth
            _fill_in_details(world, station, at, fresh, now, rng)
            if run.logging:
                log(world, index, EventKind.ARRIVAL, at, taken, nth, present)
    station.count += taken
    sums.admitted += taken
    stopped = station.blockers or (station.blocks_itself and station.count == station.capacity)
    sums.delayed += taken if stopped else min(taken, max(station.count - station.operative, 0))
    system.admitted += taken * fresh
    if taken < size:
        sums.lost += size - taken
        system.lost += (size - taken) * fresh
        if run.logging:
            log(world, index, EventKind.LOSS, NONE, size - taken, 0, present)


@hot
def _fill_in_details(
    world: World, station: Record, at: int, fresh: bool, now: float, rng: Rng
) -> None:
    detail, run = world.details[at], world.run[0]
    detail.work = math.nan
    if fresh:
        detail.number, detail.row = run.numbered, run.row
        run.numbered += 1
    if station.patience_time != NONE:
        detail.patience = now + duration_for(world, station.patience_time, detail.row, rng)
        station.next_abandonment = min(station.next_abandonment, detail.patience)


@handler
def complete(world: World, index: int, now: float, rng: Rng) -> None:
    """A server finishes its job, and takes the rest of its batch from those that wait."""
    station, run = touch(world, index, now), world.run[0]
    station.scheduled_rate = -1.0
    present = station.count
    size = min(service_batch_size(world, station, rng), present - station.in_service + 1)
    choice = random_route(world, station, rng) - station.route
    route = world.routes[station.route + choice]
    route.taken += 1
    leaves = (route.station == NONE) | (route.rule != Rule.JOIN)

    alone = station.servers == 1 and station.serving == 1
    position = 0 if alone else _finisher(world, station, rng)
    for nth in range(size):
        if nth:
            position = station.in_service
        at = slot(station, position)
        job = world.jobs[at]
        response, wait = now - job.arrived, job.waited + now if nth else job.waited
        count_served(world, index, station, response, wait)
        job.waited_before += wait
        if run.logging:
            log(world, index, EventKind.SERVICE, at, size, nth, present).route = choice
        if leaves:
            count_departure(world, now - job.born, job.waited_before)
        else:
            move(world, at, transit(world, nth))
        withdraw(world, station, position)
    run.completions += size
    if route.station != NONE:
        run.target, run.size, run.rule, run.in_transit = route.station, size, route.rule, True


@hot
def _finisher(world: World, station: Record, rng: Rng) -> int:
    """The position of the job that is done, among several in service."""
    if station.service_time != NONE:
        return _soonest(world, station)
    if not station.heterogeneous:
        return int(rng.random() * station.serving)
    first = world.pools[station.pool].server
    point = rng.random() * world.servers[first + station.serving - 1].total_rate
    position = 0
    while world.servers[first + position].total_rate <= point:
        position += 1
    return position


@hot
def _soonest(world: World, station: Record) -> int:
    best = 0
    for position in range(1, station.serving):
        if world.details[slot(station, position)].work < world.details[slot(station, best)].work:
            best = position
    return best


@handler
def kill(world: World, index: int, rule: int, size: int, now: float, rng: Rng) -> None:
    """A negative batch arrives."""
    station = touch(world, index, now)
    present, waiting = station.count, station.count - station.in_service
    if rule == Rule.HEAD:
        server = int(rng.random() * station.servers)
        victims = min(size, waiting + 1) if server < station.in_service else 0
    else:
        server = NONE
        victims = min(size, present if rule == Rule.TAIL else waiting)
    for nth in range(victims):
        if rule == Rule.HEAD:
            position = station.in_service if nth else server
        elif rule == Rule.TAIL:
            position = newest(world, station, station.count)
        else:
            position = station.count - 1
        discard(world, index, position, EventKind.KILL, victims, nth, present)


@handler
def abandon(world: World, index: int, now: float, rng: Rng) -> None:
    """A waiting job reneges. With deadlines, the one that was due may since have begun service."""
    station = touch(world, index, now)
    reneging = NONE
    if station.patience_time == NONE:
        reneging = station.in_service + int(rng.random() * (station.count - station.in_service))
    else:
        station.next_abandonment = math.inf
        for position in range(station.in_service, station.count):
            deadline = world.details[slot(station, position)].patience
            if deadline <= now and reneging == NONE:
                reneging = position
            else:
                station.next_abandonment = min(station.next_abandonment, deadline)
    if reneging != NONE:
        discard(world, index, reneging, EventKind.ABANDONMENT, 1, 0, station.count)


@hot
def settle(world: World, index: int, now: float, rng: Rng) -> None:
    """After an event, put jobs on the free servers and set the station's clocks."""
    station = world.stations[index]
    station.unsettled = False
    if station.modulated:
        station.modulated = False
        set_service_rate(world, station)
    if station.special:
        rate = settle_special(world, index, now, rng)
    else:
        busy = min(station.count, station.operative)
        while station.in_service > busy:
            preempt(world, station, newest(world, station, station.in_service), now)
        if station.in_service < busy:  # As on the fast path, even if the rate stays at 0.
            station.scheduled_rate = -1.0
        station.in_service = busy
        serve_first(world, station, busy, now)
        rate = busy * station.service_rate

    if station.service_time != NONE:
        due = math.inf
        if station.serving:
            due = max(world.details[slot(station, _soonest(world, station))].work, now)
    elif rate != station.scheduled_rate:
        station.scheduled_rate = rate
        due = now + rng.standard_exponential() / rate
    else:
        return
    set_clock(world, index, due)


@handler
def settle_special(world: World, index: int, now: float, rng: Rng) -> float:
    """The same for a station with more than the usual to see to. Returns its service rate."""
    station = world.stations[index]
    busy = min(station.count, station.operative)
    while station.in_service < busy:
        start_service(world, station, now, rng)
    while station.in_service > busy:
        preempt(world, station, newest(world, station, station.in_service), now)
    serve_first(world, station, 0 if station.blockers else busy, now)

    if station.blocks and station.was_full != (station.count == station.capacity):
        _tell_feeders(world, station, now)
    if station.only_when_busy:
        follow_busy_servers(world, world.pools[station.pool], now, rng)
    if station.patience_clock != NONE:
        due = max(station.next_abandonment, now)
        if station.patience_time == NONE:
            due = after(now, station.patience_rate * (station.count - busy), rng)
        set_clock(world, station.patience_clock, due)

    rate: float = station.serving * station.service_rate
    if station.heterogeneous and station.serving:
        rate = world.servers[world.pools[station.pool].server + busy - 1].total_rate
    return rate


@cold
def _tell_feeders(world: World, station: Record, now: float) -> None:
    station.was_full = not station.was_full
    for link in range(station.feeders_at, station.feeders_at + station.feeders):
        touch(world, world.links[link], now).blockers += 1 if station.was_full else -1
