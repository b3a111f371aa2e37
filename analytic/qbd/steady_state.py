"""The steady state of a QBD: v_(j-1) B_(j-1) + v_j A_j + v_(j+1) C_(j+1) = 0 (Chakka 1995).

It is assembled from the two boundaries and a method's answer for the interior, and then checked.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from analytic.markov.dense import EPSILON, Array, Integers, blas_threads_for, row_sums, stationary
from analytic.qbd.boundary import eliminate, propagate
from analytic.qbd.level_vectors import Combined, LevelVectors, Listed, Mirrored, Part
from analytic.qbd.process import QBD, Blocks
from scenarios.errors import ConvergenceError

BALANCE_TOLERANCE = 1e-10
PHASE_TOLERANCE = 1e-8
ROUNDING_TOLERANCE = 1e-6


class UpperBoundary(NamedTuple):
    """What lies above `length` regular levels: the next vector is the last one times `step`."""

    length: int
    step: Array


class Interior(NamedTuple):
    """A method's answer for the regular levels, whatever the vector at the first of them."""

    #: The rates of leaving the first level upwards and next coming back to it.
    returns: Array
    expand: Callable[[Array], LevelVectors]
    evidence: Mapping[str, Any]


InteriorSolver = Callable[[Blocks, UpperBoundary | None], Interior]


@dataclass(frozen=True)
class SteadyState:
    """The vector of every level, scaled so that the real phases hold a probability of 1."""

    process: QBD
    pi: LevelVectors
    evidence: dict[str, Any] = field(default_factory=dict)

    def level(self, level: int) -> Array:
        return np.maximum(self.pi.levels(level, level + 1)[0], 0.0)  # type: ignore[no-any-return]

    def vectors(self, levels: Integers) -> Array:
        """The vectors of levels in ascending order. Consecutive ones are worked out together."""
        stretches = np.split(levels, np.flatnonzero(np.diff(levels) > 1) + 1)
        rows = [self.pi.levels(int(s[0]), int(s[-1]) + 1) for s in stretches if len(s)]
        return np.concatenate([np.zeros((0, self.process.phases)), *rows]).clip(min=0.0)

    def mass(self, start: int, stop: int) -> Array:
        """The sum of the vectors from `start` up to `stop`."""
        return np.maximum(self.pi.sums(start, stop, 0, 0)[0], 0.0)  # type: ignore[no-any-return]

    @cached_property
    def lumped(self) -> tuple[Integers, Array]:
        """The irregular levels with their vectors, then one regular level with the sum of all."""
        process = self.process
        levels = np.array(process.irregular_levels(), dtype=np.int64)
        vectors = self.vectors(levels)
        if process.interior <= 0:
            return levels, vectors
        stop = self.pi.length if process.capacity is None else self.pi.length - process.top
        regular = self.mass(process.bottom, stop)
        return np.append(levels, process.bottom), np.vstack([vectors, regular])

    @property
    def lumped_levels(self) -> list[tuple[int, Array]]:
        """`lumped`, level by level."""
        levels, vectors = self.lumped
        return list(zip(levels.tolist(), vectors, strict=True))

    def expected(self, reward: Callable[[Integers], Array]) -> float:
        """The mean of a reward, by level and phase, that is the same at all regular levels."""
        levels, vectors = self.lumped
        return float((vectors * reward(levels)).sum())


def solve_qbd(process: QBD, solver: InteriorSolver) -> SteadyState:
    """The exact steady state of a process that has one. Raises if its checks fail."""
    with blas_threads_for(process.phases):
        # Work from the end where the probability is, so that every power decays.
        process = process.remembering()
        overloaded = process.capacity is not None and _drifts_up(process)
        upright = process.mirrored(about=process.capacity or 0) if overloaded else process
        pi, evidence = _solve_upright(upright, solver)
        if overloaded and (inverse := evidence.get("dominant_eigenvalue")) is not None:
            evidence = {**evidence, "dominant_eigenvalue": 1 / inverse if inverse else None}
        mass, moment = pi.sums(0, pi.length, 1, 0).sum(axis=1)
        state = normalised(process, Mirrored(pi) if overloaded else pi, evidence)
        _verify(state, mean_level=moment / mass)
    return state


def normalised(process: QBD, pi: LevelVectors, evidence: Mapping[str, Any]) -> SteadyState:
    total = pi.sums(0, pi.length, 0, 0)[0, : process.real_phases].sum()
    scaled = Combined([(0, pi, 1 / total)], pi.length, process.phases)
    return SteadyState(process, scaled, dict(evidence))


def _drifts_up(process: QBD) -> bool:
    if process.interior > 0:
        return process.drift[0] > process.drift[1]
    return not process.blocks(process.capacity or 0).down.any()


