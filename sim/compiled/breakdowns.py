"""Failures, repairs and halts.

Identical exponential servers are only counted, so an event costs the same however many there
are. Any others are `individual`: each has the time left until it fails or is repaired.
"""

import math
from enum import IntEnum

from sim.compiled.accounting import enter, set_clock, touch
from sim.compiled.arrivals import modulate
from sim.compiled.crews import assign_crews
from sim.compiled.draws import duration
from sim.compiled.jit import cold, hot
from sim.compiled.records import NONE, Interrupted, Record, Rng, World
from sim.compiled.rings import discard, slot, unseat
from sim.inputs.servers import Halt
from sim.replication import Happening


class Change(IntEnum):
    FAILURE = 0
    REPAIR = 1
    GLOBAL_FAILURE = 2
    GLOBAL_REPAIR = 3
    END_OF_HALT = 4


@cold
def change_servers(world: World, upkeep: Record, now: float, rng: Rng) -> None:
    """Make the change that was planned for now, and plan the next."""
    station = touch(world, upkeep.station, now)
    spell = now - upkeep.since
    world.sums[upkeep.station].outage += (station.servers - station.operative) * spell * spell / 2
    _age(world, upkeep, now)
    change, halt = upkeep.next_change, Halt.NONE.value
    if change == Change.END_OF_HALT:
        upkeep.halted = False
    elif change == Change.REPAIR:
        _restore(world, upkeep, upkeep.next_server, rng)
    elif change == Change.FAILURE:
        _interrupt(world, upkeep, _job_on(world, upkeep, upkeep.next_server, rng), now)
        break_server(world, upkeep, upkeep.next_server, rng)
        if upkeep.halts and upkeep.working:
            halt = _halt(world, upkeep, now, rng)
    else:
        _change_all(world, upkeep, change == Change.GLOBAL_FAILURE, now, rng)
    review(world, upkeep, now, rng)
    enter(world, upkeep, upkeep.broken + halt * upkeep.halt_stride, now)
    upkeep.planned_busy = NONE
    if not station.only_when_busy:  # Otherwise it waits until the jobs have been settled.
        plan_change(world, upkeep, now, rng)


@cold
def review(world: World, upkeep: Record, now: float, rng: Rng) -> None:
    """Tell the station, and whatever it modulates, how many servers are operative."""
    station = world.stations[upkeep.station]
    station.operative = 0 if upkeep.halted else upkeep.working
    modulate(world, world.modulators[upkeep.modulator], station.operative, now, rng)
    upkeep.broken = 0 if upkeep.individual else station.servers - upkeep.working
    if upkeep.individual:
        upkeep.tickets += station.servers  # Servers that fail together queue by number.
        assign_crews(world.servers, upkeep, station.servers, rng)
        pace, rank = 0.0, upkeep.server
        for index in range(upkeep.server, upkeep.server + station.servers):
            if world.servers[index].broken:
                upkeep.broken += world.servers[index].stride
            else:
                pace += world.servers[index].service_rate
                world.servers[rank].pace = pace
                rank += 1


@cold
def follow_busy_servers(world: World, upkeep: Record, now: float, rng: Rng) -> None:
    """Plan again, at a station whose servers wear only while they are busy."""
    if upkeep.individual or upkeep.planned_busy != world.stations[upkeep.station].held:
        _age(world, upkeep, now)
        plan_change(world, upkeep, now, rng)


@cold
def plan_change(world: World, upkeep: Record, now: float, rng: Rng) -> None:
    """Find the next change, by a race among all that are under way."""
    station = world.stations[upkeep.station]
    upkeep.planned_busy = station.held
    if upkeep.halted:
        return
    working, broken = upkeep.working, station.servers - upkeep.working
    exposed = station.held if station.only_when_busy else working
    failing = 0.0 if upkeep.individual else upkeep.failure_rate * exposed
    repairing = 0.0 if upkeep.individual else upkeep.repair_rate * min(broken, upkeep.crews)
    all_failing = upkeep.global_failure_rate * (working > 0)
    total = failing + repairing + all_failing + upkeep.global_repair_rate * (broken > 0)

    delay = math.inf
    if total > 0:
        delay, point = rng.standard_exponential() / total, rng.random() * total
        passed = (point >= failing) + (point >= failing + repairing)
        upkeep.next_change = passed + (point >= failing + repairing + all_failing)
    if upkeep.individual:
        delay = _race_servers(world, upkeep, delay)
    set_clock(world, upkeep.clock, now + max(delay, 0.0))


