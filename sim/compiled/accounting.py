"""The kernel's clocks, its integrals over time, and its log."""

import numpy as np

from sim.compiled.jit import cold, hot
from sim.compiled.records import NONE, Record, World
from sim.replication import EventKind


@hot
def set_clock(world: World, clock: int, due: float) -> None:
    """Replay the matches on this clock's way up the tournament. A tie goes to the lower clock."""
    tree, node = world.tree, world.run[0].leaves + clock
    tree[node].due = due
    while node > 1:
        rival = tree[node ^ 1]
        loses = (rival.due < due) | ((rival.due == due) & (rival.clock < clock))
        clock = rival.clock if loses else clock
        due = min(due, rival.due)
        node >>= 1
        tree[node].due = due
        tree[node].clock = clock


@hot
def coarse_bin(value: float, shift: int, offset: int) -> int:
    return (np.float64(value).view(np.int64) >> shift) - offset  # type: ignore[return-value]


@hot
def level_bin(run: Record, jobs: int) -> int:
    if jobs < run.exact_levels:
        return jobs
    return coarse_bin(float(jobs), run.level_shift, run.level_offset)


@hot
def _time_bin(run: Record, row: int, offset: int, time: float) -> int:
    index = min(max(coarse_bin(time, run.time_shift, offset), 0), run.time_bins - 1)
    return row * run.time_bins + index  # type: ignore[no-any-return]


@hot
def count_response(world: World, row: int, offset: int, response: float, wait: float) -> None:
    sums = world.sums[row]
    sums.response += response
    sums.wait += wait
    world.responses[_time_bin(world.run[0], row, offset, response)] += 1


@hot
def count_served(world: World, row: int, offset: int, response: float, wait: float) -> None:
    """A job leaves a station, which has a histogram of waits too."""
    world.sums[row].served += 1
    count_response(world, row, offset, response, wait)
    world.waits[_time_bin(world.run[0], row, offset, wait)] += wait > 0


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
def enter(world: World, chain: Record, state: int, now: float) -> None:
    """Tally the time in the state that a chain leaves, and a visit to the one that it enters."""
    world.tallies[chain.tally + chain.state].sum += now - chain.entered
    world.tallies[chain.tally + state].count += state != chain.state
    chain.state, chain.entered = state, now


@hot
def touch(world: World, index: int, now: float) -> Record:
    """Call this before changing a station. It is settled once the event is over."""
    station, run = world.stations[index], world.run[0]
    account(world, index, now)
    if not station.unsettled:
        station.unsettled = True
        world.unsettled[run.unsettled] = index
        run.unsettled += 1
    return station


@cold
def log(
    world: World, index: int, what: EventKind, slot: int, batch: int, position: int, present: int
) -> Record:
    """Add a record for the job in `slot`."""
    run = world.run[0]
    record = world.log[run.logged]
    run.logged += 1
    record.time, record.station, record.kind = run.now, index, what.value
    record.batch, record.position, record.present, record.route = batch, position, present, NONE
    if slot == NONE:
        record.job, record.age, record.stay = NONE, np.nan, np.nan
    else:
        job = world.jobs[slot]
        record.job = world.details[slot].number
        record.age, record.stay = run.now - job.born, run.now - job.arrived
    return record
