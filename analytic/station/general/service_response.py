"""The response time of a job that never waits: its service time."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from analytic.markov.quadrature import has_quadrature, support
from analytic.markov.roots import crossing
from analytic.markov.tails import survival
from analytic.response.distribution import TimeDistribution
from scenarios.errors import NotApplicableError, require_order, require_probability
from scenarios.model.distribution import Distribution


class ServiceResponse(TimeDistribution):
    def __init__(self, time: Distribution) -> None:
        self._time = time

    def sf(self, time: ArrayLike) -> Any:
        own, times = self._time, np.asarray(time, dtype=float)
        at = times.clip(0, 1e12 * own.expectation)
        if not has_quadrature(own):
            raise NotApplicableError("A function that draws times has no distribution. Simulate.")
        beyond = 1 - own.sampler.cdf(at) if own.distribution == "custom" else survival(own, at)
        return np.where(times < 0, 1.0, beyond)[()]

    def quantile(self, probability: float) -> float:
        require_probability(probability)
        if self._time.distribution == "empirical":
            return float(np.quantile(self._time.ascending, probability, method="inverted_cdf"))
        shortest = support(self._time)[0]
        if self.cdf(shortest) >= probability:
            return shortest
        latest = 2 * self.mean() / (1 - probability)  # By Markov's inequality.
        return crossing(lambda time: float(self.sf(time)) - (1 - probability), shortest, latest)

    def moment(self, order: int) -> float:
        require_order(order)
        return self._time.moment(int(order))

    def mean(self) -> float:
        return self._time.expectation

    def variance(self) -> float:
        return self._time.variability * self.mean() ** 2

    def __repr__(self) -> str:
        return f"ServiceResponse(mean={self.mean():.6g})"
