"""After an event: who is in service at a station, and how fast."""

import math

from sim.compiled.accounting import set_clock
from sim.compiled.breakdowns import follow_busy_servers
from sim.compiled.draws import set_service_rate
from sim.compiled.general import heaps
from sim.compiled.general.accounting import touch
from sim.compiled.general.disciplines import comes_first, last_in_service, next_job
from sim.compiled.general.jit import cold, hot
from sim.compiled.general.servers import (
    assign_servers,
    match_servers,
    plan_setups,
    servers_at_hand,
    share_servers,
)
from sim.compiled.general.service import preempt, redraw, start, stop_waiting, virtual_time
from sim.compiled.records import NONE, Interrupted, Record, Rng, World
from sim.replication import NO_LIMIT


@hot
def settle(world: World, index: int, now: float, rng: Rng) -> None:
    """Give the servers to the jobs that come first, and set the station's clock."""
    station, running = world.stations[index], world.heaps[index]
    station.unsettled = False
    if station.modulated:
        _follow_phase(world, index, now, rng)
    station.at_hand = max(station.operative * station.multiplicity - station.held, 0)
    if station.staffed:
        station.at_hand = servers_at_hand(world, station)
    station.places = NO_LIMIT if station.shares and station.at_hand else station.at_hand
    if running.size > station.places:
        _make_way(world, index, station.places, now, rng)
    while station.waiting and (
        running.size < station.places or (station.preemptive and _overtakes(world, index, now, rng))
    ):
        slot = next_job(world, station, station.visit, station.visits, rng)
        visit = world.visits[world.jobs[slot].visit]
        stop_waiting(world, station, visit, slot, now)
        start(world, station, visit, slot, now, rng)
    share_out(station, running)
    speed = _settle_special(world, index, now, rng) if station.special else station.share
    run_at(world, index, speed, now)


@hot
def share_out(station: Record, running: Record) -> None:
    station.in_service = min(running.size, station.at_hand)
    station.share = (
        station.at_hand / max(running.size, station.at_hand, 1) if station.shares else 1.0
    )


@hot
def first_done(world: World, station: Record, running: Record) -> float:
    """The virtual time of a station's next completion. Its job is noted, to be found sooner."""
    if not running.size:
        return math.inf
    entry = heaps.entry_at(world, running, 0)
    station.finisher, station.finisher_visit = entry.job, world.jobs[entry.job].visit
    return entry.key  # type: ignore[no-any-return]


@hot
def run_at(world: World, index: int, speed: float, now: float) -> None:
    """Set the speed of every job in service, and the clock for the first to be done."""
    station, running = world.stations[index], world.heaps[index]
    due = first_done(world, station, running)
    if station.special or station.shares:  # Elsewhere, virtual time is the time itself.
        changes = speed != station.speed
        station.virtual_time = virtual_time(station, now) if changes else station.virtual_time
        station.anchor, station.speed = now if changes else station.anchor, speed
        due = max(station.anchor + (due - station.virtual_time) / speed, now) if speed else math.inf
    set_clock(world, index, due)


@cold
def _overtakes(world: World, index: int, now: float, rng: Rng) -> bool:
    """Pre-empt the last job in service, if one that waits comes before it."""
    station = world.stations[index]
    last = last_in_service(world, index, virtual_time(station, now), rng)
    best = next_job(world, station, station.visit, station.visits, rng)
    if last == NONE or not comes_first(station, world.jobs[best], world.jobs[last]):
        return False
    preempt(world, station, last, Interrupted.RESUME.value, now, rng)
    return True


@cold
def _make_way(world: World, index: int, places: int, now: float, rng: Rng) -> None:
    """There are fewer servers at hand than jobs in service."""
    station, running = world.stations[index], world.heaps[index]
    while running.size > places:
        if places:
            slot = last_in_service(world, index, virtual_time(station, now), rng)
        else:
            slot = heaps.entry_at(world, running, running.size - 1).job
        preempt(world, station, slot, Interrupted.RESUME.value, now, rng)


@cold
def _follow_phase(world: World, index: int, now: float, rng: Rng) -> None:
    station = world.stations[index]
    station.modulated = False
    for number in range(station.visit, station.visit + station.visits):
        visit = world.visits[number]
        set_service_rate(world, visit)
        visit.mean_service = 1 / visit.service_rate
    redraw(world, index, now, rng)


@cold
def _settle_special(world: World, index: int, now: float, rng: Rng) -> float:
    """The rest, for a station with more than the usual to see to. Returns each job's speed."""
    station = world.stations[index]
    if station.shares and station.staffed:
        share_servers(world, station)
    elif station.unassigned:
        assign_servers(world, index, now, rng)
    elif station.heterogeneous and not station.assigned:
        match_servers(world, index, now, rng)
    if station.setup_time != NONE:
        plan_setups(world, station, now, rng)
    if station.only_when_busy:
        follow_busy_servers(world, world.pools[station.pool], now, rng)
    if station.blocks and station.was_full != (station.count == station.capacity):
        _tell_feeders(world, station, now)
    if station.blockers:
        station.share = 0.0
    factor = world.numbers[station.speeds_at + min(max(station.count, 1), station.speeds) - 1]
    return station.share * factor  # type: ignore[no-any-return]


@hot
def _tell_feeders(world: World, station: Record, now: float) -> None:
    station.was_full = not station.was_full
    for link in range(station.feeders_at, station.feeders_at + station.feeders):
        touch(world, world.links[link], now).blockers += 1 if station.was_full else -1
