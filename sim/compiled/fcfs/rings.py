"""Where the jobs of a station lie: in a ring, those in service first and then those that wait."""

from sim.compiled.jit import cold, hot
from sim.compiled.records import Record, World


@hot
def slot(station: Record, position: int) -> int:
    """Where the job at this position in the queue lies."""
    return station.base + ((station.head + position) & station.mask)  # type: ignore[no-any-return]


@hot
def transit(world: World, nth: int) -> int:
    """Where the `nth` job of a batch lies between two stations. The last slot is a spare."""
    return world.run[0].slots - 2 - nth  # type: ignore[no-any-return]


@hot
def move(world: World, source: int, target: int) -> None:
    world.jobs[target] = world.jobs[source]
    if world.run[0].detailed:
        world.details[target] = world.details[source]


@cold
def reposition(world: World, station: Record, origin: int, target: int) -> None:
    """Move a job to another position. Those in between keep their order."""
    spare, step = world.run[0].slots - 1, 1 if origin < target else -1
    move(world, slot(station, origin), spare)
    for position in range(origin, target, step):
        move(world, slot(station, position + step), slot(station, position))
    move(world, spare, slot(station, target))


@hot
def came_before(world: World, station: Record, position: int, other: int) -> bool:
    """Without details, the jobs of one batch are alike, and their order is of no account."""
    one, two = slot(station, position), slot(station, other)
    if world.run[0].detailed:
        return bool(world.details[one].ticket < world.details[two].ticket)
    return bool(world.jobs[one].arrived < world.jobs[two].arrived)


@cold
def newest(world: World, station: Record, among: int) -> int:
    """The position of the last to arrive, among so many jobs at the front."""
    position = among - 1
    if among <= station.servers:  # Further back, no job has been on a server to be reordered.
        for other in range(among - 2, -1, -1):
            if came_before(world, station, position, other):
                position = other
    return position


@hot
def requeue(world: World, station: Record, position: int) -> int:
    """Move a preempted job back from the front of the line to its turn, and return that."""
    target = position
    while target + 1 < station.count and came_before(world, station, target + 1, position):
        target += 1
    reposition(world, station, position, target)
    return target


@hot
def remove(world: World, station: Record, position: int) -> None:
    """Take a job out of the ring. Waiting jobs keep their order; others, if it is `ordered`."""
    if position < station.in_service:
        station.serving -= position < station.serving
        station.in_service -= 1
        if not station.ordered:
            move(world, slot(station, 0), slot(station, position))
            position = 0
    elif position == station.count - 1:
        station.count -= 1
        return
    for later in range(position, 0, -1):
        move(world, slot(station, later - 1), slot(station, later))
    station.count -= 1
    # An empty ring starts again at its front, which is likely to be in the processor's cache.
    station.head = (station.head + 1) * (station.count > 0)
