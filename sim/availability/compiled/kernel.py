"""Regenerative simulation with balanced failure biasing.

The *main* path is the model as it is, and supplies the time that passes. Whenever it comes to rest,
with no repair due, a *biased* excursion starts from the same state and runs until it rests too.
There failures are made likely, and all failure modes about equally so. The excursion's down time,
weighted by its likelihood ratio, stands in for that of the main path's next spell of repairs.

The main path itself counts the down time at rest, and any beyond `limit` events into a spell, where
the excursions stop. So the estimate is sound with modules, which give many resting states, and for
a system whose crews hardly ever catch up.
"""

from typing import Any, NamedTuple

from sim.compiled.jit import cold, entry, hot
from sim.compiled.records import Record, Rng, record_type

#: The probability of a further failure before any repair. After r repairs it is BIAS / (1 + r).
#: A fixed bias would double the weight at every repair, and during one slow repair there can be
#: hundreds of quick ones. This way the weight grows only like the square root of their number.
BIAS = 0.5
EVENTS_PER_SLICE = 50_000
MAIN, BIASED = 0, 1

# Each of these has a list in `links`, from `first` up to `stop`: of components, or of inputs.
FAILURE_MODE = record_type(ints="first stop", floats="rate")
UNIT = record_type(ints="first stop threshold", floats="rate", flags="ends_tie")
GATE = record_type(ints="first stop least most")
#: A path's counts of failed components and of repairs due; and what `_rates` last found.
PATH = record_type(ints="failed due modes", floats="failing repairing")
#: `left` is the time to the main path's next event, and `age` its events since it last rested.
RUN = record_type(ints="limit age events completions", floats="time down_time left", flags="down")


class World(NamedTuple):
    modes: Any
    units: Any
    gates: Any
    links: Any
    unit_of: Any
    #: By the number of failed components.
    crews: Any
    #: For each path: its record, the values of the components and then of the gates, how many
    #: components are failed in each unit, and the rate of each unit's repair.
    paths: Any
    values: Any
    broken: Any
    speeds: Any
    run: Any
    outages: Any
    repairs: Any


@entry
def run_availability(world: World, rng: Rng, until: float, goal: int) -> bool:
    run, path = world.run[0], world.paths[MAIN]
    pause = run.events + EVENTS_PER_SLICE
    while run.events < pause:
        if run.completions >= goal:
            return True
        if run.left < 0:
            _enter(world, rng)
        stay = max(min(run.left, until - run.time), 0.0)
        run.time += stay
        run.down_time += stay * run.down
        if stay < run.left:
            run.left -= stay
            return True

        unit, _ = _natural_event(world, MAIN, rng.random() * (path.failing + path.repairing))
        if unit >= 0:
            run.completions += 1
            world.repairs[unit] += 1
        run.left = -1.0
        run.events += 1
    return False


@hot
def _enter(world: World, rng: Rng) -> None:
    """The main path has reached a new state."""
    run, path = world.run[0], world.paths[MAIN]
    _rates(world, MAIN)
    run.left = rng.standard_exponential() / (path.failing + path.repairing)
    run.age = run.age + 1 if path.due else 0
    was_down = run.down
    run.down = not 0 < run.age <= run.limit and not _is_up(world, MAIN)
    world.outages[0] += run.down and not was_down
    if run.limit and not path.due:
        _excursion(world, rng)


