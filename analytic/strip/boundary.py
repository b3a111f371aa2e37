"""The levels near an end, eliminated one at a time so that their whole system is never formed."""

from collections.abc import Callable, Sequence

import numpy as np

from analytic.linalg import Array, flushed, product, time_spent
from analytic.strip.process import Blocks


def eliminate(
    blocks: Callable[[int], Blocks], low: int, high: int, returns: Array
) -> tuple[list[Array], Array]:
    """Fold the levels from `high` down into level `low`.

    `returns` holds the rates of leaving `high` upwards and next coming back to it, by phase.
    The result is the matrices R_j with v_(j+1) = v_j R_j for low <= j < high, and the returns to
    level `low`.
    """
    steps = []
    above = blocks(high)
    for level in reversed(range(low, high)):
        below = blocks(level)
        times = time_spent(above.lateral + returns, above.down.sum(axis=1))
        step = flushed(product(below.up, times))
        steps.append(step)
        returns, above = product(step, above.down), below
    return steps[::-1], returns


def propagate(first: Array, steps: Sequence[Array]) -> tuple[Array, Array]:
    """v_0 = `first` and v_(j+1) = v_j R_j, as vectors that sum to 1 and the logs of their sizes.

    The sizes may span more than a float can hold: M/M/1000 climbs by e^950 from its empty state.
    """
    vectors = np.zeros((len(steps) + 1, len(first)))
    logs = np.full(len(steps) + 1, -np.inf)
    vector, log = first, 0.0
    for level in range(len(vectors)):
        size = vector.sum()
        if size <= 0:
            break
        log += np.log(size)
        vectors[level], logs[level] = vector / size, log
        if level < len(steps):
            vector = vectors[level] @ steps[level]
    return vectors, logs
