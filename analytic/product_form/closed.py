"""Closed networks of exponential servers (Gordon and Newell 1967).

P(n_1, n_2, ...) is proportional to the product of f_i(n_i) = Π_k≤n v_i / μ_i(k), with v the visit
ratios and μ_i(k) the rate with k jobs present. The sums over it are convolutions (Buzen 1973).
The v are scaled so that, taken as independent distributions, the f_i hold the population on
average. Then nothing overflows, and every term is positive.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import accumulate

import numpy as np

from analytic.load.traffic import completion_rates, routing_matrix
from analytic.markov.dense import Array, stationary
from analytic.markov.roots import crossing
from analytic.method import Method, WrongKind
from analytic.metrics import Measure, build_result, network_output
from analytic.qbd.level_vectors import Listed
from analytic.qbd.queue_length import JobsDistribution
from scenarios.errors import ConvergenceError, LimitError
from scenarios.graphs import closed_class
from scenarios.model.features import Feature, unhandled
from scenarios.model.network import Network
from scenarios.model.scenario import Scenario
from scenarios.model.visits import VisitKey, stations_of
from scenarios.results.table import Kind, Result

#: The most stations × jobs².
MAX_WORK = 2e11
#: The product of two smaller numbers would underflow, which is slow.
NEGLIGIBLE = 1e-150

_HANDLED = (Feature.CLOSED, Feature.UNLIKE_SERVERS, Feature.CAPACITY)


@dataclass(frozen=True)
class GordonNewell(Method):
    name: str = "product-form"
    kind: Kind = "exact"

    def why_not(self, model: Scenario) -> str | None:
        if not isinstance(model, Network) or not model.closed:
            return WrongKind("it needs a closed network")
        if reason := unhandled(model, _HANDLED):
            return reason
        jobs = model.visits.population
        if any((station.capacity or jobs) < jobs for station in model.stations.values()):
            return "it cannot handle a finite capacity"
        return None if _loop(model) else "it cannot handle an exit, or several separate loops"

    def seconds(self, model: Scenario) -> float:
        assert isinstance(model, Network)
        return 5e-10 * len(model.stations) * model.visits.population**2

    def solve(self, model: Scenario) -> Result:
        assert isinstance(model, Network)
        population, loop = model.visits.population, _loop(model)
        if len(loop) * population**2 > MAX_WORK:
            raise LimitError(
                f"{len(loop)} stations with {population:,} jobs are past the limit of "
                f"{MAX_WORK:.0e} for stations × jobs². Use fewer jobs, or simulate."
            )
        levels = np.arange(population + 1)
        rates = {
            name: completion_rates(station).take(levels, mode="clip")
            for name, station in model.stations.items()
        }
        visits = stationary(routing_matrix(model, map(VisitKey, loop)))
        factors = _factors(visits, np.array([rates[name] for name in loop]))
        marginals = dict.fromkeys(model.stations, np.eye(1, population + 1)[0])
        marginals |= dict(zip(loop, _marginals(factors), strict=True))

        means: dict[tuple[str, Measure], float] = {}
        jobs = {}
        for name, station in model.stations.items():
            busy, p = np.minimum(levels, station.server_count), marginals[name]
            means[name, "served"] = means[name, "admitted"] = p @ rates[name]
            means[name, "serving"], means[name, "waiting"] = p @ busy, p @ (levels - busy)
            labels = {"phase": np.zeros(1, int), "operative": np.array([station.server_count])}
            jobs[name] = JobsDistribution(Listed(p[:, None]), labels, np.ones(1))
        cycles = np.array([means[name, "served"] for name in loop]) / visits
        total = sum(each.mean() for each in jobs.values())
        residual = float(np.ptp(cycles) / cycles.max() + abs(total / population - 1))
        if not residual < 1e-9:
            raise ConvergenceError(
                "The flows round the loop do not balance. Use ctmc, or simulate."
            )

        output = network_output(model, jobs, lambda *key: means.get(key, 0.0))
        return build_result(self, model, output, evidence={"residual": residual})


def _loop(network: Network) -> list[str]:
    """The stations among which all the jobs end up circulating; none if there is no such set."""
    visits = network.visits
    keys = visits.downstream(key for key, visit in visits.items() if visit.initial_jobs)
    if network.draining & stations_of(keys):
        return []
    return [keys[i].station for i in closed_class(routing_matrix(network, keys).tolist()) or ()]


def _factors(visits: Array, rates: Array) -> Array:
    demands = np.log(visits[:, None] / rates[:, 1:])
    levels = np.arange(rates.shape[1])

    def scaled(log_scale: float) -> Array:
        logs = np.pad(demands + log_scale, ((0, 0), (1, 0))).cumsum(axis=1)
        factors = np.exp(np.maximum(logs - logs.max(axis=1, keepdims=True), -700))
        return np.asarray(factors / factors.sum(axis=1, keepdims=True))

    def missing(log_scale: float) -> float:
        return float(levels[-1] - 0.25 - (scaled(log_scale) @ levels).sum())

    return scaled(crossing(missing, -demands.max() - 20, -demands.min() + 20))


def _marginals(factors: Array) -> Iterator[Array]:
    """P(n_i = n) is f_i(n) times the weight of the other stations holding the rest."""
    size = factors.shape[1]

    def trimmed(weights: Array) -> Array:
        return np.trim_zeros(np.where(weights < NEGLIGIBLE, 0.0, weights), "b")

    def together(first: Array, second: Array) -> Array:
        return trimmed(np.convolve(first, second)[:size])

    own = [trimmed(factor) for factor in factors]
    before = accumulate(own[:-1], together, initial=np.ones(1))
    after = list(accumulate(own[:0:-1], together, initial=np.ones(1)))
    for factor, earlier, later in zip(factors, before, reversed(after), strict=True):
        others = together(earlier, later)
        weights = (
            np.where(factor < 1e-300, 0.0, factor) * np.pad(others, (0, size - len(others)))[::-1]
        )
        yield weights / weights.sum()
