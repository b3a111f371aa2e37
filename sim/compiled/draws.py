"""Random choices, batch sizes and lengths of time."""

import math
from typing import Any

from sim.compiled.handlers import handler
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
def set_service_rate(world: World, service: Record) -> None:
    """For a record with `streams` of completions: the rate of one server, in the present phase."""
    service.service_rate = 0.0
    for stream in range(service.stream, service.stream + service.streams):
        service.service_rate += stream_rate(world, world.streams[stream])


@cold
def _pick_stream(world: World, service: Record, rng: Rng) -> int:
    point = rng.random() * service.service_rate
    chosen = service.stream
    for stream in range(service.stream, service.stream + service.streams):
        rate = stream_rate(world, world.streams[stream])
        if rate > 0 and point >= 0:
            chosen = stream
        point -= rate
    return chosen  # type: ignore[no-any-return]


@hot
def service_batch_size(world: World, service: Record, rng: Rng) -> int:
    stream = service.stream if service.streams == 1 else _pick_stream(world, service, rng)
    return batch_size(world, world.streams[stream], rng)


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
def duration(world: World, distribution: int, rng: Rng) -> float:
    law = world.distributions[distribution]
    if law.family == Family.EXPONENTIAL:
        time: float = law.scale * rng.standard_exponential()
    else:
        time = draw(world, distribution, rng)
    _observe(world.tallies[law.tally], time)
    return time


@hot
def duration_for(world: World, index: int, row: int, rng: Rng) -> float:
    """A job's time: that of its own row, if this is a column of the log that it came from."""
    distribution = world.distributions[index]
    if not 0 < distribution.first_row <= row < distribution.first_row + distribution.size:
        return duration(world, index, rng)
    cursor, distribution.cursor = distribution.cursor, row - distribution.first_row
    time = duration(world, index, rng)
    distribution.cursor = cursor
    return time


@hot
def _observe(tally: Record, value: float) -> None:
    tally.count += 1
    tally.sum += value
    tally.squares += value * value


@handler
def draw(world: World, distribution: int, rng: Rng) -> float:
    law = world.distributions[distribution]
    return law.low + law.scale * _standard(law, world.numbers, rng)  # type: ignore[no-any-return]


@hot
def _standard(distribution: Record, numbers: Any, rng: Rng) -> Any:
    family, form = distribution.family, distribution.form
    if family == Family.LOGNORMAL:
        return math.exp(form * rng.standard_normal())
    if family == Family.DETERMINISTIC:
        return 1.0
    if family == Family.GAMMA:
        return rng.standard_gamma(form)
    if family == Family.UNIFORM:
        return rng.random()
    if family == Family.TRIANGULAR:  # From 0 to 1, with its mode at `form`.
        point = rng.random()
        return math.sqrt(point * form) if point < form else 1 - math.sqrt((1 - point) * (1 - form))
    if family == Family.NORMAL:  # In standard deviations, with its mean at `form`.
        time = 0.0
        while time <= 0:
            time = form + rng.standard_normal()
        return time
    if family == Family.PHASE_TYPE:
        return _until_absorbed(numbers, distribution.table_at, distribution.size, rng)
    if family == Family.EMPIRICAL:
        return numbers[distribution.table_at + int(rng.random() * distribution.size)]
    if family == Family.REPLAY:
        value = numbers[distribution.table_at + distribution.cursor]
        distribution.cursor = (distribution.cursor + 1) % distribution.size
        return value

    exponential = rng.standard_exponential()
    if family == Family.HYPEREXPONENTIAL:
        return exponential / (2 * (form if rng.random() < form else 1 - form))
    if family == Family.WEIBULL:
        return exponential ** (1 / form)
    return math.exp(exponential / form)  # Pareto.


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
