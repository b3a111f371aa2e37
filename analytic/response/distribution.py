"""The distributions of the response time and of the wait, as users ask about it."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from analytic.markov.dense import Array, blas_threads_for
from analytic.markov.roots import crossing
from analytic.response.interface import TimeSolver
from analytic.response.partial_fractions import Term, Terms
from scenarios.errors import ConvergenceError, require_order, require_probability

#: The closed form must come this close to the numerical distribution function.
TERMS_TOLERANCE = 1e-8
MAX_NEWTON_STEPS = 200
MULTIPLICATIONS_A_SECOND = 6e8


class TimeDistribution(ABC):
    """What every distribution of a response time or a wait offers."""

    @abstractmethod
    def sf(self, time: ArrayLike) -> Any:
        """P(T > time), for a number or an array of them."""

    @abstractmethod
    def quantile(self, probability: float) -> float:
        """The least time that this share of jobs does not exceed."""

    @abstractmethod
    def moment(self, order: int) -> float:
        """E[T^order]. It may be infinite."""

    def cdf(self, time: ArrayLike) -> Any:
        """P(T <= time)."""
        return 1 - self.sf(time)

    def mean(self) -> float:
        return self.moment(1)

    def variance(self) -> float:
        return self.moment(2) - self.mean() ** 2


class Response(TimeDistribution):
    """The time from a job's arrival at the station until it leaves, over jobs that are served."""

    def __init__(self, solver: TimeSolver, kill_probability: float) -> None:
        self._solver = solver
        #: The share of admitted jobs that are never served.
        self.kill_probability = kill_probability

    @property
    def evidence(self) -> Mapping[str, Any]:
        """The `error` against the steady state, and any truncation: `jobs_behind` or `places`."""
        return self._solver.evidence

    def sf(self, time: ArrayLike) -> Any:
        return np.clip(self._at(time)[..., 0], 0.0, 1.0)[()]

    def pdf(self, time: ArrayLike) -> Any:
        return np.maximum(self._at(time)[..., 1], 0.0)[()]

    def quantile(self, probability: float) -> float:
        require_probability(probability)
        wanted, resolution = 1 - probability, self._solver.resolution
        if wanted >= self._solver.p_positive:
            return 0.0
        if wanted < 100 * resolution:
            raise ConvergenceError(
                f"This distribution is right to {resolution:.0e}, too coarse for a quantile so far "
                f"out. Ask for one that leaves at least {200 * resolution:.0e} beyond it."
            )
        time, low, high = self.mean() / self._solver.p_positive, 0.0, math.inf
        for _ in range(MAX_NEWTON_STEPS):  # On log P(T > t), which is nearly straight in the tail.
            beyond, density = self._at(time).tolist()
            low, high = (time, high) if beyond > wanted else (low, time)
            step = math.inf
            if min(beyond, density) > 0:
                step = math.log(beyond / wanted) * beyond / density
            if abs(step) <= 1e-10 * time:
                return time + step
            if high - low <= 1e-13 * time:
                return time
            inside = low < time + step < min(high, 2 * time)
            time = time + step if inside else min((low + high) / 2, 2 * time)
        return crossing(lambda t: float(self.sf(t)) - wanted, low, high)

    def within(self, work: float, probability: float) -> bool:
        """Whether the quantile at this probability should take no more multiplications."""
        require_probability(probability)
        with blas_threads_for(0):
            seconds = self._solver.percentile_seconds()
        reach = max(math.log(1 - probability, 0.01), 1.0)
        return seconds * reach * MULTIPLICATIONS_A_SECOND <= work

    def moment(self, order: int) -> float:
        require_order(order)
        with blas_threads_for(0):
            return self._solver.moment(int(order))

    def mean(self) -> float:
        return self._mean

    @cached_property
    def terms(self) -> Terms:
        """The distribution function in closed form. Raises if there is none to be trusted."""
        candidates = self._solver.terms()
        positive = self._solver.p_positive
        median, latest = self.quantile(1 - max(positive / 2, 1e-9)), self.quantile(1 - 1e-9)
        typical = median or self.mean() / positive
        times = np.geomspace(typical * 1e-6, max(latest, typical), 120)
        expected = self.cdf(times)
        for terms in map(Terms, candidates):
            with np.errstate(all="ignore"):
                if np.abs(terms(times) - expected).max() <= TERMS_TOLERANCE:
                    return terms
        raise ConvergenceError(
            "The terms of the closed form cancel too much to be added up in double precision. "
            "Use cdf, pdf or quantile, which do not need them."
        )

    def __repr__(self) -> str:
        return f"{type(self).__name__}(mean={self.mean():.6g}, variance={self.variance():.6g})"

    @cached_property
    def _mean(self) -> float:
        return self.moment(1)

    def _at(self, time: ArrayLike) -> Array:
        times = np.asarray(time, dtype=float)
        values = np.zeros((*times.shape, 2))
        finite = np.isfinite(times) & (times >= 0)
        with blas_threads_for(0):
            found = [self._solver.at(t) for t in times[finite].tolist()]
        values[finite] = np.reshape(found, (-1, 2))
        values[..., 0][times == 0] = self._solver.p_positive
        values[..., 0][times < 0] = 1.0
        values[np.isnan(times)] = np.nan
        return values


class Wait(Response):
    """All the time that a served job spends not being served. `pdf` leaves out the atom at zero."""


@dataclass(frozen=True)
class ExponentialWait(TimeDistribution):
    """An exponential time with probability `delayed`, and otherwise zero."""

    delayed: float = 0.0
    rate: float = 1.0
    kill_probability: float = 0.0

    @property
    def terms(self) -> Terms:
        """The closed form of `cdf`."""
        waits = [Term(-self.delayed, self.rate)] if self.delayed else []
        return Terms([Term(1.0, 0.0), *waits])

    def sf(self, time: ArrayLike) -> Any:
        t = np.asarray(time, dtype=float)
        return np.where(t < 0, 1.0, self.delayed * np.exp(-self.rate * t.clip(0)))[()]

    def pdf(self, time: ArrayLike) -> Any:
        return np.where(np.less(time, 0), 0.0, self.rate * self.sf(time))[()]

    def quantile(self, probability: float) -> float:
        require_probability(probability)
        return math.log(max(self.delayed / (1 - probability), 1.0)) / self.rate

    def moment(self, order: int) -> float:
        require_order(order)
        return self.delayed * math.factorial(int(order)) / self.rate**order if order else 1.0
