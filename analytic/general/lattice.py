"""The distributions of M/G/1, by quadrature on fine grids.

Both rest on the residual service time R, with P(R > x) = E[(S - x)⁺] / E[S].
"""

import math
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from analytic.general.tails import excess, survival
from analytic.linalg import Array
from analytic.roots import crossing
from scenarios.errors import LimitError, UsageError
from scenarios.model.distribution import Distribution

CELLS = 2**14
MOST_LEVELS = 2**14


class LatticeResponse:
    """The response time. The wait is a geometric sum of residual times (Beneš 1957)."""

    def __init__(self, rate: float, service: Distribution, mean: float, cells: int = CELLS) -> None:
        self._service, self._mean, self._cells = service, mean, cells
        self._load = rate * service.expectation
        self._delayed = cache(self._after_a_wait)

    def sf(self, time: ArrayLike) -> Any:
        """P(T > time), for a number or an array of them."""
        times = np.asarray(time, dtype=float).clip(0, 1e12 * self._mean)
        ratios = np.maximum(times / self._service.expectation, 1 / 16)
        spans = self._service.expectation * 4 ** np.ceil(np.log2(ratios) / 2)
        done = np.zeros(times.shape)
        for span in np.unique(spans):
            done = np.where(spans == span, np.interp(times, *self._delayed(span)), done)
        at_once = (1 - self._load) * survival(self._service, times)
        return np.clip(at_once + self._load - done, 0.0, 1.0)[()]

    def cdf(self, time: ArrayLike) -> Any:
        """P(T <= time)."""
        return 1 - self.sf(time)

    def quantile(self, probability: float) -> float:
        _require_probability(probability)
        if self.cdf(0.0) >= probability:
            return 0.0
        high = self._service.expectation
        while self.cdf(high) < probability and high < 1e12 * self._mean:
            high *= 4
        return crossing(lambda time: float(self.cdf(time)) - probability, 0.0, high)

    def mean(self) -> float:
        return self._mean

    def __repr__(self) -> str:
        return f"LatticeResponse(mean={self._mean:.6g})"

    def _after_a_wait(self, span: float) -> tuple[Array, Array]:
        """Times up to `span`, and at each the chance that a job waits and yet is done by then."""
        cells, load, service = self._cells, self._load, self._service
        width = span / cells
        points = np.arange(cells + 2, dtype=np.float64) * width
        # Each length is split between the two points beside it, so as to keep the mean.
        excesses = [excess(service, points, 2) / (2 * service.expectation), excess(service, points)]
        residual, own = np.diff(np.diff(excesses) / width, prepend=-1.0)

        # Damping keeps what lies beyond the transform's length from wrapping round.
        damping = np.exp(-6 * np.arange(cells + 1) / cells)
        first, second = np.fft.rfft([load * residual * damping, own * damping], 4 * cells)
        masses = np.fft.irfft((1 - load) * second * first / (1 - first))[: cells + 1] / damping
        return np.maximum(points - width / 2, 0.0), np.append(0.0, masses.cumsum())


class EmbeddedJobs:
    """The number of jobs, from the chain at departures in a form that only adds:

    a₀ π(n + 1) = π(0) A(n) + Σ π(i) A(n + 1 - i), where A(k) = P(over k arrivals in a service).
    """

    def __init__(self, rate: float, service: Distribution, mean: float) -> None:
        self._rate, self._service, self._mean = rate, service, mean
        self._load = rate * service.expectation
        self._table = np.array([1 - self._load])

    def pmf(self, jobs: ArrayLike) -> Any:
        """P(J = jobs), for a number or an array of them."""
        return self.cdf(jobs) - self.cdf(np.ceil(jobs) - 1)

    def cdf(self, jobs: ArrayLike) -> Any:
        """P(J <= jobs). Past 16,384 jobs it stays at its last value."""
        stops = np.clip(np.floor(jobs) + 1, 0, MOST_LEVELS).astype(int)
        if stops.size and stops.max() > len(self._table):
            self._table = self._levels(min(2 * stops.max(), MOST_LEVELS))
        return np.minimum(np.append(0.0, self._table.cumsum()), 1.0)[stops]

    def sf(self, jobs: ArrayLike) -> Any:
        """P(J > jobs)."""
        return 1 - self.cdf(jobs)

    def quantile(self, probability: float) -> int:
        _require_probability(probability)
        while (reached := self._table.cumsum() >= probability - 1e-12).sum() == 0:
            if len(self._table) >= MOST_LEVELS:
                raise LimitError(f"The quantile lies past the limit of {MOST_LEVELS:,} jobs.")
            self.cdf(4 * len(self._table) + 8)
        return int(reached.argmax())

    def mean(self) -> float:
        return self._mean

    def __repr__(self) -> str:
        return f"EmbeddedJobs(mean={self._mean:.6g})"

    def _levels(self, count: int) -> Array:
        service = self._service
        longest = max((2 * count + 100) / self._rate, service.expectation)
        edges = np.append(0.0, np.geomspace(1e-4 * service.expectation, longest, CELLS))
        weights = -self._rate * np.diff(excess(service, edges))
        arrivals = self._rate * (edges[1:] + edges[:-1])[weights > 0] / 2
        weights, logs = weights[weights > 0], np.log(arrivals)
        more = np.zeros(count)
        for k in range(count):
            reach = 12 * math.sqrt(k) + 50
            near = slice(*np.searchsorted(arrivals, [k - reach, k + reach]))
            more[k] = weights[near] @ np.exp(k * logs[near] - arrivals[near] - math.lgamma(k + 1))

        table = np.full(count, 1 - self._load)
        backwards = more[::-1].copy()
        for n in range(count - 1):
            upward = table[0] * more[n] + table[1 : n + 1] @ backwards[count - 1 - n : count - 1]
            table[n + 1] = upward / (1 - more[0])
        return table


def _require_probability(probability: float) -> None:
    if not 0 < probability < 1:
        raise UsageError(f"A quantile needs a probability between 0 and 1, not {probability}.")
