"""Random choices, batch sizes and lengths of time."""

import math
from typing import Any

from sim.compiled.jit import cold, hot
from sim.compiled.records import Family, Record, Rng, Sizes, World

MAX_BATCH = 2.0**40


@hot
def pick(numbers: Any, at: int, count: int, rng: Rng) -> int:
    """An index, by the running totals of its weights, which start at `numbers[at]`."""
    if count == 1:
        return 0
    point = rng.random() * numbers[at + count - 1]
    low = 0
    while count > 1:
        half = count >> 1
        low += half * (numbers[at + low + half - 1] <= point)
        count -= half
    return low


@hot
def after(now: float, rate: float, rng: Rng) -> float:
    """When the next event of a Poisson stream is due."""
    return now + rng.standard_exponential() / rate if rate > 0 else math.inf


@hot
def stream_rate(world: World, stream: Record) -> float:
    phase = world.modulators[stream.modulator].phase
    return world.numbers[stream.rate_at + phase * stream.rate_stride]  # type: ignore[no-any-return]


@hot
def batch_size(world: World, stream: Record, rng: Rng) -> int:
    if stream.sizes == Sizes.FIXED:
        return stream.size  # type: ignore[no-any-return]
    if stream.sizes == Sizes.TABULATED:
        size = 1 + pick(world.numbers, stream.size_at, stream.size, rng)
    else:
        phase = world.modulators[stream.modulator].phase
        spread = world.numbers[stream.size_at + phase * stream.size_stride]  # -1 / log(q)
        size = 1 + int(min(rng.standard_exponential() * spread, MAX_BATCH))
    _observe(world.tallies[stream.tally], float(size))
    return size


@hot
def duration(world: World, law: int, rng: Rng) -> float:
    time = _draw(world.laws[law], world.numbers, rng)
    _observe(world.tallies[world.laws[law].tally], time)
    return time


@hot
def duration_for(world: World, index: int, row: int, rng: Rng) -> float:
    """A job's time: the one in its own row, if the law is a column of the log that it came from."""
    law = world.laws[index]
    if not 0 < law.first_row <= row < law.first_row + law.size:
        return duration(world, index, rng)
    cursor, law.cursor = law.cursor, row - law.first_row
    time = duration(world, index, rng)
    law.cursor = cursor
    return time


@hot
def _observe(tally: Record, value: float) -> None:
    tally.count += 1
    tally.sum += value
    tally.squares += value * value


@cold
def _draw(law: Record, numbers: Any, rng: Rng) -> float:
    return law.low + law.scale * _standard(law, numbers, rng)  # type: ignore[no-any-return]


@hot
def _standard(law: Record, numbers: Any, rng: Rng) -> Any:
    family, form = law.family, law.form
    if family == Family.LOGNORMAL:
        return math.exp(form * rng.standard_normal())
    if family == Family.DETERMINISTIC:
        return 1.0
    if family == Family.GAMMA:
        return rng.standard_gamma(form)
    if family == Family.UNIFORM:
        return rng.random()
    if family == Family.PHASE_TYPE:
        return _until_absorbed(numbers, law.table_at, law.size, rng)
    if family == Family.EMPIRICAL:
        return numbers[law.table_at + int(rng.random() * law.size)]
    if family == Family.REPLAY:
        value = numbers[law.table_at + law.cursor]
        law.cursor = (law.cursor + 1) % law.size
        return value

    exponential = rng.standard_exponential()
    if family == Family.HYPEREXPONENTIAL:
        return exponential / (2 * (form if rng.random() < form else 1 - form))
    if family == Family.WEIBULL:
        return exponential ** (1 / form)
    if family == Family.PARETO:
        return math.exp(exponential / form)
    return exponential


@hot
def _until_absorbed(numbers: Any, at: int, size: int, rng: Rng) -> float:
    """The table has the initial weights, then a row of rates for each phase, its exit last."""
    time = 0.0
    phase = pick(numbers, at, size, rng)
    while phase < size:
        row = at + size + phase * (size + 1)
        time += rng.standard_exponential() / numbers[row + size]
        phase = pick(numbers, row, size + 1, rng)
    return time
