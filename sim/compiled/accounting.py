"""A kernel's clocks, its histograms and its log."""

import numpy as np

from sim.compiled.intrinsics import bits_of, float_of, select
from sim.compiled.jit import hot
from sim.compiled.records import NONE, SEMIFINALISTS, Record, World


@hot
def set_clock(world: World, clock: int, due: float) -> None:
    """Replay the matches on this clock's way up the tournament. A tie goes to the lower clock."""
    tree, node, time = world.tree, world.run[0].leaves + clock, bits_of(due)
    tree[node].due = due
    while node >= 2 * SEMIFINALISTS:
        rival = tree[node ^ 1]
        loses = bits_of(rival.due) - (node & 1) < time
        clock, time = select(loses, rival.clock, clock), select(loses, bits_of(rival.due), time)
        node >>= 1
        tree[node].due, tree[node].clock = float_of(time), clock


@hot
def next_clock(world: World) -> tuple[float, int]:
    """Play the last two rounds, once for each event. Returns when the winner is due, and which."""
    tree = world.tree
    left = _match(bits_of(tree[4].due), tree[4].clock, bits_of(tree[5].due), tree[5].clock)
    right = _match(bits_of(tree[6].due), tree[6].clock, bits_of(tree[7].due), tree[7].clock)
    time, clock = _match(left[0], left[1], right[0], right[1])
    return float_of(time), clock


@hot
def _match(time: int, clock: int, rival_time: int, rival: int) -> tuple[int, int]:
    loses = rival_time < time
    return select(loses, rival_time, time), select(loses, rival, clock)


@hot
def coarse_bin(value: float, shift: int, offset: int) -> int:
    return (bits_of(value) >> shift) - offset  # type: ignore[no-any-return]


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
    world.responses[_time_bin(world.run[0], row, offset, response)] += 1
    sums = world.sums[row]
    sums.response += response
    sums.wait += wait


@hot
def count_served(world: World, row: int, offset: int, response: float, wait: float) -> None:
    """A job leaves a station, which has a histogram of waits too."""
    wait_bin = _time_bin(world.run[0], row, offset, wait)
    count_response(world, row, offset, response, wait)
    world.sums[row].served += 1
    world.waits[wait_bin] += wait > 0


@hot
def enter(world: World, chain: Record, state: int, now: float) -> None:
    """Tally the time in the state that a chain leaves, and a visit to the one that it enters."""
    world.tallies[chain.tally + chain.state].sum += now - chain.entered
    world.tallies[chain.tally + state].count += state != chain.state
    chain.state, chain.entered = state, now


@hot
def unsettle(world: World, index: int) -> Record:
    """Have a station settled once the event is over."""
    station, run = world.stations[index], world.run[0]
    if not station.unsettled:
        station.unsettled = True
        world.unsettled[run.unsettled] = index
        run.unsettled += 1
    return station


@hot
def new_record(world: World, what: int, batch: int, position: int, present: int) -> Record:
    """Add a record to the log. The caller says where it happened, and to which job."""
    run = world.run[0]
    record = world.log[run.logged]
    run.logged += 1
    record.time, record.kind, record.route = run.now, what, NONE
    record.batch, record.position, record.present = batch, position, present
    record.job, record.age, record.stay = NONE, np.nan, np.nan
    return record
