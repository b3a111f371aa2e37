"""The integrals over time, and the log.

An event costs the same however many classes there are. A station keeps the service that a job would
have had since time 0, and a job's share is the difference between that at its start and its end.
"""

from sim.compiled.accounting import level_bin, new_record, unsettle
from sim.compiled.jit import cold, hot
from sim.compiled.records import NONE, Record, World
from sim.replication import EventKind


@hot
def account(world: World, station: Record, now: float) -> None:
    """Bring a station's integrals for all classes together up to now."""
    sums, run = world.sums[station.row], world.run[0]
    elapsed, station.since = now - station.since, now
    station.attained += elapsed * station.share
    if station.blockers:
        station.stopped += elapsed
    if station.count == station.capacity:
        sums.full += elapsed
    sums.operative += elapsed * station.operative
    if run.classes:  # Otherwise its one visit has the same row.
        world.levels[station.row * run.level_bins + level_bin(run, station.count)] += elapsed


@hot
def touch(world: World, index: int, now: float) -> Record:
    """Call this before changing a station. It is settled once the event is over."""
    account(world, world.stations[index], now)
    return unsettle(world, index)


@hot
def count_jobs(world: World, station: Record, visit: Record, change: int, now: float) -> None:
    """So many jobs join a visit, or leave it. They do so as jobs that are not being served."""
    run = world.run[0]
    elapsed, visit.since = now - visit.since, now
    world.sums[visit.row].jobs += elapsed * visit.count
    world.levels[visit.row * run.level_bins + level_bin(run, visit.count)] += elapsed
    visit.waiting_time -= change * now
    visit.count += change
    station.count += change


@hot
def count_in_service(station: Record, visit: Record, job: Record, change: int, now: float) -> None:
    """A job takes a server, or gives it up. It goes on waiting while the station is blocked."""
    unblocked_time = change * (now - station.stopped)
    job.waited += unblocked_time
    visit.waiting_time += unblocked_time
    visit.busy_time -= change * station.attained
    visit.in_service += change
    job.in_service = change > 0


@hot
def flush_spells(world: World, station: Record, visit: Record, now: float) -> None:
    """Add a visit's time in service and in waiting to its sums, as if every spell began anew."""
    count_jobs(world, station, visit, 0, now)
    busy = visit.in_service * station.attained
    waiting = (visit.count - visit.in_service) * now + visit.in_service * station.stopped
    sums = world.sums[visit.row]
    sums.serving += visit.busy_time + busy
    sums.waiting += visit.waiting_time + waiting
    visit.busy_time, visit.waiting_time = -busy, -waiting


@hot
def census_of(world: World, row: int, now: float) -> Record:
    """A row's census, with its integrals up to date, so that it can be changed."""
    census, sums = world.census[row], world.sums[row]
    elapsed, census.since = now - census.since, now
    sums.jobs += elapsed * census.jobs
    sums.retrying += elapsed * census.retrying
    return census


@hot
def add_wait(world: World, job: Record, wait: float) -> None:
    """A task's waits count in the system only if it comes to decide what becomes of its job."""
    job.waited_before += wait
    if job.family == NONE:
        world.sums[job.origin].waiting += wait


@cold
def log(
    world: World, visit: Record, what: int, slot: int, batch: int, position: int, present: int
) -> Record:
    """Add a record for the job in `slot`, or for NONE."""
    record, station = (
        new_record(world, what, batch, position, present),
        world.stations[visit.station],
    )
    record.station, record["copy"], record.job_class = (
        station.number,
        station.copy_number,
        visit.job_class,
    )
    if slot != NONE:
        job = world.jobs[slot]
        record.job, record.age = job.number, record.time - job.born
        record.stay = 0.0 if what == EventKind.RETRY else record.time - job.arrived
    return record
