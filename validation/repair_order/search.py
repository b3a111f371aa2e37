"""Orders of repair judged by simulation: their capacities, and a local search among them."""

from collections.abc import Callable, Sequence

import numpy as np

from scenarios.errors import ConvergenceError
from sim.output.intervals import critical_value
from sim.repair_order.trials import Clock, Order, Trials
from sim.replication import Array
from sim.settings import Settings

REPLICATIONS = 16
MIN_TICKS = 1 << 17
SEARCH_REPLICATIONS = 8
#: The ticks that a whole search may take, over all its orders and replications.
SEARCH_TICKS = 8e8
MAX_ROUNDS = 20
#: A swap is taken up if it gains this many standard errors.
CLEAR_GAIN = 3.0


def half_widths(samples: Array, confidence: float) -> Array:
    """Of Student's intervals for the means along the last axis."""
    count = samples.shape[-1]
    return np.asarray(critical_value(confidence, count) * _errors(samples))


def measure(
    clock: Clock, orders: Sequence[Order], settings: Settings, keep_running: Callable[[], bool]
) -> tuple[Array, bool]:
    """Each order's capacity in each replication, and whether the precision was met."""
    seeds = np.random.SeedSequence(settings.seed, spawn_key=(0,)).spawn(REPLICATIONS)
    trials, ticks = Trials(clock, orders, seeds), max(2 * clock.warm_up, MIN_TICKS)
    trials.prepare(settings.announce_compiling)
    while trials.run(ticks, keep_running):
        samples = trials.capacities
        widths = half_widths(samples, settings.confidence) / samples.mean(axis=1)
        if widths.max() <= settings.precision:
            return samples, True
        ticks = int(ticks * np.clip(1.1 * (widths.max() / settings.precision) ** 2, 1.5, 8))
    if not trials.ticks:
        raise ConvergenceError(
            "The simulation was stopped before its slowest server had forgotten the start. "
            "Raise --max-time."
        )
    return trials.capacities, False


def search(
    clock: Clock,
    starts: Sequence[tuple[int, ...]],
    settings: Settings,
    keep_running: Callable[[], bool],
) -> tuple[int, ...] | None:
    """From the best of `starts`, swap servers ever closer together while that clearly gains.

    It uses other random numbers than `measure`, so luck here cannot flatter its result there.
    None if the model is too slow to search.
    """
    count, ticks = len(starts[0]), max(2 * clock.warm_up, MIN_TICKS)
    cost = (clock.warm_up + ticks) * SEARCH_REPLICATIONS * count
    if cost > SEARCH_TICKS:
        return None
    seeds = np.random.SeedSequence(settings.seed, spawn_key=(1,))

    def capacities(orders: Sequence[tuple[int, ...]]) -> Array | None:
        trials = Trials(clock, orders, seeds.spawn(SEARCH_REPLICATIONS))
        trials.prepare(settings.announce_compiling)
        return trials.capacities if trials.run(ticks, keep_running) else None

    def winner(orders: Sequence[tuple[int, ...]]) -> tuple[int, ...]:
        found = capacities(orders)
        return orders[0 if found is None else int(found.mean(axis=1).argmax())]

    best, distance = winner(starts), max(count // 8, 1)
    for _ in range(min(int(SEARCH_TICKS / cost), MAX_ROUNDS)):
        swaps = [(i, i + distance) for i in range(count - distance)]
        found = capacities([best, *(_swapped(best, [swap]) for swap in swaps)])
        if found is None:
            break
        gains = found[1:] - found[0]
        clear = gains.mean(axis=1) > CLEAR_GAIN * _errors(gains)
        taken: list[tuple[int, int]] = []
        for i in np.argsort(-gains.mean(axis=1)):
            if clear[i] and not set(swaps[i]).intersection(p for swap in taken for p in swap):
                taken.append(swaps[i])
        if taken:
            best = winner([best, _swapped(best, taken[:1]), _swapped(best, taken)])
        elif not (distance := distance // 2):
            break
    return best


def _errors(samples: Array) -> Array:
    return np.asarray(samples.std(axis=-1, ddof=1) / np.sqrt(samples.shape[-1]))


def _swapped(order: tuple[int, ...], swaps: Sequence[tuple[int, int]]) -> tuple[int, ...]:
    swapped = list(order)
    for a, b in swaps:
        swapped[a], swapped[b] = swapped[b], swapped[a]
    return tuple(swapped)
