"""M/G/∞: the jobs of each class are Poisson with mean λ E[S], and a response is a service."""

import math
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from analytic.markov.quadrature import has_quadrature
from analytic.markov.uniformisation import poisson_weights
from analytic.method import Method
from analytic.metrics import build_result
from analytic.qbd.level_vectors import Combined, Listed
from analytic.qbd.queue_length import JobsDistribution
from analytic.response.distribution import ExponentialWait
from analytic.response.mixture import Mixture
from analytic.station.general.mg1_distributions import Details, with_percentiles
from analytic.station.general.poisson_classes import means_output, why_not_poisson, workloads
from analytic.station.general.service_response import ServiceResponse
from analytic.station.general.workload import Workload
from scenarios.model.features import Feature
from scenarios.model.network import Network
from scenarios.model.scenario import Scenario
from scenarios.results.table import Kind, Result

#: With more jobs than this on average, their distribution is left out.
MAX_MEAN_LISTED = 1e9


@dataclass(frozen=True)
class MGInfinity(Method):
    options: ClassVar = ("percentiles",)

    name: str = "mg-infinity"
    kind: Kind = "exact"
    percentiles: bool | None = None

    def why_not(self, model: Scenario) -> str | None:
        if reason := why_not_poisson(model, [Feature.INFINITE_SERVERS]):
            return reason
        assert isinstance(model, Network)
        (station,) = model.stations.values()
        return None if station.infinite else "it needs infinite servers"

    def solve(self, model: Scenario) -> Result:
        assert isinstance(model, Network)
        (name,), work = model.stations, workloads(model)
        details: Details = {key: _distributions(own) for key, own in work.items()}
        details[name] = _distributions(Workload.of(work.values()))
        output = means_output(model, work, dict.fromkeys(work, (0.0, 0.0)))
        return build_result(self, model, with_percentiles(output, details, self.percentiles))


def _distributions(work: Workload) -> dict[str, Any]:
    found: dict[str, Any] = {"wait": ExponentialWait()}
    if all(has_quadrature(time) for _, time in work.streams):
        found["response"] = Mixture([(rate, ServiceResponse(time)) for rate, time in work.streams])
    if work.load <= MAX_MEAN_LISTED:
        found["jobs"] = _poisson(work.load)
    return found


def _poisson(mean: float) -> JobsDistribution:
    spread = 40 * math.sqrt(mean) + 200  # Farther out, the probabilities underflow.
    low, high = max(int(mean - spread), 0), int(mean + spread)
    weights = poisson_weights(mean, low, high)
    levels = Combined([(low, Listed(weights[:, None] / weights.sum()), 1.0)], high, 1)
    return JobsDistribution(levels, {"phase": np.zeros(1, int)}, np.ones(1))
