"""The wait and the response time of served jobs in Erlang A.

A job that finds k waiting is served with probability cμ / (cμ + (k + 1) θ), and then has waited
through stages at the rates cμ + θ, ..., cμ + (k + 1) θ. Summed over k, the density of a wait x is

    in proportion to exp(-(cμ + θ) x) Σ yᵏ / k!, where y = λ (1 - exp(-θx)) / θ

(Baccelli and Hebuterne 1981). It is integrated by Gauss-Legendre rules, on panels that are halved
until its mean is that of the stages.
"""

import math
from collections.abc import Iterator

import numpy as np

from analytic.markov.dense import Array
from analytic.response.interface import failed_check
from analytic.response.partial_fractions import Term
from analytic.station.call_centre.queue import ErlangA
from scenarios.errors import NotApplicableError

PANEL_COUNTS, TOLERANCE = (64, 256, 1024, 4096), 1e-9
#: What has fallen by this many powers of e is left out of an integral.
NEGLIGIBLE = 60.0
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(16)


class _Solver:
    resolution = 1e-18

    def percentile_seconds(self) -> float:
        return 0.01

    def terms(self) -> Iterator[list[Term]]:
        raise NotApplicableError(
            "There is no closed form: it would have a term for every place in the queue. "
            "Use cdf, pdf or quantile."
        )


class WaitDensity(_Solver):
    def __init__(self, queue: ErlangA) -> None:
        self._queue = queue
        found = queue.admitted[queue.servers :]
        stages = 1 / (queue.full_rate + queue.patience_rate * np.arange(1, len(found) + 1))
        served = found * queue.full_rate * stages
        self.p_positive = min(float(served.sum()) / queue.throughput, 1.0)
        self.evidence = {"error": 0.0}
        self._low = self._high = self._width = self._log_scale = 0.0
        if self.p_positive > 1e-300:
            shares, means = served / served.sum(), stages.cumsum()
            mean = float(shares @ means)
            self._fit(mean, math.sqrt(shares @ ((stages**2).cumsum() + (means - mean) ** 2)))
        else:
            self.p_positive = 0.0

    def at(self, time: float) -> Array:
        density = self._density(np.array([time]))[0] if time < self._high else 0.0
        return np.array([self.masses(time, math.inf)[1].sum(), density])

    def moment(self, order: int) -> float:
        times, masses = self.masses(0.0, math.inf)
        return float(masses @ times**order) if order else 1.0

    def masses(self, start: float, end: float, max_width: float = math.inf) -> tuple[Array, Array]:
        """The nodes of a rule for the waits in this range, and the probability at each."""
        start, end = max(start, self._low), min(end, self._high)
        if start >= end:
            return np.zeros(0), np.zeros(0)
        panels = math.ceil((end - start) / min(self._width, max_width))
        width = (end - start) / panels
        times = (start + width * (np.arange(panels)[:, None] + (_NODES + 1) / 2)).ravel()
        return times, np.tile(_WEIGHTS * width / 2, panels) * self._density(times)

    def _fit(self, mean: float, deviation: float) -> None:
        """The density is log-concave, so it falls by about a power of e with each deviation."""
        reach = NEGLIGIBLE * deviation
        probes = np.linspace(max(mean - reach, 0.0), mean + reach, 1001)
        logs = self._log_density(probes)
        first, last = np.flatnonzero(logs > logs.max() - NEGLIGIBLE)[[0, -1]]
        self._low, self._high = probes[max(first - 1, 0)], probes[min(last + 1, len(probes) - 1)]
        for panels in PANEL_COUNTS:
            self._width, self._log_scale = (self._high - self._low) / panels, logs.max()
            times, masses = self.masses(0.0, math.inf)
            self._log_scale += math.log(masses.sum()) - math.log(self.p_positive)
            self.evidence["error"] = abs(float(masses @ times / masses.sum()) / mean - 1)
            if self.evidence["error"] <= TOLERANCE:
                return
        raise failed_check(self.evidence["error"])

    def _density(self, times: Array) -> Array:
        return np.asarray(np.exp(self._log_density(times) - self._log_scale))

    def _log_density(self, times: Array) -> Array:
        queue, patience = self._queue, self._queue.patience_rate
        spans = -np.expm1(-patience * times) / patience if patience else times
        ahead = _log_exponential_series(queue.arrival_rate * spans, queue.places)
        return ahead - (queue.full_rate + patience) * times


class WaitThenService(_Solver):
    """The response time: the wait, and an exponential service that does not depend on it."""

    p_positive = 1.0

    def __init__(self, wait: WaitDensity, service_rate: float) -> None:
        self._wait, self._rate, self.evidence = wait, service_rate, wait.evidence

    def at(self, time: float) -> Array:
        wait, rate = self._wait, self._rate
        starts, masses = wait.masses(time - NEGLIGIBLE / rate, time, max_width=5 / rate)
        in_service = (1 - wait.p_positive) * math.exp(-rate * time)
        in_service += float(masses @ np.exp(-rate * (time - starts)))
        return np.array([wait.at(time)[0] + in_service, rate * in_service])

    def moment(self, order: int) -> float:
        return sum(
            math.perm(order, k) / self._rate**k * self._wait.moment(order - k)
            for k in range(order + 1)
        )


def _log_exponential_series(y: Array, terms: float) -> Array:
    """The logarithm of Σ yᵏ / k! over k < `terms`, which is e^y Γ(terms, y) / Γ(terms)."""
    if math.isinf(terms):
        return y
    from scipy.special import gammaincc

    share = gammaincc(terms, y)
    underflows = share < 1e-250
    logs = y + np.log(np.where(underflows, 1.0, share))
    far, fraction = y[underflows], np.zeros(underflows.sum())
    for k in range(20, 0, -1):  # Legendre's continued fraction, which converges quickly out here.
        fraction = k * (k - terms) / (far + 2 * k + 1 - terms - fraction)
    logs[underflows] = terms * np.log(far) - math.lgamma(terms) - np.log(far + 1 - terms - fraction)
    return np.asarray(logs)
