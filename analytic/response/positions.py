"""The positions that a job can hold in the queue, counted from 1 for the oldest.

An unbounded queue needs only finitely many rows. Jobs enter position B + 1 + j at the rates x T^j,
and above position B they all move alike. So at any age they occupy it as x T^j Z, where the matrix
Z obeys a closed linear equation (after Ozawa 2006). The rows of Z stand in for all those positions.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from analytic.markov.dense import EIGENVALUES_SLOW_FROM, Array, fundamental_matrix
from analytic.qbd.cyclic_reduction import cyclic_reduction
from analytic.qbd.steady_state import SteadyState
from analytic.runtime.child import killable

#: A buffer that is full less often than this is as good as unbounded.
NEVER_FULL = 1e-17


@dataclass(frozen=True)
class Positions:
    """A row for each of the first `listed` positions, and then the rows that stand for the rest."""

    listed: int
    #: For each row: the rate at which jobs enter it, by the phase of the process that follows.
    inflow: Array
    #: The steady state of the level with that number, in the real phases.
    present: Array
    #: How many jobs one unit in that row stands for.
    weight: Array
    #: What each unlisted row adds to every row when its jobs move up by one position.
    advance: Array

    @property
    def rows(self) -> int:
        return len(self.weight)

    @property
    def number(self) -> NDArray[np.int64]:
        """Each row's position. The unlisted ones all behave as the first of them."""
        return np.minimum(np.arange(self.rows), self.listed) + 1

    def advanced(self, amounts: Array) -> Array:
        """Amounts by row, after every job has moved up by one position."""
        moved = self.advance.T @ amounts[self.listed :]
        moved[: self.listed - 1] += amounts[1 : self.listed]
        return moved

    def triangular(self) -> Self:
        """The same in a Schur basis, where no row feeds a later one except within a pair."""
        if self.rows == self.listed:
            return self
        import scipy.linalg

        rest = slice(self.listed, None)
        slow = self.rows - self.listed >= EIGENVALUES_SLOW_FROM
        step, basis = killable(scipy.linalg.schur, self.advance[:, rest].T, when=slow)

        def rotated(by_row: Array) -> Array:
            return np.concatenate([by_row[: self.listed], basis.T @ by_row[rest]])

        return replace(
            self,
            inflow=rotated(self.inflow),
            present=rotated(self.present),
            weight=rotated(self.weight),
            advance=np.hstack([basis.T @ self.advance[:, : self.listed], step.T]),
        )


def listed_positions(state: SteadyState) -> tuple[int, int]:
    """How many positions need a row of their own, and how many rows stand for the rest."""
    process = state.process
    if process.interior > 0:
        others = int(process.regular.up.any(axis=0).sum())
        if process.capacity is None or (
            process.capacity > process.bottom + others
            and process.drift[0] < process.drift[1]
            and state.level(process.capacity).sum() < NEVER_FULL
        ):
            return process.bottom, others
    return process.capacity or 0, 0


class Unlisted(NamedTuple):
    """The rows that stand for the positions past those listed, one for each phase `entered`."""

    entered: NDArray[np.intp]
    present: Array
    weight: Array
    advance: Array


def unlisted_rows(state: SteadyState) -> Unlisted:
    """For a queue that `listed_positions` gives such rows. The fields are as in `Positions`."""
    process, listed = state.process, state.process.bottom
    lateral, up, down = process.regular
    entered = np.flatnonzero(up.any(axis=0))
    returns = cyclic_reduction(process.regular, None).returns
    times = fundamental_matrix(lateral + returns, down.sum(axis=1))[entered]
    first, step = state.level(listed) @ up[:, entered], times @ up[:, entered]
    advance = np.zeros((len(entered), listed + len(entered)))
    advance[:, listed - 1], advance[:, listed:] = first, step.T
    weight = np.asarray(np.linalg.solve(np.eye(len(entered)) - step.T, first), dtype=float)
    return Unlisted(entered, times[:, : process.real_phases], weight, advance)


def positions_of(state: SteadyState) -> Positions:
    """For a process whose rates up are the same at every level."""
    process = state.process
    listed, others = listed_positions(state)
    levels = np.maximum(state.pi.levels(0, listed + 1), 0.0)
    inflow, present = levels[:-1] @ process.blocks(0).up, levels[1:, : process.real_phases]
    if not others:
        return Positions(listed, inflow, present, np.ones(listed), np.zeros((0, listed)))
    rest = unlisted_rows(state)
    return Positions(
        listed,
        inflow=np.vstack([inflow, np.eye(process.phases)[rest.entered]]),
        present=np.vstack([present, rest.present]),
        weight=np.append(np.ones(listed), rest.weight),
        advance=rest.advance,
    )