def _solve_upright(process: QBD, solver: InteriorSolver) -> tuple[LevelVectors, Mapping[str, Any]]:
    phases, capacity, bottom = process.phases, process.capacity, process.bottom
    nothing = np.zeros((phases, phases))
    if capacity is not None and process.interior < 3:
        return Listed(_lower_levels(process, capacity, nothing)), {}

    upper_boundary = None
    upper_steps: list[Array] = []
    if capacity is not None:
        last = capacity - process.top - 1  # The level above it is regular too.
        upper_steps, _ = eliminate(process, last, capacity, nothing)
        upper_boundary = UpperBoundary(last + 1 - bottom, upper_steps[0])

    interior = solver(process.regular, upper_boundary)
    lower = _lower_levels(process, bottom, interior.returns)
    middle = interior.expand(lower[-1])
    parts: list[Part] = [(0, Listed(lower[:-1]), 1.0), (bottom, middle, 1.0)]
    if upper_boundary is None:
        return Combined(parts, bottom + middle.length, phases), interior.evidence

    length = upper_boundary.length
    middle = Combined([(0, middle, 1.0)], length, phases)
    vectors, logs = propagate(np.maximum(middle.levels(length - 1, length)[0], 0.0), upper_steps)
    upper = Listed((vectors * np.exp(logs)[:, None])[1:])
    parts[1:] = [(bottom, middle, 1.0), (bottom + length, upper, 1.0)]
    return Combined(parts, bottom + length + upper.length, phases), interior.evidence


def _lower_levels(process: QBD, high: int, returns: Array) -> Array:
    """The vectors of levels 0 to `high`, the largest of them summing to 1."""
    steps, returns = eliminate(process, 0, high, returns)
    vectors, logs = propagate(stationary(process.blocks(0).lateral + returns), steps)
    return np.asarray(vectors * np.exp(logs - logs.max())[:, None])


def _verify(state: SteadyState, mean_level: float) -> None:
    residual, imbalance = _balance_residual(state), _phase_imbalance(state)
    state.evidence.update(residual=residual, phase_imbalance=imbalance)
    if not (residual <= BALANCE_TOLERANCE and imbalance <= PHASE_TOLERANCE):
        raise ConvergenceError(
            f"The solution fails its own check: the balance equations are off by {residual:.1e} "
            f"and the flows between phases by {imbalance:.1e}. The rates may be too far apart "
            "for this method. Try the other of spectral and matrix-geometric, or simulate."
        )
    if not 0 <= mean_level * EPSILON <= ROUNDING_TOLERANCE:
        raise ConvergenceError(
            f"The queue spreads over some {mean_level:.1e} levels, so that rounding in its rates "
            "would show in the sixth digit. Lower the load a little, or set a smaller capacity."
        )


def _balance_residual(state: SteadyState) -> float:
    """The worst balance equation near the ends and within, as a share of the flow in all."""
    process, end = state.process, state.pi.length
    bottom, near_top = process.bottom, end - process.top - 3
    checked = {*process.irregular_levels(), *range(bottom, bottom + 2), (bottom + end) // 2}
    if process.capacity is not None:
        checked.update(range(max(near_top, 0), end))
    around = sorted({near + step for near in checked for step in (-1, 0, 1)})
    levels = np.array([level for level in around if 0 <= level < end])

    leaving, net, upward, downward = _flows(process, levels, state.vectors(levels))
    net -= leaving
    net[1:] += upward[:-1]  # Wrong across a gap in the levels, but no such level is checked.
    net[:-1] += downward[1:]
    worst = abs(net[[level in checked for level in levels.tolist()]]).sum(axis=1).max()
    return float(worst / flow) if (flow := leaving.sum()) else 0.0


def _flows(process: QBD, levels: Integers, vectors: Array) -> Iterable[Array]:
    """By level and phase: what leaves it; and what that level sends it sideways, up and down."""
    if process.diagonal:
        lateral, up, down = process.diagonal
        upward, downward = vectors * up(levels), vectors * down(levels)
        leaving = vectors * row_sums(lateral) + upward + downward
        return leaving, vectors @ lateral, upward, downward
    flows = np.zeros((4, *vectors.shape))
    for row, (level, vector) in enumerate(zip(levels.tolist(), vectors, strict=True)):
        blocks = process.blocks(level)
        flows[:, row] = vector * sum(map(row_sums, blocks)), *map(vector.dot, blocks)
    return flows


def _phase_imbalance(state: SteadyState) -> float:
    """How far the flows into and out of each phase differ, averaged over the phases.

    Slow phase changes vanish in the balance residual beside fast arrivals. Here they stand alone.
    """
    process, mass = state.process, state.lumped[1].sum(axis=0)
    if process.diagonal:
        flows = mass[:, None] * process.diagonal.lateral
    else:
        flows = np.zeros((process.phases, process.phases))
        for level, vector in state.lumped_levels:
            flows += vector[:, None] * sum(process.blocks(level))
    np.fill_diagonal(flows, 0.0)
    entering, leaving = flows.sum(axis=0), flows.sum(axis=1)
    through = np.maximum(entering + leaving, 1e-300)
    return float(mass @ (np.abs(entering - leaving) / through) / mass.sum())
