"""Failures, repairs and halts.

Identical exponential servers are only counted, so an event costs the same however many there
are. Any others are `individual`: each has the time left until it fails or is repaired.
"""

import math
from enum import IntEnum

from sim.compiled.accounting import enter, set_clock
from sim.compiled.arrivals import modulate
from sim.compiled.draws import duration
from sim.compiled.jit import cold, hot
from sim.compiled.records import NONE, Policy, Record, Rng, World
from sim.inputs.servers import Halt


class Change(IntEnum):
    FAILURE = 0
    REPAIR = 1
    GLOBAL_FAILURE = 2
    GLOBAL_REPAIR = 3
    END_OF_HALT = 4


@cold
def change_servers(world: World, pool: Record, now: float, rng: Rng) -> None:
    """Make the change that was planned for now, and plan the next.

    The kernel has already touched the station, and interrupted any job whose server fails.
    """
    station = world.stations[pool.station]
    spell = now - pool.entered
    world.sums[pool.row].outage += (station.servers - station.operative) * spell * spell / 2
    _age(world, pool, now)
    change, halt = pool.next_change, Halt.NONE.value
    if change == Change.END_OF_HALT:
        pool.halted = False
    elif change == Change.REPAIR:
        _restore(world, pool, pool.next_server, rng)
    elif change == Change.FAILURE:
        break_server(world, pool, pool.next_server, rng)
        if pool.halts and pool.working:
            halt = _halt(world, pool, now, rng)
    else:
        _change_all(world, pool, change == Change.GLOBAL_FAILURE, rng)
    review(world, pool, now, rng)
    enter(world, pool, pool.broken + halt * pool.halt_stride, now)
    pool.planned_busy = NONE
    if not station.only_when_busy:  # Otherwise it waits until the jobs have been settled.
        plan_change(world, pool, now, rng)


@cold
def review(world: World, pool: Record, now: float, rng: Rng) -> None:
    """Tell the station, and whatever it modulates, how many servers are operative."""
    station = world.stations[pool.station]
    station.operative = 0 if pool.halted else pool.working
    modulate(world, world.modulators[pool.modulator], station.operative, now, rng)
    pool.broken = 0 if pool.individual else station.servers - pool.working
    if pool.individual:
        pool.tickets += station.servers  # Servers that fail together queue by number.
        _assign_crews(world, pool, station.servers, rng)
        total_rate, rank = 0.0, pool.server
        for index in range(pool.server, pool.server + station.servers):
            if world.servers[index].broken:
                pool.broken += world.servers[index].stride
            else:
                total_rate += world.servers[index].service_rate
                world.servers[rank].total_rate = total_rate
                rank += 1


@cold
def _assign_crews(world: World, pool: Record, count: int, rng: Rng) -> None:
    """Set every broken server's `repair_speed`."""
    broken, free = count - pool.working, pool.crews
    for index in range(pool.server, pool.server + count):
        server = world.servers[index]
        if server.broken:
            if broken <= pool.crews or pool.policy == Policy.SHARED:
                server.repair_speed = min(1.0, pool.crews / broken)
            elif pool.policy == Policy.PREEMPTIVE:
                server.repair_speed = 0.0
            free -= server.repair_speed > 0

    for _ in range(free if broken > pool.crews else 0):
        chosen, least = NONE, 0.0
        for index in range(pool.server, pool.server + count):
            server = world.servers[index]
            if server.broken and server.repair_speed == 0:
                if pool.policy == Policy.RANDOM:
                    key = rng.random()
                else:
                    key = float(server.ticket if pool.policy == Policy.FCFS else server.priority)
                if chosen == NONE or key < least:
                    chosen, least = index, key
        world.servers[chosen].repair_speed = 1.0


@cold
def follow_busy_servers(world: World, pool: Record, now: float, rng: Rng) -> None:
    """Plan again, at a station whose servers wear only while they are busy."""
    if pool.individual or pool.planned_busy != world.stations[pool.station].in_service:
        _age(world, pool, now)
        plan_change(world, pool, now, rng)


