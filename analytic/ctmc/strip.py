"""The generator of a Strip, truncated at a given level."""

from collections.abc import Mapping

import numpy as np

from analytic.ctmc.transitions import Chain, ChainBuilder
from analytic.markov.dense import Array, Integers
from analytic.markov.limits import MAX_STATES, too_large
from analytic.markov.sparse import reachable_states
from scenarios.model.strip import QUEUE, Strip


def strip_chain(strip: Strip, truncation: Mapping[str, int]) -> Chain:
    """A jump past the top level lands as high as its new phase can otherwise get.

    Landing on the top itself could lead to states that the strip never visits, such as the odd
    levels when every jump is of two.
    """
    top, phases = min(truncation[QUEUE], strip.capacity or truncation[QUEUE]), strip.phases
    if (size := (top + 1) * phases) > MAX_STATES:
        raise too_large(size)
    builder = ChainBuilder(size)
    level, phase = np.divmod(np.arange(size), phases)
    beyond: list[tuple[Integers, Integers, Array]] = []

    regular = np.setdiff1d(np.arange(top + 1), list(strip.levels))
    typical = strip.derive(levels={}, capacity=None).jumps(strip.longest_down)
    groups = [(np.array([j]), strip.jumps(j)) for j in strip.levels if j <= top]
    for levels, jumps in [(regular, typical), *groups]:
        for step, written in jumps:
            matrix = np.maximum(written, 0.0)
            starts = levels[(levels + step >= 0) & (levels + step <= (strip.capacity or np.inf))]
            rows = (starts[:, None] * phases + np.arange(phases)).ravel()
            moved = abs(step) * matrix.sum(axis=1)[phase[rows]]
            kept = np.minimum(step, top - level[rows]) / (step or 1)
            builder.add_reward(QUEUE, "served" if step < 0 else "admitted", rows, moved * kept)
            builder.add_reward(QUEUE, "overflow", rows, moved * (1 - kept))

            old, new = matrix.nonzero()
            origins = (starts[:, None] * phases + old).ravel()
            targets = ((starts[:, None] + step) * phases + new).ravel()
            rates, inside = np.tile(matrix[old, new], len(starts)), targets < size
            builder.add_rates(origins[inside], targets[inside], rates[inside])
            beyond.append((origins[~inside], targets[~inside] % phases, rates[~inside]))

    visited = reachable_states(builder.rates(), 0).reshape(top + 1, phases)
    highest = top - visited[::-1].argmax(axis=0)
    for origins, new, rates in beyond:
        builder.add_rates(origins, highest[new] * phases + new, rates)
    jobs, labels = {QUEUE: level}, {QUEUE: {"phase": phase}}
    start = np.eye(1, size)[0]
    return Chain(builder.rates(), size, start, {QUEUE: top}, jobs, labels, builder.rewards())
