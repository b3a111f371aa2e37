"""The distribution of the number of jobs, and what else users read off a steady state."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from analytic.markov.dense import Array
from analytic.markov.roots import first_true
from analytic.qbd.level_vectors import LevelVectors
from analytic.qbd.steady_state import SteadyState
from scenarios.errors import (
    ConvergenceError,
    UsageError,
    require_order,
    require_probability,
    suggestion,
)

MAX_TABLE_LENGTH = 50_000
MAX_GUESSES = 8


@dataclass(frozen=True, repr=False)
class JobsDistribution:
    """How many jobs are present, over time, jointly with the phase.

    `phases` describes the phases: for each label, such as "operative", its value in every phase.
    """

    _pi: LevelVectors
    phases: Mapping[str, NDArray[Any]]
    #: 1 for each phase that is counted, and 0 if it is vanishing or ruled out by `given`.
    _counted: Array
    #: Probabilities below this are lost in the method's rounding.
    _resolution: float = 0.0

    def pmf(self, jobs: ArrayLike) -> Any:
        """P(J = jobs), for a number or an array of them."""
        levels = np.asarray(jobs, dtype=float)
        possible = (levels >= 0) & (levels < self._pi.length) & (levels == np.floor(levels))
        wanted = levels[possible].astype(np.int64)
        values = np.zeros(levels.shape)
        if wanted.size and np.ptp(wanted) < MAX_TABLE_LENGTH:
            values[possible] = self._table(wanted.min(), wanted.max() + 1)[wanted - wanted.min()]
        else:
            values[possible] = [self._table(level, level + 1)[0] for level in wanted]
        return values[()]

    def cdf(self, jobs: ArrayLike) -> Any:
        """P(J <= jobs)."""
        stops = self._stops(jobs)
        if stops.size > 1 and np.ptp(stops) < MAX_TABLE_LENGTH:
            low = int(stops.min())
            steps = np.append(self._between(0, low), self._table(low, int(stops.max())))
            return np.minimum(steps.cumsum()[stops - low], 1.0)
        return np.vectorize(lambda stop: self._between(0, int(stop)), otypes=[float])(stops)[()]

    def sf(self, jobs: ArrayLike) -> Any:
        """P(J > jobs), which keeps its digits far into the tail."""
        beyond = np.vectorize(lambda j: self._between(int(j), self._pi.length), otypes=[float])
        return beyond(self._stops(jobs))[()]

    def quantile(self, probability: float) -> int:
        """The least j with P(J <= j) >= probability."""
        require_probability(probability)

        last, target = self._pi.length - 1, 1 - probability
        tail = cache(lambda level: self._between(level + 1, last + 1))

        def reached(level: int) -> bool:  # The margin settles exact ties, despite rounding.
            return tail(level) <= target * (1 + 1e-12)

        middle = min(round(self.mean()), last)
        for _ in range(MAX_GUESSES):  # They shorten the search; a geometric tail needs only one.
            here, beyond = tail(middle), tail(middle + 1)
            if not 0 < beyond < here * (1 - 1e-14):
                break
            step = math.log(target / here) / math.log(beyond / here)
            if middle + step >= last:
                step = (here - target) / (here - beyond)
            if 0 <= step < 1:
                break
            middle = min(max(middle + math.floor(step), 0), last)
        if reached(middle):
            return middle - first_true(lambda down: not reached(middle - down - 1), 0, middle)
        return first_true(reached, middle + 1, last)

    def moment(self, order: int, about: float = 0.0) -> float:
        """E[(J - about)^order]."""
        require_order(order)
        sums = self._pi.sums(0, self._pi.length, int(order), about)
        return float(sums[-1] @ self._counted / self.probability)

    def mean(self) -> float:
        return self._mean

    def variance(self) -> float:
        return self.moment(2, about=self.mean())

    def joint(self, levels: int) -> Array:
        """P(J = j, phase i) at [j, i], for j below `levels`."""
        real = len(self.phases["phase"])
        table = np.zeros((levels, real))
        if stop := min(levels, self._pi.length):
            table[:stop] = (self._pi.levels(0, stop) * self._counted)[:, :real]
        return np.asarray(np.maximum(table, 0.0) / self.probability)

    def given(self, labels: Mapping[str, Any] | None = None, /, **more: Any) -> Self:
        """The distribution over the times when the phase fits: `given(operative=0)`."""
        counted = self._counted.copy()
        condition = {**(labels or {}), **more}
        for label, value in condition.items():
            if label not in self.phases:
                raise UsageError(f"No phase has a label {label}. {suggestion(label, self.phases)}")
            counted[np.flatnonzero(self.phases[label] != value)] = 0.0
        narrowed = replace(self, _counted=counted)
        if narrowed.probability < 1e6 * self._resolution and counted.any():
            raise ConvergenceError(
                f"The condition {condition} is too rare for this method's rounding. "
                "Solve with matrix-geometric, which keeps small probabilities accurate."
            )
        if narrowed.probability <= 0:
            raise UsageError(f"The condition {condition} never holds. See `.phases` for what can.")
        return narrowed

    @cached_property
    def probability(self) -> float:
        """The share of time that the conditions hold; 1 if there are none."""
        return float(self._pi.sums(0, self._pi.length, 0, 0)[0] @ self._counted)

    @cached_property
    def _mean(self) -> float:
        return max(self.moment(1), 0.0)

    def __repr__(self) -> str:
        return f"JobsDistribution(mean={self.mean():.6g}, variance={self.variance():.6g})"

    def _stops(self, jobs: ArrayLike) -> NDArray[np.int64]:
        stops = np.floor(np.asarray(jobs, dtype=float)) + 1
        return np.asarray(np.clip(stops, 0, self._pi.length)).astype(np.int64)

    def _table(self, start: int, stop: int) -> Array:
        if start >= stop:
            return np.zeros(0)
        vectors = self._pi.levels(int(start), int(stop))
        return np.asarray(np.maximum(vectors @ self._counted, 0.0) / self.probability)

    def _between(self, start: int, stop: int) -> float:
        if start >= stop:
            return 0.0
        mass = self._pi.sums(start, stop, 0, 0)[0] @ self._counted
        return float(min(max(mass / self.probability, 0.0), 1.0))


class QBDSolution:
    """The public attributes here join a station's metrics in a result."""

    def __init__(
        self,
        state: SteadyState,
        labels: Mapping[str, NDArray[Any]] | None = None,
        resolution: float = 0.0,
    ) -> None:
        process = state.process
        self._state = state
        phases = {"phase": np.arange(process.real_phases), **(labels or {})}
        counted = (np.arange(process.phases) < process.real_phases).astype(float)
        #: The distribution of the number of jobs, jointly with the phase.
        self.jobs = JobsDistribution(state.pi, phases, counted, resolution)

    @cached_property
    def spectrum(self) -> NDArray[np.complex128]:
        """Every eigenvalue of the regular levels that is neither 0 nor infinite, smallest first."""
        from analytic.qbd.spectrum import spectrum

        process = self._state.process
        return spectrum(process.regular) if process.interior > 0 else np.zeros(0, complex)

    @property
    def eigenvalues(self) -> NDArray[np.complex128]:
        """Those inside the unit disc. The last is the dominant one."""
        return self.spectrum[np.abs(self.spectrum) < 1 - 1e-12]


def level_metrics(jobs: JobsDistribution, capacity: int | None) -> dict[str, float | None]:
    return {
        "mean_jobs": jobs.mean(),
        "jobs_p95": jobs.quantile(0.95),
        "p_empty": min(float(jobs.pmf(0)), 1.0),
        "p_full": 0.0 if capacity is None else min(float(jobs.pmf(capacity)), 1.0),
    }
