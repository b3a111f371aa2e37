"""The number of jobs in M/G/1, where the order neither pre-empts nor looks at their lengths."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from analytic.markov.dense import Array
from analytic.response.distribution import TimeDistribution
from analytic.station.general.workload import Workload
from scenarios.errors import LimitError, require_probability

CELLS = MAX_LEVELS = 2**14


class EmbeddedJobs:
    """The number of jobs, from the chain at departures in a form that only adds:

    a₀ π(n + 1) = π(0) A(n) + Σ π(i) A(n + 1 - i), where A(k) = P(over k arrivals in a service).
    """

    def __init__(self, work: Workload, response: TimeDistribution) -> None:
        """`response` is that of all jobs, served in order of arrival."""
        self._work, self._response, self._rate, self._load = work, response, work.rate, work.load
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
        longest = (2 * count + 100) / self._rate
        edges = np.append(0.0, np.geomspace(1e-4 * self._work.shortest_mean, longest, CELLS))
        weights = -np.diff(self._work.excess(edges))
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
