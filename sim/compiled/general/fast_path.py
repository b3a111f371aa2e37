"""The fast path for the commonest events: one job moves from one simple place to another.

Such a job is served singly, and does not balk, renege, block or signal. There is no region and no
log. These functions do what `deliver`, `complete` and `settle` would, with the same random numbers.
"""

from sim.compiled.accounting import set_clock
from sim.compiled.general.accounting import account_queue, count_jobs
from sim.compiled.general.departures import count_departure
from sim.compiled.general.disciplines import first_line, join_line
from sim.compiled.general.forks import split_or_join
from sim.compiled.general.jit import hot
from sim.compiled.general.origins import leave_served
from sim.compiled.general.pool import unlink
from sim.compiled.general.records import Kind
from sim.compiled.general.routing import choose
from sim.compiled.general.scheduling import first_done, run_at, share_out
from sim.compiled.general.service import begin_service, end_service, join_station, stop_waiting
from sim.compiled.records import NONE, Record, Rng, World


@hot
def arrive(world: World, slot: int, now: float, rng: Rng) -> bool:
    """A job that is in no list comes where it is bound. False if the fast path cannot take it."""
    visit = world.visits[world.jobs[slot].visit]
    if not visit.fast_path:
        return False
    if visit.kind != Kind.STATION:
        if visit.tasks >= world.run[0].vacant:
            return False
        split_or_join(world, slot, now, rng)
        return True
    index = visit.station
    station, running = world.stations[index], world.heaps[index]
    if station.count >= running.limit or (station.preemptive and running.size >= station.places):
        return False

    account_queue(world, station, now)
    count_jobs(world, station, visit, 1, now)
    visit.admitted += 1
    join_station(world, station, visit, slot, now, rng)
    if running.size < station.places:
        begin_service(world, index, visit, slot, now, rng)
        _set_going(world, station, index, now)
    else:
        visit.delayed += 1
        join_line(world, station, visit, slot)
    return True


@hot
def serve(world: World, index: int, now: float, rng: Rng) -> int:
    """Returns the job, which is then in no list; or NONE if it has left the network."""
    station = world.stations[index]
    slot: int = station.finisher
    job, visit = world.jobs[slot], world.visits[station.finisher_visit]
    account_queue(world, station, now)
    end_service(world, index, visit, slot, now)
    unlink(world, slot)
    count_jobs(world, station, visit, -1, now)
    _, target = choose(world, visit.route, rng)
    if station.waiting:
        its_visit = first_line(world, station, station.visit, station.visits)
        following = its_visit.first_waiting
        stop_waiting(world, station, its_visit, following, now)
        begin_service(world, index, its_visit, following, now, rng)
    _set_going(world, station, index, now)
    count_departure(world, visit, job, now)
    if target == NONE:
        leave_served(world, slot, now)
        return NONE
    job.visit = world.targets[target].visit
    return slot


@hot
def _set_going(world: World, station: Record, index: int, now: float) -> None:
    running = world.heaps[index]
    if station.shares:
        share_out(station, running)
        run_at(world, index, station.share, now)
    else:
        station.in_service = running.size
        set_clock(world, index, first_done(world, station, running))
