"""The jobs at a station: where they lie, and how they move on and off its servers."""

import math

from sim.compiled.accounting import log
from sim.compiled.draws import duration_for
from sim.compiled.jit import cold, hot
from sim.compiled.records import NONE, Record, Rng, World
from sim.replication import Happening


@hot
def slot(station: Record, place: int) -> int:
    """Where the job at this place in the queue lies."""
    return station.base + ((station.head + place) & station.mask)  # type: ignore[no-any-return]


@hot
def transit(world: World, place: int) -> int:
    """Where a job lies between two stations."""
    return world.run[0].slots - 1 - place  # type: ignore[no-any-return]


@hot
def move(world: World, source: int, target: int) -> None:
    world.jobs[target] = world.jobs[source]
    if world.run[0].detailed:
        world.details[target] = world.details[source]


@hot
def remove(world: World, station: Record, place: int) -> None:
    """Take a job out of the ring. Waiting jobs keep their order; others, if it is `ordered`."""
    if place < station.held:
        if station.special:
            _vacate(world, station, place)
        station.serving -= place < station.serving
        station.held -= 1
        if not station.ordered:
            move(world, slot(station, 0), slot(station, place))
            place = 0
    elif place == station.count - 1:
        station.count -= 1
        return
    for later in range(place, 0, -1):
        move(world, slot(station, later - 1), slot(station, later))
    station.count -= 1
    # An empty ring starts again at its front, which is likely to be in the processor's cache.
    station.head = (station.head + 1) * (station.count > 0)


@hot
def _vacate(world: World, station: Record, place: int) -> None:
    if station.service_law != NONE and station.upkeep != NONE:
        server = world.details[slot(station, place)].server
        if server != NONE:
            world.servers[server].busy = False


@cold
def discard(
    world: World, index: int, place: int, what: Happening, batch: int, nth: int, present: int
) -> None:
    """Remove a job that is killed or gives up: the `nth` of a `batch` that found `present`."""
    station = world.stations[index]
    if world.run[0].logging:
        log(world, index, what, slot(station, place), batch, nth, present)
    if what == Happening.KILL:
        world.sums[index].killed += 1
    else:
        world.sums[index].abandoned += 1
    remove(world, station, place)


@hot
def serve_first(world: World, station: Record, wanted: int, now: float) -> None:
    """Start or pause service, so that the first `wanted` jobs are being served."""
    timed = station.service_law != NONE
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


@hot
def seat(world: World, station: Record, now: float, rng: Rng) -> None:
    """Give the first waiting job a server: for timed service, the first one that is free."""
    detail = world.details[slot(station, station.held)]
    station.held += 1
    if station.patience_law != NONE:
        detail.patience -= now
    if station.service_law != NONE:
        if math.isnan(detail.work):
            detail.length = duration_for(world, station.service_law, detail.row, rng)
            detail.work = detail.length
        detail.server = NONE
        if station.upkeep != NONE and world.upkeep[station.upkeep].individual:
            server = world.upkeep[station.upkeep].server
            while world.servers[server].broken or world.servers[server].busy:
                server += 1
            world.servers[server].busy = True
            detail.server = server


@cold
def unseat(world: World, station: Record, place: int, now: float) -> int:
    """Send a job from its server back to its place among those waiting, and return that place."""
    was_serving = station.serving
    serve_first(world, station, 0, now)
    _vacate(world, station, place)
    station.held -= 1
    spare = transit(world, 0)
    move(world, slot(station, place), spare)
    detail = world.details[spare]
    if station.patience_law != NONE:
        detail.patience += now
        station.next_abandonment = min(station.next_abandonment, detail.patience)
    while place + 1 < station.count and (
        place < station.held or _came_before(world, slot(station, place + 1), spare)
    ):
        move(world, slot(station, place + 1), slot(station, place))
        place += 1
    move(world, spare, slot(station, place))
    serve_first(world, station, min(was_serving, station.held), now)
    return place


@hot
def _came_before(world: World, one: int, other: int) -> bool:
    """Without details, the jobs of one batch are alike, and their order is of no account."""
    if world.run[0].detailed:
        return bool(world.details[one].ticket < world.details[other].ticket)
    return bool(world.jobs[one].arrived < world.jobs[other].arrived)


@cold
def newest(world: World, station: Record, among: int) -> int:
    """The place of the last to arrive, among so many jobs at the front."""
    place = among - 1
    if among <= station.servers:  # Further back, no job has been on a server to be reordered.
        for other in range(among - 2, -1, -1):
            if _came_before(world, slot(station, place), slot(station, other)):
                place = other
    return place
