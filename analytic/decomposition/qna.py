"""Whitt's (1983) queueing network analyser: every stream is a rate and a variability.

Each station is a GI/G/m queue, whose mean wait is that of M/M/m times (c²_a + c²_s) / 2.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from analytic.aggregation import MergingClasses
from analytic.decomposition.qna_moments import Completions, arrivals, completions
from analytic.load.stability import SATURATED, overloaded
from analytic.load.traffic import feedback, routing_matrix, total_rates, visit_of, without_feedback
from analytic.markov.dense import Array
from analytic.method import Method
from analytic.metrics import Metrics, build_result, littles_law, lossless_system_metrics
from analytic.qbd.problem import SolverOutput
from analytic.station.mmc import ErlangQueue
from scenarios.model.features import Feature, distributions, features, unhandled
from scenarios.model.network import Network
from scenarios.model.scenario import SYSTEM, Scenario
from scenarios.model.station import Station
from scenarios.model.visits import VisitKey
from scenarios.results.table import Kind, Result

_SIMPLIFIED = {
    Feature.BREAKDOWNS: "counts breakdowns into the service time, as two moments of the time to "
    "complete a job.",
    Feature.BATCHES: "counts batches only as variability, and takes served batches to be full.",
    Feature.MODULATION: "replaces a modulated source by a renewal one that varies as much over "
    "long times.",
    Feature.MARKOVIAN_ARRIVALS: "replaces a Markovian arrival process by a renewal one that varies "
    "as much over long times.",
}
_TIMES = (Feature.INTERARRIVAL_TIME, Feature.SERVICE_TIME, Feature.BREAKDOWN_TIME)


class TwoMoments(NamedTuple):
    """What a station was solved with. Jobs that rejoin it at once count as one longer service."""

    load: float
    arrival_scv: float
    service_scv: float


@dataclass(frozen=True)
class QNA(Method):
    two_moments: ClassVar = True

    name: str = "qna"
    kind: Kind = "approximate"

    def why_not(self, model: Scenario) -> str | None:
        if reason := unhandled(model, (*_SIMPLIFIED, *_TIMES)):
            return reason
        assert isinstance(model, Network)
        stations = model.stations.values()
        if any(s.environment for s in stations):
            return "it cannot handle modulated service"
        if any(source.environment in model.stations for source in model.sources.values()):
            return "it cannot handle arrivals that follow a station's servers"
        if any(map(_resamples, stations)):
            return "it cannot handle resampling a service time after a failure"
        for path, time in distributions(model):
            if not math.isfinite(time.expectation + time.variability):
                return f"it cannot handle {path}, whose mean or variance is infinite or not given"
        return None

    def twin(self, model: Scenario) -> str | None:
        return None if unhandled(model, ()) else "product-form"

    def solve(self, model: Scenario) -> Result:
        assert isinstance(model, Network)
        servers = {name: completions(model, name) for name in model.stations}
        flows = _Flows(model, servers)
        details = {
            name: TwoMoments(*map(float, values))
            for name, *values in zip(flows.names, flows.load, *flows.scvs(), strict=True)
        }
        idle = TwoMoments(0.0, 1.0, 1.0)
        metrics = {
            name: _metrics(model, name, servers[name], details.get(name, idle))
            for name in model.stations
        }
        metrics[SYSTEM] = lossless_system_metrics(metrics.values(), float(flows.outside.sum()))
        notes = tuple(f"{self.name} {note}" for note in _notes(model))
        output = SolverOutput(metrics, details, notes)
        return build_result(self, model, output, evidence={"residual": flows.residual})


class MulticlassQNA(MergingClasses, QNA):
    mixes: ClassVar = True


class _Flows:
    """The traffic among the stations that jobs reach, with immediate feedback taken out."""

    def __init__(self, network: Network, servers: dict[str, Completions]) -> None:
        self.names = [name for name in network.stations if name in network.fed]
        index = {name: i for i, name in enumerate(self.names)}
        #: The rate of jobs from outside, its variance, and the sum of its streams' squared rates.
        self.outside, self._variance, self._squares = np.zeros((3, len(index)))
        for source in filter(network.can_fire, network.sources.values()):
            whole = arrivals(network, source)
            for name, share in source.routes.items():
                part = whole.thinned(share)
                self.outside[index[name]] += part.rate
                self._variance[index[name]] += part.variance
                self._squares[index[name]] += part.rate**2

        routing = routing_matrix(network, map(VisitKey, self.names))
        self._routing, leaving = without_feedback(routing), 1 - routing.diagonal()
        service = [servers[name].counts.thinned(leaving[i]) for name, i in index.items()]
        self._service = np.reshape(service, (-1, 3)).T
        self._servers = np.array([network.stations[name].server_count for name in index])

        self._rate = total_rates(self.outside, self._routing)
        error = self.outside + self._rate @ self._routing - self._rate
        self.residual = float(np.abs(error).sum() / (self._rate.sum() or 1))
        capacity = self._servers * self._service[0]
        self.load: Array = self._rate / capacity
        for i in np.flatnonzero(self.load >= SATURATED).tolist():
            raise overloaded(self.names[i], self._rate[i], capacity[i])

    def scvs(self) -> tuple[Array, Array]:
        """Of arrivals and of service, from Whitt's rules for three operations on streams.

        Departure:  c²_d = 1 + (1 - ρ²)(c²_a - 1) + ρ² (max(c²_s, 0.2) - 1) / √m
        Splitting:  c² = q c²_d + (1 - q) E[size²] / E[size]
        Merging:    c²_a = w Σ p c² + 1 - w, where 1 / w = 1 + 4 (1 - ρ)² (1 / Σ p² - 1)
        """
        load, routing = self.load, self._routing
        service, batching = self._service[1:] / self._service[0]
        parts = self._rate[:, None] * routing / self._rate
        streams = 1 / (self._squares / self._rate**2 + (parts**2).sum(axis=0))
        weight = 1 / (1 + 4 * (1 - load) ** 2 * (streams - 1))
        saturated = 1 + (np.maximum(service, 0.2) - 1) / np.sqrt(self._servers)
        links = (1 - routing) * batching[:, None] + routing * (load**2 * saturated)[:, None]
        fixed = 1 + weight * (self._variance / self._rate - 1 + (parts * links).sum(axis=0))
        carried = weight * parts * routing * (1 - load**2)[:, None]
        return np.maximum(total_rates(fixed, carried), 0.0), service


def _metrics(network: Network, name: str, server: Completions, moments: TwoMoments) -> Metrics:
    count, share = network.stations[name].server_count, server.availability
    load, arriving, serving = moments
    throughput = load * count * server.counts.rate
    waiting = ErlangQueue(load * count, 1.0, count).mean_waiting * (arriving + serving) / 2
    if count == 1 and arriving < 1 and waiting:  # Krämer and Langenbach-Belz (1976).
        waiting *= math.exp(-2 * (1 - load) * (1 - arriving) ** 2 / 3 / load / (arriving + serving))
    waiting += throughput * (1 - feedback(visit_of(network, name))) * server.outage
    jobs = waiting + load * count
    return {
        "mean_jobs": jobs,
        "throughput": throughput,
        **littles_law(jobs, waiting + load * count * (1 - share), throughput),
        "utilization": load * share,
        "availability": load * share + (1 - load) * server.idle_availability,
    }


def _resamples(station: Station) -> bool:
    time = station.service_time
    resampled = station.can_fail and station.breakdowns.interrupted == "resample"
    return bool(resampled and time and time.distribution != "exponential")


def _notes(network: Network) -> Iterator[str]:
    found = features(network)
    if found.intersection(_TIMES):
        yield "keeps only the mean and the variance of each distribution."
    yield from (note for feature, note in _SIMPLIFIED.items() if feature in found)
    yield "gives means only: no percentiles, and no p_empty."
