"""Queueing disciplines: which jobs are served, and how fast.

These functions mirror the methods of `sim.processes.disciplines.Discipline`, which defines them,
with a job known by its position in the ring. Each is written for first come, first served. Another
member of `Discipline` adds a branch on `station.discipline` to those in which it differs.
"""

from enum import IntEnum

from scenarios.model.station import Station
from sim.compiled.jit import hot
from sim.compiled.records import NONE, Record, Rng, World
from sim.compiled.rings import came_before, move, newest, reposition, slot


class Discipline(IntEnum):
    """Only FCFS stations can take the fast path, or the short branch of `settle`."""

    FCFS = 0


def discipline_at(station: Station) -> Discipline:
    return Discipline.FCFS


@hot
def add(world: World, station: Record, position: int) -> int:
    """Give a job that begins to wait its position in the line, and return that.

    A job that has arrived starts at the back, and a preempted one at the front.
    """
    target = position
    while target + 1 < station.count and came_before(world, station, target + 1, position):
        target += 1
    reposition(world, station, position, target)
    return target


@hot
def next_job(world: World, station: Record, rng: Rng) -> int:
    """The position of the waiting job that is served next."""
    return station.in_service  # type: ignore[no-any-return]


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


@hot
def max_in_service(station: Record) -> int:
    return station.operative  # type: ignore[no-any-return]


@hot
def victim(world: World, station: Record) -> int:
    """The position of a job in service that must be preempted now, or NONE."""
    if station.in_service > max_in_service(station):
        return newest(world, station, station.in_service)
    return NONE


@hot
def speed(world: World, station: Record) -> float:
    return 1.0
