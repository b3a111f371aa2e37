"""The boundary levels, by linear level reduction (Gaver, Jacobs and Latouche 1984).

With A0 = up, A1 = local and A2 = down at each level, π_(j+1) = π_j R_j, where
R_j = A0_j (-(A1_(j+1) + R_(j+1) A2_(j+2)))⁻¹. Their whole system is never formed.
"""

import math
from collections.abc import Sequence

import numpy as np

from analytic.markov.dense import Array, flushed, fundamental_matrix, row_sums
from analytic.qbd.process import QBD


def eliminate(process: QBD, low: int, high: int, returns: Array) -> tuple[list[Array], Array]:
    """Fold the levels from `high` down into level `low`.

    `returns` holds the rates of leaving `high` upwards and next coming back to it, by phase.
    The result is the matrices R_j with v_(j+1) = v_j R_j for low <= j < high, and the returns to
    level `low`.
    """
    steps = []
    if diagonal := process.diagonal:
        levels = np.arange(high, low, -1)
        for up, down in zip(diagonal.up(levels - 1), diagonal.down(levels), strict=True):
            step = flushed(up[:, None] * fundamental_matrix(diagonal.lateral + returns, down))
            steps.append(step)
            returns = step * down
        return steps[::-1], returns

    above = process.blocks(high)
    for level in reversed(range(low, high)):
        below = process.blocks(level)
        step = flushed(
            below.up.dot(fundamental_matrix(above.lateral + returns, row_sums(above.down)))
        )
        steps.append(step)
        returns, above = step.dot(above.down), below
    return steps[::-1], returns


def propagate(first: Array, steps: Sequence[Array]) -> tuple[Array, Array]:
    """v_0 = `first` and v_(j+1) = v_j R_j, as vectors that sum to 1 and the logs of their sizes.

    The sizes may span more than a float can hold: M/M/1000 climbs by e^950 from its empty state.
    """
    vectors = np.zeros((len(steps) + 1, len(first)))
    logs = np.full(len(steps) + 1, -np.inf)
    vector, ones, log = first, np.ones(len(first)), 0.0
    for level, scaled in enumerate(vectors):
        size = vector.dot(ones)
        if size <= 0:
            break
        logs[level] = log = log + math.log(size)
        np.divide(vector, size, out=scaled)
        if level < len(steps):
            vector = scaled.dot(steps[level])
    return vectors, logs
