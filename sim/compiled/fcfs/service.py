"""How a job takes a server, and leaves it."""

import math

from sim.compiled.draws import duration_for
from sim.compiled.fcfs.accounting import log
from sim.compiled.fcfs.rings import remove, reposition, requeue, slot
from sim.compiled.jit import cold, hot
from sim.compiled.records import NONE, Record, Rng, World
from sim.replication import EventKind


@hot
def start_service(world: World, station: Record, now: float, rng: Rng) -> None:
    """Give the next job a server: for timed service, the first one that is free."""
    detail = world.details[slot(station, station.in_service)]
    station.in_service += 1
    if station.patience_time != NONE:
        detail.patience -= now
    if station.service_time != NONE:
        if math.isnan(detail.work):
            detail.length = duration_for(world, station.service_time, detail.row, rng)
            detail.work = detail.length
        detail.server = NONE
        if station.pool != NONE and world.pools[station.pool].individual:
            server = world.pools[station.pool].server
            while world.servers[server].broken or world.servers[server].busy:
                server += 1
            world.servers[server].busy = True
            detail.server = server


@hot
def serve_first(world: World, station: Record, wanted: int, now: float) -> None:
    """Resume or pause service, so that the first `wanted` jobs are being served."""
    timed = station.service_time != NONE
    while station.serving < wanted:
        at = slot(station, station.serving)
        world.jobs[at].waited += now
        if timed:
            world.details[at].work += now
        station.serving += 1
    while station.serving > wanted:
        station.serving -= 1
        at = slot(station, station.serving)
        world.jobs[at].waited -= now
        if timed:
            world.details[at].work -= now


@cold
def preempt(world: World, station: Record, position: int, now: float) -> int:
    """Send a job from its server back to wait, and return its new position."""
    was_serving = station.serving
    serve_first(world, station, 0, now)
    _free_server(world, station, position)
    if station.patience_time != NONE:
        detail = world.details[slot(station, position)]
        detail.patience += now
        station.next_abandonment = min(station.next_abandonment, detail.patience)
    station.in_service -= 1
    reposition(world, station, position, station.in_service)
    position = requeue(world, station, station.in_service)
    serve_first(world, station, min(was_serving, station.in_service), now)
    return position


@hot
def withdraw(world: World, station: Record, position: int) -> None:
    """Take a job out of the station."""
    if station.special and position < station.in_service:
        _free_server(world, station, position)
    remove(world, station, position)


@cold
def discard(
    world: World, index: int, position: int, what: EventKind, batch: int, nth: int, present: int
) -> None:
    """Withdraw a job that is killed or reneges: the `nth` of a `batch` that found `present`."""
    station = world.stations[index]
    if world.run[0].logging:
        log(world, index, what, slot(station, position), batch, nth, present)
    if what == EventKind.KILL:
        world.sums[index].killed += 1
    else:
        world.sums[index].abandoned += 1
    withdraw(world, station, position)


@hot
def _free_server(world: World, station: Record, position: int) -> None:
    if station.service_time != NONE and station.pool != NONE:
        server = world.details[slot(station, position)].server
        if server != NONE:
            world.servers[server].busy = False
