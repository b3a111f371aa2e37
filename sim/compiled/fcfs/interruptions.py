"""What a failure does to the jobs in service."""

import math

from sim.compiled.breakdowns import Change
from sim.compiled.fcfs.accounting import account_servers, touch
from sim.compiled.fcfs.rings import slot
from sim.compiled.fcfs.service import discard, preempt
from sim.compiled.jit import cold, hot
from sim.compiled.records import NONE, Interrupted, Record, Rng, World
from sim.replication import EventKind


@hot
def interrupt_jobs(world: World, pool: Record, now: float, rng: Rng) -> None:
    """Call this just before a pool's next change."""
    station = touch(world, pool.station, now)
    account_servers(world, pool.station, now)
    if pool.next_change == Change.FAILURE:
        _interrupt(world, pool, _job_on(world, pool, pool.next_server, rng), now)
    elif pool.next_change == Change.GLOBAL_FAILURE:
        for position in range(station.in_service - 1, -1, -1):
            _interrupt(world, pool, position, now)


@hot
def _job_on(world: World, pool: Record, server: int, rng: Rng) -> int:
    """The position of the job on a failing server, or NONE if it is idle."""
    station = world.stations[pool.station]
    if station.service_time != NONE:
        for position in range(station.in_service):
            if world.details[slot(station, position)].server == server:
                return position
        return NONE
    if pool.individual:
        rank = 0
        for index in range(pool.server, server):
            rank += not world.servers[index].broken
    else:
        rank = int(rng.random() * (station.in_service if station.only_when_busy else pool.working))
    return rank if rank < station.in_service else NONE


@cold
def _interrupt(world: World, pool: Record, position: int, now: float) -> None:
    station = world.stations[pool.station]
    if position == NONE:
        return
    if pool.interrupted == Interrupted.LOST:
        discard(world, pool.station, position, EventKind.KILL, 1, 0, station.count)
    elif station.service_time != NONE:
        detail = world.details[slot(station, preempt(world, station, position, now))]
        if pool.interrupted == Interrupted.RESTART:
            detail.work = detail.length
        elif pool.interrupted == Interrupted.RESAMPLE:
            detail.work = math.nan
