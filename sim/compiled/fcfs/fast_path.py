"""The fast path for the commonest events: one job arrives at, or is served by, a simple station.

Such a station serves jobs singly and in order of arrival, at identical servers with one rate or at
one reliable server with any service time. It has no blocking, reneging or signals, and no log.

These functions do what `admit`, `complete` and `settle` would, with the same random numbers.
"""

import math

from sim.compiled.accounting import set_clock
from sim.compiled.draws import duration
from sim.compiled.fcfs.accounting import account, count_served
from sim.compiled.fcfs.rings import move, slot
from sim.compiled.fcfs.routing import random_route
from sim.compiled.intrinsics import select
from sim.compiled.jit import hot
from sim.compiled.records import NONE, Record, Rng, World


@hot
def has_room(station: Record) -> bool:
    """Whether `join` can take one more job."""
    return station.fast_path and station.count < station.room  # type: ignore[no-any-return]


@hot
def join(world: World, index: int, born: float, waited: float, now: float, rng: Rng) -> None:
    station, sums = world.stations[index], world.sums[index]
    present, at = station.count, slot(station, station.count)
    job, detailed = world.jobs[at], world.run[0].detailed
    account(world, index, station, now)
    station.count = present + 1
    job.born, job.waited_before, job.arrived, job.waited = born, waited, now, -now
    if detailed:
        world.details[at].ticket, world.details[at].work = sums.admitted, math.nan
    sums.admitted += 1
    if present < station.operative:
        job.waited = 0.0
        _keep_busy(world, index, station, present + 1, now, rng)
    else:
        sums.delayed += 1


@hot
def serve(world: World, index: int, now: float, rng: Rng) -> tuple[int, float, float]:
    """Returns where the job goes, when it was born and how long it has waited in all."""
    station, run = world.stations[index], world.run[0]
    route = world.routes[random_route(world, station, rng)]
    target, left, busy = route.station, station.count - 1, station.in_service
    at = first = slot(station, 0)
    if station.servers > 1:
        at = slot(station, int(rng.random() * busy))
    job = world.jobs[at]
    born, before, arrived, wait = job.born, job.waited_before, job.arrived, job.waited
    if station.servers > 1:
        move(world, first, at)
    world.jobs[slot(station, busy)].waited += now  # The next in line starts, if there is one.
    account(world, index, station, now)
    station.count, station.head = left, select(left > 0, station.head + 1, 0)
    _keep_busy(world, index, station, min(left, busy), now, rng)
    route.taken += 1
    run.completions += 1
    count_served(world, index, station, now - arrived, wait)
    return target, born, before + wait


@hot
def _keep_busy(
    world: World, index: int, station: Record, servers: int, now: float, rng: Rng
) -> None:
    station.in_service = station.serving = servers
    due = math.inf
    if station.service_time == NONE:
        station.scheduled_rate = rate = servers * station.service_rate
        due = now + rng.standard_exponential() / rate
    elif servers:
        length = duration(world, station.service_time, rng)
        world.details[slot(station, 0)].work = due = now + length
    set_clock(world, index, due)
