"""Sources, and the environments that modulate them and the stations."""

from sim.compiled.accounting import enter, set_clock, unsettle
from sim.compiled.draws import after, duration, pick, stream_rate
from sim.compiled.jit import cold, hot
from sim.compiled.records import Clock, Record, Rng, Timing, World


@hot
def fires(world: World, source: Record, now: float, rng: Rng) -> bool:
    """A source's clock rings. Tell whether a batch sets off, or only its phase changes."""
    world.run[0].row = source.row
    if source.timing != Timing.POISSON:
        return _step(world, source, now, rng)
    set_clock(world, source.clock, now + rng.standard_exponential() * source.mean_gap)
    return True


@cold
def _step(world: World, source: Record, now: float, rng: Rng) -> bool:
    """Move on a source that is not plain Poisson, and tell whether this event is an arrival."""
    arrives = True
    if source.timing == Timing.MARKOVIAN:
        phases = source.phases
        step = pick(world.numbers, source.table_at + source.phase * 2 * phases, 2 * phases, rng)
        source.phase, arrives = step % phases, step >= phases
    elif source.timing == Timing.SCHEDULED:
        last = source.phase == source.phases - 1
        if now >= _segment_end(world, source):
            arrives = False
            source.phase = 0 if last else source.phase + 1
            source.cycle_start += source.period if last else 0.0
    if source.phase != source.state:
        enter(world, source, source.phase, now)
    schedule_source(world, source, now, rng)
    return arrives


@hot
def _segment_end(world: World, source: Record) -> float:
    """A schedule's table has each segment's rate, and then each one's end."""
    return source.cycle_start + world.numbers[source.table_at + source.phases + source.phase]  # type: ignore[no-any-return]


@cold
def schedule_source(world: World, source: Record, now: float, rng: Rng) -> None:
    if source.timing == Timing.RENEWAL:
        distribution = world.distributions[source.interarrival]
        if distribution.first_row:
            source.row = distribution.first_row + distribution.cursor
        due = now + duration(world, source.interarrival, rng)
        if source.first_at_zero:
            due, source.first_at_zero = now, False
    else:
        if source.timing == Timing.POISSON:
            rate = stream_rate(world, world.streams[source.stream])
            source.mean_gap = 1 / rate
        elif source.timing == Timing.MARKOVIAN:
            rate = world.numbers[source.table_at + (source.phase + 1) * 2 * source.phases - 1]
        else:
            rate = world.numbers[source.table_at + source.phase]
        due = after(now, rate, rng)
        if source.timing == Timing.SCHEDULED:
            due = min(due, _segment_end(world, source))
    set_clock(world, source.clock, due)


@cold
def change_phase(world: World, environment: Record, now: float, rng: Rng) -> None:
    row = environment.rates_at + environment.phase * environment.phases
    phase = pick(world.numbers, row, environment.phases, rng)
    enter(world, environment, phase, now)
    modulate(world, environment, phase, now, rng)
    schedule_environment(world, environment, now, rng)


@cold
def schedule_environment(world: World, environment: Record, now: float, rng: Rng) -> None:
    leaving = world.numbers[environment.rates_at + (environment.phase + 1) * environment.phases - 1]
    set_clock(world, environment.clock, after(now, leaving, rng))


@cold
def modulate(world: World, modulator: Record, phase: int, now: float, rng: Rng) -> None:
    """Set a phase, and tell the sources and the stations that follow it."""
    modulator.phase = phase
    for link in range(modulator.followers_at, modulator.followers_at + modulator.followers):
        clock = world.clocks[world.links[link]]
        if clock.kind == Clock.SOURCE:
            schedule_source(world, world.sources[clock.owner], now, rng)
        else:
            unsettle(world, clock.owner).modulated = True
