"""The stations' integrals over time, and the log."""

from sim.compiled.accounting import level_bin, new_record, unsettle
from sim.compiled.jit import cold, hot
from sim.compiled.records import NONE, Record, World
from sim.replication import EventKind


@hot
def account(world: World, index: int, now: float) -> None:
    """Bring a station's integrals over time up to now."""
    station, sums, run = world.stations[index], world.sums[index], world.run[0]
    elapsed, jobs = now - station.since, station.count
    station.since = now
    sums.jobs += elapsed * jobs
    sums.serving += elapsed * station.serving
    sums.waiting += elapsed * (jobs - station.serving)
    sums.operative += elapsed * station.operative
    sums.full += elapsed * (jobs == station.capacity)
    world.levels[index * run.level_bins + level_bin(run, jobs)] += elapsed


@hot
def touch(world: World, index: int, now: float) -> Record:
    """Call this before changing a station. It is settled once the event is over."""
    account(world, index, now)
    return unsettle(world, index)


@cold
def log(
    world: World, index: int, what: EventKind, slot: int, batch: int, position: int, present: int
) -> Record:
    """Add a record for the job in `slot`."""
    record = new_record(world, what.value, batch, position, present)
    record.station = index
    if slot != NONE:
        job = world.jobs[slot]
        record.job = world.details[slot].number
        record.age, record.stay = record.time - job.born, record.time - job.arrived
    return record