@cold
def _excursion(world: World, rng: Rng) -> None:
    run, path = world.run[0], world.paths[BIASED]
    path.failed, path.due = world.paths[MAIN].failed, 0
    for component in range(len(world.unit_of)):
        world.values[BIASED, component] = world.values[MAIN, component]
    for unit in range(len(world.units)):
        world.broken[BIASED, unit] = world.broken[MAIN, unit]

    weight, repairs, has_failed = 1.0, 0, False
    for age in range(run.limit + 1):
        _rates(world, BIASED)
        total = path.failing + path.repairing
        if age and not _is_up(world, BIASED):
            run.down_time += weight / total  # The mean stay serves as well as a sampled one.
            has_failed = True

        # With the probability `forced`, any failure mode is as likely as another.
        bias, natural = BIAS / (1 + repairs), path.failing / total
        forced = BIAS if not age else 0.0
        if age and path.modes and natural < bias and not has_failed:
            forced = (bias - natural) / (1 - natural)
        if rng.random() < forced:
            unit, rate = -1, _forced_failure(world, int(rng.random() * path.modes))
        else:
            unit, rate = _natural_event(world, BIASED, rng.random() * total)
        if unit >= 0:
            weight /= 1 - forced
            repairs += 1
        else:
            weight /= 1 - forced + forced * total / (rate * path.modes)
        run.events += 1
        if not path.due:
            break
    world.outages[0] += has_failed


@hot
def _rates(world: World, which: int) -> None:
    path, units = world.paths[which], world.units
    modes, failing = 0, 0.0
    for mode in world.modes:
        possible = world.values[which, world.links[mode.first]]
        modes += possible
        failing += possible * mode.rate
    path.modes, path.failing, path.repairing = modes, failing, 0.0
    if not path.due:
        return

    free, first, waiting = world.crews[path.failed], 0, 0
    for last in range(len(units)):
        world.speeds[which, last] = 0.0
        waiting += world.broken[which, last] >= units[last].threshold
        if units[last].ends_tie:
            busy = min(free, waiting)
            if busy:
                for unit in range(first, last + 1):
                    if world.broken[which, unit] >= units[unit].threshold:
                        world.speeds[which, unit] = units[unit].rate * busy / waiting
                        path.repairing += world.speeds[which, unit]
            free, first, waiting = free - busy, last + 1, 0


@hot
def _natural_event(world: World, which: int, point: float) -> tuple[int, float]:
    """The event at this point of the total rate. Gives the unit repaired or -1, and its rate."""
    path, chosen = world.paths[which], -1
    if path.due and point >= path.failing:
        point -= path.failing
        for unit in range(len(world.units)):
            if world.speeds[which, unit]:
                chosen, point = unit, point - world.speeds[which, unit]
                if point < 0:
                    break
        _repair(world, which, chosen)
        return chosen, world.speeds[which, chosen]
    for mode in range(len(world.modes)):
        if world.values[which, world.links[world.modes[mode].first]]:
            chosen, point = mode, point - world.modes[mode].rate
            if point < 0:
                break
    _fail(world, which, world.modes[chosen])
    return -1, world.modes[chosen].rate


@hot
def _forced_failure(world: World, position: int) -> float:
    """The failure mode at this position among those that are possible. Gives its rate."""
    mode = -1
    while position >= 0:
        mode += 1
        position -= world.values[BIASED, world.links[world.modes[mode].first]]
    _fail(world, BIASED, world.modes[mode])
    return world.modes[mode].rate  # type: ignore[no-any-return]


@hot
def _fail(world: World, which: int, mode: Record) -> None:
    path = world.paths[which]
    for link in range(mode.first, mode.stop):
        component = world.links[link]
        if world.values[which, component]:
            unit = world.unit_of[component]
            world.values[which, component] = 0
            world.broken[which, unit] += 1
            path.failed += 1
            path.due += world.broken[which, unit] == world.units[unit].threshold


@hot
def _repair(world: World, which: int, unit: int) -> None:
    path = world.paths[which]
    for link in range(world.units[unit].first, world.units[unit].stop):
        world.values[which, world.links[link]] = 1
    path.failed -= world.broken[which, unit]
    path.due -= 1
    world.broken[which, unit] = 0


@hot
def _is_up(world: World, which: int) -> bool:
    node = len(world.unit_of)
    for gate in world.gates:
        count = 0
        for link in range(gate.first, gate.stop):
            count += world.values[which, world.links[link]]
        world.values[which, node] = (gate.least <= count) & (count <= gate.most)
        node += 1
    return bool(world.values[which, node - 1])
