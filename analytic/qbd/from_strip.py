"""A `Strip` model as a QBD, with its jumps unrolled into single steps."""

import numpy as np

from analytic.markov.dense import Array
from analytic.qbd.process import QBD, Blocks, require_within_limits
from scenarios.graphs import closed_class
from scenarios.model.strip import Strip


def strip_qbd(strip: Strip) -> QBD:
    """Vanishing phase (s, k) has s more levels to go, up or down by its sign, and ends in k."""
    longest_up, longest_down, bottom = strip.longest_up, strip.longest_down, strip.irregular_below
    real = strip.phases
    remaining = [0, *range(1, longest_up), *range(-1, -longest_down, -1)]
    phases_of = {steps: slice(n * real, (n + 1) * real) for n, steps in enumerate(remaining)}
    phases = real * len(remaining)
    require_within_limits(phases, bottom + longest_up)
    fastest = np.array([*strip.up, *strip.down]).sum(axis=(0, 2)).max()
    vanishing_rates = np.eye(real) * (fastest or 1.0)

    def blocks(level: int) -> Blocks:
        by_direction = {direction: np.zeros((phases, phases)) for direction in (0, 1, -1)}

        def add(source: int, steps: int, rates: Array) -> None:
            direction = int(np.sign(steps))
            by_direction[direction][phases_of[source], phases_of[steps - direction]] += rates

        for jump in strip.jumps(level):
            add(0, jump.step, np.array(jump.rates))
        np.fill_diagonal(by_direction[0], 0.0)
        for steps in remaining[1:]:
            at_the_end = level == (0 if steps < 0 else strip.capacity)  # Never reached this way.
            add(steps, 0 if at_the_end else steps, vanishing_rates)
        return Blocks(*by_direction.values())

    return QBD(blocks, phases, real, bottom, longest_up, strip.capacity)


def has_one_regime(strip: Strip) -> bool:
    """Whether, away from the ends, the phases have a single closed class."""
    rates = np.abs(np.array([strip.lateral, *strip.up, *strip.down])).sum(axis=0)
    return closed_class(rates.tolist()) is not None
