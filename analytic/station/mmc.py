"""The M/M/c queue in closed form (Erlang 1917): π(n + 1) = π(n) λ / (min(n + 1, c) μ)."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from analytic.markov.dense import Array
from analytic.markov.roots import crossing
from analytic.qbd.level_vectors import one_phase
from analytic.qbd.queue_length import JobsDistribution
from analytic.response.distribution import ExponentialWait, TimeDistribution
from analytic.response.partial_fractions import Term, Terms
from scenarios.errors import require_order, require_probability


class ErlangQueue:
    """Poisson arrivals at `servers` exponential servers, with unbounded room."""

    def __init__(self, arrival_rate: float, service_rate: float, servers: int) -> None:
        self.arrival_rate = arrival_rate
        self.load = arrival_rate / (servers * service_rate)
        with np.errstate(divide="ignore"):
            ratios = np.log(arrival_rate / service_rate / np.arange(1, servers + 1))
        logs = np.append(0.0, ratios.cumsum())
        weights = np.exp(logs - logs.max())
        weights /= weights[:-1].sum() + weights[-1] / (1 - self.load)

        self.jobs = with_geometric_tail(weights, self.load, servers)
        self.eigenvalues = np.array([self.load] if self.load > 0 else [], dtype=complex)

        delayed = float(weights[-1] / (1 - self.load))  # Erlang's C formula.
        self.mean_waiting = delayed * self.load / (1 - self.load)
        self.response = ErlangResponse(service_rate, servers * service_rate - arrival_rate, delayed)

    @property
    def wait(self) -> ExponentialWait:
        """The distribution of the wait. Its `delayed` is the probability of waiting."""
        return self.response.wait


def with_geometric_tail(pmf: Array, ratio: float, servers: int) -> JobsDistribution:
    """The probabilities of 0, 1, ... jobs, which fall by `ratio` after the last that is given."""
    labels = {"phase": np.zeros(1, int), "operative": np.array([servers])}
    return JobsDistribution(one_phase(pmf, ratio), labels, np.ones(1))


@dataclass(frozen=True)
class ErlangResponse(TimeDistribution):
    """An exponential service, after an exponential wait with probability `delayed`."""

    service_rate: float
    wait_rate: float
    delayed: float
    kill_probability: float = 0.0

    @property
    def wait(self) -> ExponentialWait:
        return ExponentialWait(self.delayed, self.wait_rate, self.kill_probability)

    @property
    def terms(self) -> Terms:
        """The closed form of `cdf`. Rates that all but meet give an Erlang term."""
        service, wait = self.service_rate, self.wait_rate
        weight = self.delayed * service
        if math.isclose(service, wait, rel_tol=1e-8):
            return Terms([Term(1.0, 0.0), Term(-1.0, service), Term(-weight, service, power=1)])
        weight /= wait - service
        return Terms([Term(1.0, 0.0), Term(-1 - weight, service), Term(weight, wait)])

    def sf(self, time: ArrayLike) -> Any:
        t = self._clipped(time)
        return np.exp(-self.service_rate * t) + self.delayed * self.service_rate * self._both(t)

    def pdf(self, time: ArrayLike) -> Any:
        t = self._clipped(time)
        at_once = (1 - self.delayed) * np.exp(-self.service_rate * t)
        density = self.service_rate * (at_once + self.delayed * self.wait_rate * self._both(t))
        return density * (np.asarray(time) >= 0)

    def quantile(self, probability: float) -> float:
        require_probability(probability)
        both = 1 / self.service_rate + 1 / self.wait_rate
        latest = both * (1 + math.log(2 / (1 - probability)))
        return crossing(lambda t: float(self.sf(t)) - (1 - probability), 0.0, latest)

    def moment(self, order: int) -> float:
        require_order(order)
        order, service, wait = int(order), 1 / self.service_rate, 1 / self.wait_rate
        mixed = sum(wait**k * service ** (order - k) for k in range(1, order + 1))
        return math.factorial(order) * (service**order + self.delayed * mixed)

    def _clipped(self, time: ArrayLike) -> Any:
        """From 0 to a time by which every term has underflowed, so that none is 0 × ∞."""
        return np.clip(time, 0.0, 1000 / min(self.service_rate, self.wait_rate))

    def _both(self, t: Any) -> Any:
        """The convolution of the two exponentials, which stays accurate when the rates meet."""
        slower = min(self.service_rate, self.wait_rate)
        gap = abs(self.service_rate - self.wait_rate)
        return np.exp(-slower * t) * (-np.expm1(-gap * t) / gap if gap else t)
