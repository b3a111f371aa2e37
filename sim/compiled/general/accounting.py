"""The integrals over time, and the log.

Their cost does not grow with the jobs or the classes. A station keeps the service that a job would
have had since time 0, and each job's is the difference between that at its end and at its start.
A job's wait is added when it leaves. A reading adds what is under way, and the next takes it back.
A visit keeps its commonest sums in its own record, and a reading moves them to its row.
"""

from sim.compiled.accounting import level_bin, new_record, unsettle
from sim.compiled.general.jit import cold, hot
from sim.compiled.records import NONE, Record, World
from sim.replication import EventKind


@hot
def account_queue(world: World, station: Record, now: float) -> None:
    """All that `account` has to do at a station that is never blocked."""
    jobs, elapsed, run = station.count, now - station.since, world.run[0]
    if run.classes:  # Otherwise its one visit has the same row.
        world.levels[station.levels_at + level_bin(run, jobs)] += elapsed
    station.since = now
    station.attained += elapsed * station.share
    if jobs == station.capacity:
        world.sums[station.row].full += elapsed


@hot
def account(world: World, station: Record, now: float) -> None:
    """Bring a station's integrals for all classes together up to now."""
    if station.blockers:
        station.stopped += now - station.since
    account_queue(world, station, now)


@cold
def account_servers(world: World, station: Record, now: float) -> None:
    """For a reading, and before the number of operative servers changes."""
    world.sums[station.row].operative += (now - station.operative_since) * station.operative
    station.operative_since = now


@cold
def touch(world: World, index: int, now: float) -> Record:
    """Call this before changing a station. It is settled once the event is over."""
    account(world, world.stations[index], now)
    return unsettle(world, index)


@hot
def count_jobs(world: World, station: Record, visit: Record, change: int, now: float) -> None:
    """So many jobs join a visit, or leave it."""
    jobs, elapsed = visit.count, now - visit.since
    world.levels[visit.levels_at + level_bin(world.run[0], jobs)] += elapsed
    visit.job_time += elapsed * jobs
    visit.since, visit.count = now, jobs + change
    station.count += change


@hot
def begin_spell(station: Record, visit: Record, job: Record, now: float) -> None:
    """A job takes a server. It goes on waiting while the station is blocked."""
    job.in_service, job.waited = True, job.waited + now - station.stopped
    visit.in_service += 1
    visit.busy_time -= station.attained


@hot
def end_spell(station: Record, visit: Record, job: Record, now: float) -> None:
    job.in_service, job.waited = False, job.waited + station.stopped - now
    visit.in_service -= 1
    visit.busy_time += station.attained


@hot
def count_wait(world: World, visit: Record, job: Record, now: float) -> float:
    """A job leaves its station. Returns how long it waited there."""
    wait: float = job.waited + now
    visit.waiting_time += wait
    add_wait(world, job, wait)
    return wait


@hot
def account_visit(world: World, station: Record, visit: Record, now: float) -> None:
    """For a reading. `add_waits_so_far` must follow."""
    count_jobs(world, station, visit, 0, now)
    sums, under_way = world.sums[visit.row], visit.in_service * station.attained
    sums.serving += visit.busy_time + under_way
    sums.jobs += visit.job_time
    sums.waiting += visit.waiting_time
    sums.admitted += visit.admitted
    sums.delayed += visit.delayed
    visit.busy_time = -under_way
    visit.job_time = visit.waiting_time = 0.0
    visit.admitted = visit.delayed = 0


@cold
def add_waits_so_far(world: World, head: int, now: float) -> None:
    """For a reading: those of a list of jobs that are at stations."""
    slot = world.jobs[head].next
    while slot != head:
        job = world.jobs[slot]
        visit = world.visits[job.visit]
        wait = job.waited + (world.stations[visit.station].stopped if job.in_service else now)
        world.sums[visit.row].waiting += wait
        visit.waiting_time -= wait
        slot = job.next


@hot
def census_of(world: World, row: int, now: float) -> Record:
    """A row's census, with its integrals up to date, so that it can be changed."""
    census, sums = world.census[row], world.sums[row]
    elapsed, census.since = now - census.since, now
    sums.jobs += elapsed * census.jobs
    if census.retrying:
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
