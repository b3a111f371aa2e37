"""The fast path for the commonest events: one job arrives at, or is served by, a simple station.

Such a station serves jobs singly and in order of arrival, at identical servers with one rate or at
one reliable server with any service time. It has no blocking, reneging or signals, and no log.

These functions do what `admit`, `complete` and `settle` would, with the same random numbers.
"""

import math

from sim.compiled.accounting import count_response, count_served, set_clock
from sim.compiled.draws import after, duration, pick
from sim.compiled.fcfs.accounting import account
from sim.compiled.fcfs.rings import move, slot, transit
from sim.compiled.jit import hot
from sim.compiled.records import NONE, Record, Rng, Rule, World


@hot
def has_room(station: Record) -> bool:
    """Whether `join` can take one more job."""
    return station.fast_path & (station.count < min(station.capacity, station.mask + 1))  # type: ignore[no-any-return]


@hot
def join(world: World, index: int, born: float, waited: float, now: float, rng: Rng) -> None:
    station, sums = world.stations[index], world.sums[index]
    account(world, index, now)
    at = slot(station, station.count)
    job = world.jobs[at]
    job.born, job.waited_before, job.arrived, job.waited = born, waited, now, -now
    if world.run[0].detailed:
        world.details[at].ticket, world.details[at].work = sums.admitted, math.nan
    station.count += 1
    sums.admitted += 1
    if station.count <= station.operative:
        job.waited = 0.0
        _keep_busy(world, index, station.count, now, rng)
    else:
        sums.delayed += 1


@hot
def serve(world: World, index: int, now: float, rng: Rng) -> None:
    station, run = world.stations[index], world.run[0]
    account(world, index, now)
    route = world.routes[
        station.route + pick(world.numbers, station.routes_at, station.routes, rng)
    ]
    route.taken += 1
    at = slot(station, 0 if station.servers == 1 else int(rng.random() * station.serving))
    job = world.jobs[at]
    born, waited, response = job.born, job.waited_before + job.waited, now - job.arrived
    run.completions += 1
    count_served(world, index, station.time_offset, response, job.waited)

    if station.servers > 1:
        move(world, slot(station, 0), at)
    station.count -= 1
    station.head = (station.head + 1) * (station.count > 0)
    if station.count >= station.in_service:
        world.jobs[slot(station, station.in_service - 1)].waited += now
    _keep_busy(world, index, min(station.count, station.in_service), now, rng)

    if route.station == NONE:
        world.sums[run.system].served += 1
        count_response(world, run.system, run.system_time_offset, now - born, waited)
    elif has_room(world.stations[route.station]):
        join(world, route.station, born, waited, now, rng)
    else:
        job = world.jobs[transit(world, 0)]
        job.born, job.waited_before = born, waited
        run.target, run.size, run.rule, run.in_transit = route.station, 1, Rule.JOIN.value, True


@hot
def _keep_busy(world: World, index: int, servers: int, now: float, rng: Rng) -> None:
    station = world.stations[index]
    station.in_service = station.serving = servers
    if station.service_time == NONE or not servers:
        station.scheduled_rate = rate = servers * station.service_rate
        due = after(now, rate, rng)
    else:
        length = duration(world, station.service_time, rng)
        world.details[slot(station, 0)].work = due = now + length
    set_clock(world, index, due)
