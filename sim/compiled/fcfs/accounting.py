"""The stations' integrals over time, the jobs' times, and the log."""

from sim.compiled.accounting import coarse_bin, level_bin, new_record, unsettle
from sim.compiled.fcfs.records import MAX_STAYS
from sim.compiled.jit import cold, hot
from sim.compiled.records import NONE, Record, World
from sim.replication import EventKind


@hot
def account(world: World, index: int, station: Record, now: float) -> None:
    """Bring a station's integrals over time up to now. JOBS is only added up at a reading."""
    sums, run = world.sums[index], world.run[0]
    elapsed, jobs, serving = now - station.since, station.count, station.serving
    station.since = now
    sums.serving += elapsed * serving
    sums.waiting += elapsed * (jobs - serving)
    if jobs == station.capacity:
        sums.full += elapsed
    world.levels[station.levels_at + level_bin(run, jobs)] += elapsed


@hot
def account_servers(world: World, index: int, now: float) -> None:
    """The same for OPERATIVE, which changes far less often."""
    station = world.stations[index]
    world.sums[index].operative += (now - station.operative_since) * station.operative
    station.operative_since = now


@hot
def touch(world: World, index: int, now: float) -> Record:
    """Call this before changing a station. It is settled once the event is over."""
    account(world, index, world.stations[index], now)
    return unsettle(world, index)


@hot
def count_served(world: World, index: int, station: Record, response: float, wait: float) -> None:
    """A job leaves a station."""
    wait_bin = _time_bin(station, world.run[0].time_shift, wait)
    _count_stay(world, index, station, response, wait, wait_bin, 1.0 if wait > 0 else 0.0)


@hot
def count_departure(world: World, response: float, wait: float) -> None:
    """A job leaves the system, which has no histogram of waits."""
    run = world.run[0]
    _count_stay(world, run.system, run, response, wait, 0, 0.0)


@hot
def _count_stay(
    world: World,
    row: int,
    scale: Record,
    response: float,
    wait: float,
    wait_bin: int,
    waited: float,
) -> None:
    run, sums = world.run[0], world.sums[row]
    stay, stays = world.stays[run.stays], run.stays + 1
    stay.response_bin = _time_bin(scale, run.time_shift, response)
    stay.wait_bin, stay.waited = wait_bin, waited
    sums.served += 1
    sums.response += response
    sums.wait += wait
    run.stays = stays
    if stays == MAX_STAYS:
        bin_stays(world)


@hot
def _time_bin(scale: Record, shift: int, time: float) -> int:
    """`scale` is a station, or `run` for the system: see the layout's `_time_scale`."""
    time = time if time > scale.shortest else scale.shortest
    return coarse_bin(time if time < scale.longest else scale.longest, shift, scale.time_offset)


@cold
def bin_stays(world: World) -> None:
    """Their bins are seldom in the processor's cache, and in one loop it fetches many at once."""
    run, stays, responses, waits = world.run[0], world.stays, world.responses, world.waits
    for index in range(run.stays):
        responses[stays[index].response_bin] += 1
        waits[stays[index].wait_bin] += stays[index].waited
    run.stays = 0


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