@cold
def plan_change(world: World, pool: Record, now: float, rng: Rng) -> None:
    """Find the next change, by a race among all that are under way."""
    station = world.stations[pool.station]
    pool.planned_busy = station.in_service
    if pool.halted:
        return
    working, broken = pool.working, station.servers - pool.working
    exposed = station.in_service if station.only_when_busy else working
    failing = 0.0 if pool.individual else pool.failure_rate * exposed
    repairing = 0.0 if pool.individual else pool.repair_rate * min(broken, pool.crews)
    all_failing = pool.global_failure_rate if working else 0.0
    total = failing + repairing + all_failing + (pool.global_repair_rate if broken else 0.0)

    delay = math.inf
    if total > 0:
        delay, point = rng.standard_exponential() / total, rng.random() * total
        passed = (point >= failing) + (point >= failing + repairing)
        pool.next_change = passed + (point >= failing + repairing + all_failing)
    if pool.individual:
        delay = _race_servers(world, pool, delay)
    set_clock(world, pool.clock, now + max(delay, 0.0))


@hot
def _race_servers(world: World, pool: Record, delay: float) -> float:
    station, rank = world.stations[pool.station], 0
    for index in range(pool.server, pool.server + station.servers):
        server = world.servers[index]
        if server.broken:
            left = server.repair / server.repair_speed if server.repair_speed else math.inf
        else:
            busy = server.busy if pool.assigned else rank < station.in_service
            server.wearing = busy or not station.only_when_busy
            left = server.life if server.wearing else math.inf
            rank += 1
        if left < delay or (
            left == delay < math.inf and server.broken and pool.next_change == Change.FAILURE
        ):
            delay, pool.next_server = left, index
            pool.next_change = Change.REPAIR.value if server.broken else Change.FAILURE.value
    return delay


@cold
def _age(world: World, pool: Record, now: float) -> None:
    elapsed, pool.since = now - pool.since, now
    if pool.individual and not pool.halted:
        for index in range(pool.server, pool.server + world.stations[pool.station].servers):
            server = world.servers[index]
            if server.broken:
                server.repair -= elapsed * server.repair_speed
            elif server.wearing:
                server.life -= elapsed


@cold
def lifetime(world: World, distribution: int, rng: Rng) -> float:
    return math.inf if distribution == NONE else duration(world, distribution, rng)


@cold
def break_server(world: World, pool: Record, index: int, rng: Rng) -> None:
    pool.working -= 1
    if pool.individual:
        server = world.servers[index]
        server.broken, server.repair_speed = True, 0.0
        server.repair = lifetime(world, server.repair_time, rng)
        server.ticket = pool.tickets + server.number


@hot
def _restore(world: World, pool: Record, index: int, rng: Rng) -> None:
    pool.working += 1
    if pool.individual:
        server = world.servers[index]
        server.broken, server.repair_speed = False, 0.0
        server.life = lifetime(world, server.failure_time, rng)


@hot
def _change_all(world: World, pool: Record, failing: bool, rng: Rng) -> None:
    station = world.stations[pool.station]
    if pool.individual:
        for index in range(pool.server, pool.server + station.servers):
            if failing and not world.servers[index].broken:
                break_server(world, pool, index, rng)
            elif not failing and world.servers[index].broken:
                _restore(world, pool, index, rng)
    pool.working = 0 if failing else station.servers


@hot
def _halt(world: World, pool: Record, now: float, rng: Rng) -> int:
    covered = rng.random() < pool.coverage
    distribution = pool.reconfiguration_time if covered else pool.reboot_time
    pool.halted, pool.next_change = True, Change.END_OF_HALT.value
    set_clock(world, pool.clock, now + lifetime(world, distribution, rng))
    return Halt.RECONFIGURATION.value if covered else Halt.REBOOT.value
