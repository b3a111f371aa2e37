"""A quasi-birth-and-death process (Neuts 1981), which is what every solver here takes.

Jumps of several levels are unrolled into single steps through *vanishing* phases. A solver treats
those like any other. Censoring the time spent in them afterwards gives back the original process
exactly, whatever their rate.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import NamedTuple, Self

import numpy as np

from analytic.markov.dense import Array, Integers, generator, stationary
from analytic.markov.phase_type import PhaseType, order_of, phase_type
from scenarios.errors import LimitError
from scenarios.model.distribution import Distribution

MAX_PHASES = 2000
MAX_STORED_RATES = 400_000_000
MAX_REMEMBERED_RATES = 300_000


class Blocks(NamedTuple):
    """The rates from phase to phase out of one level: Chakka's A, B and C."""

    lateral: Array
    up: Array
    down: Array

    @property
    def local(self) -> Array:
        """The generator's diagonal block."""
        leaving: Array = self.up.sum(axis=1) + self.down.sum(axis=1)
        return generator(self.lateral) - np.diag(leaving)

    def mirrored(self) -> "Blocks":
        return Blocks(self.lateral, self.down, self.up)


class DiagonalBlocks(NamedTuple):
    """The blocks, where steps up and down keep the phase and the phases ignore the level.

    Most queues without batches are such. The solvers can then take many levels at once, and need
    not multiply matrices.
    """

    lateral: Array
    #: The rates up, and down, in each phase: a row for each of the levels given.
    up: Callable[[Integers], Array]
    down: Callable[[Integers], Array]


@dataclass(frozen=True)
class QBD:
    """Levels 0 to `capacity`, whose blocks differ only near the two ends."""

    blocks: Callable[[int], Blocks]
    #: How many phases there are, and how many of them, counted from the first, are not vanishing.
    phases: int
    real_phases: int
    #: How many levels at the bottom, and at the top, have blocks of their own.
    bottom: int
    top: int = 1
    capacity: int | None = None
    #: The same rates as `blocks` gives, if they have this simpler form.
    diagonal: DiagonalBlocks | None = None

    @cached_property
    def regular(self) -> Blocks:
        """The blocks of every level in between."""
        return self.blocks(self.bottom)

    @property
    def interior(self) -> float:
        """How many levels are regular."""
        return np.inf if self.capacity is None else self.capacity + 1 - self.top - self.bottom

    @cached_property
    def drift(self) -> tuple[float, float]:
        """Mean steps up, and mean steps down, per unit time at the regular levels."""
        lateral, up, down = self.regular
        weights = stationary(lateral + up + down)
        weights /= weights[: self.real_phases].sum()
        return float(weights @ up.sum(axis=1)), float(weights @ down.sum(axis=1))

    def remembering(self) -> Self:
        """The same process, which keeps the blocks that it has made if they are small."""
        small = self.phases**2 * (self.bottom + self.top) <= MAX_REMEMBERED_RATES
        return replace(self, blocks=cache(self.blocks)) if small and not self.diagonal else self

    def mirrored(self, about: int) -> Self:
        """The process upside down, with level `about` as its level 0."""
        diagonal = None
        if self.diagonal:
            lateral, up, down = self.diagonal
            diagonal = DiagonalBlocks(lateral, lambda j: down(about - j), lambda j: up(about - j))
        return replace(
            self,
            blocks=lambda level: self.blocks(about - level).mirrored(),
            bottom=self.top,
            top=self.bottom,
            diagonal=diagonal,
        )

    def irregular_levels(self) -> list[int]:
        if self.capacity is None:
            return list(range(self.bottom))
        if self.interior <= 0:
            return list(range(self.capacity + 1))
        return [*range(self.bottom), *range(self.capacity + 1 - self.top, self.capacity + 1)]


def require_within_limits(phases: int, irregular_levels: int) -> None:
    """Refuse, before anything is allocated, what dense matrices cannot hold."""
    if phases > MAX_PHASES:
        raise LimitError(
            f"The model needs {phases:,} phases, past the limit of {MAX_PHASES:,} for an "
            "analytic solution. Use fewer servers, phases or batch sizes, or simulate it."
        )
    if phases**2 * irregular_levels > MAX_STORED_RATES:
        raise LimitError(
            f"The model needs {phases:,} phases at each of {irregular_levels:,} boundary levels, "
            f"past the limit of {MAX_STORED_RATES:,} stored rates. Simulate it."
        )


def phases_within_limits(time: Distribution) -> PhaseType:
    """`phase_type(time)`, or a LimitError if a QBD could not hold so many phases."""
    require_within_limits(order_of(time) or 1, 1)
    return phase_type(time)