@hot
def _race_servers(world: World, upkeep: Record, delay: float) -> float:
    station, rank = world.stations[upkeep.station], 0
    for index in range(upkeep.server, upkeep.server + station.servers):
        server = world.servers[index]
        if server.broken:
            left = server.repair / server.repair_speed if server.repair_speed else math.inf
        else:
            busy = server.busy if station.service_law != NONE else rank < station.held
            server.wearing = busy or not station.only_when_busy
            left = server.life if server.wearing else math.inf
            rank += 1
        if left < delay or (
            left == delay < math.inf and server.broken and upkeep.next_change == Change.FAILURE
        ):
            delay, upkeep.next_server = left, index
            upkeep.next_change = Change.REPAIR.value if server.broken else Change.FAILURE.value
    return delay


@cold
def _age(world: World, upkeep: Record, now: float) -> None:
    elapsed, upkeep.since = now - upkeep.since, now
    if upkeep.individual and not upkeep.halted:
        for index in range(upkeep.server, upkeep.server + world.stations[upkeep.station].servers):
            server = world.servers[index]
            if server.broken:
                server.repair -= elapsed * server.repair_speed
            elif server.wearing:
                server.life -= elapsed


@cold
def lifetime(world: World, law: int, rng: Rng) -> float:
    return math.inf if law == NONE else duration(world, law, rng)


@cold
def break_server(world: World, upkeep: Record, index: int, rng: Rng) -> None:
    upkeep.working -= 1
    if upkeep.individual:
        server = world.servers[index]
        server.broken, server.repair_speed = True, 0.0
        server.repair = lifetime(world, server.repair_law, rng)
        server.ticket = upkeep.tickets + server.number


@hot
def _restore(world: World, upkeep: Record, index: int, rng: Rng) -> None:
    upkeep.working += 1
    if upkeep.individual:
        server = world.servers[index]
        server.broken, server.repair_speed = False, 0.0
        server.life = lifetime(world, server.failure_law, rng)


@hot
def _change_all(world: World, upkeep: Record, failing: bool, now: float, rng: Rng) -> None:
    station = world.stations[upkeep.station]
    if failing:
        for place in range(station.held - 1, -1, -1):
            _interrupt(world, upkeep, place, now)
    for index in range(upkeep.server, upkeep.server + station.servers * upkeep.individual):
        if failing and not world.servers[index].broken:
            break_server(world, upkeep, index, rng)
        elif not failing and world.servers[index].broken:
            _restore(world, upkeep, index, rng)
    upkeep.working = 0 if failing else station.servers


@hot
def _halt(world: World, upkeep: Record, now: float, rng: Rng) -> int:
    covered = rng.random() < upkeep.coverage
    law = upkeep.reconfiguration_law if covered else upkeep.reboot_law
    upkeep.halted, upkeep.next_change = True, Change.END_OF_HALT.value
    set_clock(world, upkeep.clock, now + lifetime(world, law, rng))
    return Halt.RECONFIGURATION.value if covered else Halt.REBOOT.value


@hot
def _job_on(world: World, upkeep: Record, server: int, rng: Rng) -> int:
    """The place of the job on a failing server, or NONE if it is idle."""
    station = world.stations[upkeep.station]
    if station.service_law != NONE:
        for place in range(station.held):
            if world.details[slot(station, place)].server == server:
                return place
        return NONE
    if upkeep.individual:
        rank = 0
        for index in range(upkeep.server, server):
            rank += not world.servers[index].broken
    else:
        rank = int(rng.random() * (station.held if station.only_when_busy else upkeep.working))
    return rank if rank < station.held else NONE


@cold
def _interrupt(world: World, upkeep: Record, place: int, now: float) -> None:
    station = world.stations[upkeep.station]
    if place == NONE:
        return
    if upkeep.interrupted == Interrupted.LOST:
        discard(world, upkeep.station, place, Happening.KILL, 1, 0, station.count)
    elif station.service_law != NONE:
        detail = world.details[slot(station, unseat(world, station, place, now))]
        if upkeep.interrupted == Interrupted.RESTART:
            detail.work = detail.length
        elif upkeep.interrupted == Interrupted.RESAMPLE:
            detail.work = math.nan
