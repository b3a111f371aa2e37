"""GI/M/c, for any interarrival time T (Takács 1962).

With φ(s) = E[exp(-sT)], the queue that an arrival finds is geometric once all servers are busy,
with the ratio σ that solves σ = φ(cμ(1 - σ)). So a wait is exponential, at rate cμ(1 - σ). With
φ_j = φ(jμ) and C_j = Π φ_i / (1 - φ_i) over i ≤ j, an arrival waits with probability 1 over

    1 + (1 - σ) Σ binom(c, j) / (C_j (1 - φ_j)) × (c(1 - φ_j) - j) / (c(1 - σ) - j).

Every term is positive, so the sum keeps its digits for any c. Time is counted in mean services.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from analytic.markov.quadrature import POINTS, Quadrature, has_quadrature, quadrature
from analytic.markov.roots import crossing
from analytic.method import Method
from analytic.metrics import Metrics, build_result
from analytic.qbd.problem import SolverOutput
from analytic.qbd.queue_length import JobsDistribution, level_metrics
from analytic.response.percentiles import TIMES, percentiles_of
from analytic.station.general.arrival_chain import jobs_distribution
from analytic.station.mmc import ErlangResponse
from analytic.station.single import feedback_probability, why_not_one_station
from scenarios.errors import ConvergenceError, LimitError
from scenarios.model.distribution import Distribution
from scenarios.model.features import Feature, unhandled
from scenarios.model.network import Network
from scenarios.model.scenario import SYSTEM, Scenario
from scenarios.results.table import Kind, Result

#: The most that halving the grid may move the mean number of jobs, as a share of it.
TOLERANCE = 1e-6
#: The least 1 - σ that leaves σ a few digits of its own.
MIN_GAP = 1e-13


@dataclass(frozen=True)
class Takacs(Method):
    options: ClassVar = ("percentiles",)

    name: str = "takacs"
    kind: Kind = "exact"
    percentiles: bool | None = None

    def why_not(self, model: Scenario) -> str | None:
        handled = Feature.INTERARRIVAL_TIME, Feature.SERVICE_TIME
        if reason := why_not_one_station(model) or unhandled(model, handled):
            return reason
        assert isinstance(model, Network)
        (station,) = model.stations.values()
        times = [s.interarrival for s in model.sources.values() if model.can_fire(s)]
        if len(times) != 1 or times[0] is None:
            return "it needs a single source, with an interarrival distribution"
        if station.service_time and station.service_time.distribution != "exponential":
            return "it needs exponential service"
        if feedback_probability(model):
            return "it cannot handle feedback"
        return (
            None if has_quadrature(times[0]) else "it needs more than a function that draws times"
        )

    def solve(self, model: Scenario) -> Result:
        assert isinstance(model, Network)
        ((name, station),) = model.stations.items()
        (time,) = (s.interarrival for s in model.sources.values() if s.interarrival)
        servers, rate = station.server_count, 1 / time.expectation
        queue = RenewalQueue(time, station.nominal_rate / servers, servers)
        response, wait = queue.response, queue.wait

        own: Metrics = {}
        evidence, notes = queue.evidence, []
        try:
            own |= level_metrics(queue.jobs, None)
        except LimitError as error:
            notes.append(f"p_empty and jobs_p95 are left out. {error}")
        own |= {
            "mean_jobs": rate * response.mean(),
            "mean_waiting": rate * wait.mean(),
            "throughput": rate,
            "mean_response": response.mean(),
            "mean_wait": wait.mean(),
            "p_wait": wait.delayed,
            "utilization": rate / station.nominal_rate,
        }
        if self.percentiles is not False:
            own |= percentiles_of(response, wait)
        shared = "mean_jobs", "mean_waiting", "throughput", *TIMES
        system = {name: value for name, value in own.items() if name in shared}
        output = SolverOutput({name: own, SYSTEM: system}, {name: queue}, tuple(notes))
        accuracy = evidence["quadrature_error"]
        return build_result(self, model, output, accuracy=accuracy, evidence=evidence)


class RenewalQueue:
    """The public attributes here join a station's metrics in a result."""

    def __init__(self, interarrival: Distribution, service_rate: float, servers: int) -> None:
        self._time, self._service_rate, self._servers = interarrival, service_rate, servers
        points = POINTS if servers <= 200 else POINTS // 5
        (self._gap, self.response), (_, coarse) = map(self._solved, (points, points // 2))
        error = abs(coarse.mean() / self.response.mean() - 1)
        if not error <= TOLERANCE:
            raise ConvergenceError(
                "The interarrival distribution is too irregular to integrate: halving the grid "
                f"moves the mean by {error:.1e}. Give it as an empirical one, or simulate."
            )
        self.wait = self.response.wait
        self.eigenvalues = np.array([1 - self._gap], dtype=complex)
        self.evidence = {"quadrature_error": error, "dominant_eigenvalue": 1 - self._gap}

    @cached_property
    def jobs(self) -> JobsDistribution:
        """From the chain at arrivals, which finds the probability of waiting in a second way."""
        offered = 1 / (self._service_rate * self._time.expectation)
        jobs, delayed = jobs_distribution(self._rule(POINTS), offered, self._servers, self._gap)
        self.evidence["residual"] = residual = abs(delayed - self.response.delayed)
        if not residual <= TOLERANCE:
            raise ConvergenceError(
                f"Two ways to find the probability of waiting differ by {residual:.1e}. Simulate."
            )
        return jobs

    def _rule(self, points: int) -> Quadrature:
        values, log_weights = quadrature(self._time, points).trimmed()
        return Quadrature(values * self._service_rate, log_weights)

    def _solved(self, points: int) -> tuple[float, ErlangResponse]:
        rule, servers, rate = self._rule(points), self._servers, self._service_rate
        gap = _gap(rule, servers)
        return gap, ErlangResponse(rate, servers * rate * gap, _delayed(rule, servers, gap))


def _gap(rule: Quadrature, servers: int) -> float:
    """1 - σ, which keeps its digits in heavy traffic where σ does not."""
    weights = rule.weights

    def excess(gap: float) -> float:
        return float(weights @ -np.expm1(-servers * gap * rule.values)) / gap - 1

    if excess(MIN_GAP) <= 0:
        raise ConvergenceError(
            f"The mean queue is over {1 / MIN_GAP:.0e} jobs, too long to solve in double "
            "precision. Lower the load, or give the interarrival time a lighter tail."
        )
    return 1.0 if excess(1.0) >= 0 else crossing(excess, MIN_GAP, 1.0)


def _delayed(rule: Quadrature, servers: int, gap: float) -> float:
    """The probability that an arrival waits."""
    from scipy.special import exprel

    times, weights, j = rule.values, rule.weights, np.arange(1.0, servers + 1)
    stays, leaves = rule.transform(j)
    root = servers * gap
    with np.errstate(divide="ignore", invalid="ignore"):
        ratios = (servers * leaves - j) / (root - j)
        if (near := round(root)) >= 1:  # Both vanish at the root, so take a divided difference.
            slopes = times * np.exp(-min(near, root) * times) * exprel(-abs(root - near) * times)
            ratios[near - 1] = 1 - servers * weights @ slopes
        logs = np.cumsum(np.log((servers - j + 1) / j * leaves) - np.log(stays))
        total = np.logaddexp.reduce(logs + np.log(ratios / leaves))
    return math.exp(-np.logaddexp(0.0, math.log(gap) + total))
