"""The distributions of M/G/1, by quadrature on fine grids.

Both rest on the residual service time R, with P(R > x) = E[(S - x)⁺] / E[S].
"""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from analytic.markov.dense import Array
from analytic.markov.roots import crossing
from analytic.markov.tails import excess, survival
from analytic.response.distribution import TimeDistribution
from scenarios.errors import ConvergenceError, LimitError, require_order, require_probability
from scenarios.model.distribution import Distribution

CELLS = 2**14
MAX_LEVELS = 2**14
#: A quantile is refused if halving the grid moves it by more than this share, or if it leaves less
#: beyond it than the transform's rounding lets be seen.
MAX_GRID_ERROR, MIN_TAIL_PROBABILITY = 1e-3, 1e-12


class LatticeResponse(TimeDistribution):
    """The response time. The wait is a geometric sum of residual times (Beneš 1957)."""

    def __init__(self, rate: float, service: Distribution) -> None:
        self._rate, self._service, self._load = rate, service, rate * service.expectation
        self._latest = 1e12 * self.mean()
        self._grids: dict[tuple[float, int], tuple[Array, Array]] = {}

    def sf(self, time: ArrayLike) -> Any:
        return self._beyond(time, CELLS)

    def quantile(self, probability: float) -> float:
        return checked_quantile(self, probability)[0]

    def moment(self, order: int) -> float:
        """E[T^order], by Takács's recursion for the wait. It may be infinite."""
        require_order(order)
        own, waits = [self._service.moment(k) for k in range(int(order) + 2)], [1.0]
        for k in range(1, int(order) + 1):
            terms = (math.comb(k, j) * own[j + 1] / (j + 1) * waits[k - j] for j in range(1, k + 1))
            waits.append(self._rate / (1 - self._load) * sum(terms))
        return sum(math.comb(int(order), k) * own[k] * wait for k, wait in enumerate(waits[::-1]))

    def __repr__(self) -> str:
        return f"LatticeResponse(mean={self.mean():.6g})"

    def _quantile(self, probability: float, cells: int) -> float:
        def short(time: float) -> float:
            return float(self._beyond(time, cells)) - (1 - probability)

        if short(0.0) <= 0:
            return 0.0
        high = self._service.expectation
        while short(high) > 0 and high < self._latest:
            high *= 4
        return crossing(short, 0.0, high)

    def _beyond(self, time: ArrayLike, cells: int) -> Any:
        times = np.asarray(time, dtype=float).clip(0, self._latest)
        ratios = np.fmax(times / self._service.expectation, 1 / 16)
        spans = self._service.expectation * 4 ** np.ceil(np.log2(ratios) / 2)
        done = np.zeros(times.shape)
        for span in np.unique(spans):
            if (span, cells) not in self._grids:
                self._grids[span, cells] = self._after_a_wait(span, cells)
            done = np.where(spans == span, np.interp(times, *self._grids[span, cells]), done)
        at_once = (1 - self._load) * survival(self._service, times)
        return np.clip(at_once + self._load - done, 0.0, 1.0)[()]

    def _after_a_wait(self, span: float, cells: int) -> tuple[Array, Array]:
        """Times up to `span`, and at each P(a job waits, and yet is done by then)."""
        load, service = self._load, self._service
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


def checked_quantile(response: LatticeResponse, probability: float) -> tuple[float, float]:
    """The quantile, and the share by which halving the grid moves it."""
    require_probability(probability)
    if 1 - probability >= MIN_TAIL_PROBABILITY:
        fine, coarse = (response._quantile(probability, cells) for cells in (CELLS, CELLS // 2))
        if abs(coarse - fine) <= MAX_GRID_ERROR * fine:
            return fine, abs(coarse / fine - 1) if fine else 0.0
    raise ConvergenceError(
        f"The grid is too coarse for the quantile at {probability}. Ask for one nearer the middle."
    )


class EmbeddedJobs:
    """The number of jobs, from the chain at departures in a form that only adds:

    a₀ π(n + 1) = π(0) A(n) + Σ π(i) A(n + 1 - i), where A(k) = P(over k arrivals in a service).
    """

    def __init__(self, rate: float, service: Distribution, response: LatticeResponse) -> None:
        self._rate, self._service, self._response = rate, service, response
        self._load = rate * service.expectation
        self._table = np.array([1 - self._load])

    def pmf(self, jobs: ArrayLike) -> Any:
        """P(J = jobs), for a number or an array of them."""
        return self.cdf(jobs) - self.cdf(np.ceil(jobs) - 1)

    def cdf(self, jobs: ArrayLike) -> Any:
        """P(J <= jobs)."""
        counts = np.floor(np.asarray(jobs, dtype=float)) + 1
        stops = np.clip(counts, 0, MAX_LEVELS).astype(int)
        if stops.size and stops.max() > len(self._table):
            self._table = self._levels(min(2 * stops.max(), MAX_LEVELS))
        below = np.minimum(np.append(0.0, self._table.cumsum()), 1.0)[stops]
        if (far := counts > MAX_LEVELS).any():
            edge, further = self._at_least(MAX_LEVELS), self._at_least(counts.clip(MAX_LEVELS))
            share = np.minimum(further / edge, 1.0) if edge else 0.0
            below = np.where(far, 1 - (1 - below) * share, below)[()]
        return below

    def sf(self, jobs: ArrayLike) -> Any:
        """P(J > jobs)."""
        return 1 - self.cdf(jobs)

    def quantile(self, probability: float) -> int:
        require_probability(probability)
        while (reached := self._table.cumsum() >= probability - 1e-12).sum() == 0:
            if len(self._table) >= MAX_LEVELS:
                raise LimitError(f"The quantile lies past the limit of {MAX_LEVELS:,} jobs.")
            self.cdf(4 * len(self._table) + 8)
        return int(reached.argmax())

    def mean(self) -> float:
        return self._rate * self._response.mean()

    def __repr__(self) -> str:
        return f"EmbeddedJobs(mean={self.mean():.6g})"

    def _at_least(self, jobs: Any) -> Any:
        """P(J >= jobs) far out: the probability that so many arrive within one response time.

        The time that they take is nearly fixed, so two points stand for its distribution.
        """
        ends = (jobs + side * np.sqrt(np.minimum(jobs, 1e100)) for side in (-1, 1))
        return sum(self._response.sf(end / self._rate) for end in ends) / 2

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
