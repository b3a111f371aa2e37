"""One class of exponential jobs, under a discipline that does not look at their lengths.

Services have no memory, so the number of jobs moves just as it does in order of arrival.
"""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from analytic.markov.phase_type import order_of
from analytic.method import Method, WrongKind
from analytic.metrics import Metrics, QueueLength, build_result, littles_law
from analytic.qbd.problem import SolverOutput
from analytic.qbd.queue_length import JobsDistribution
from analytic.response.percentiles import MEANS
from analytic.station.exponential.methods import HANDLED as EXPONENTIAL
from analytic.station.single import why_not_one_station
from scenarios.model.features import Feature, features, unhandled
from scenarios.model.network import Network
from scenarios.model.scenario import Scenario
from scenarios.results.table import Kind, Result

HANDLED = {
    *EXPONENTIAL,
    Feature.UNLIKE_SERVERS,
    Feature.INTERARRIVAL_TIME,
    Feature.MARKOVIAN_ARRIVALS,
    Feature.SERVICE_TIME,
    Feature.PATIENCE_RATE,
    Feature.PATIENCE_TIME,
}
#: These treat a job in service otherwise than one that waits, and so tell sharing from queueing.
NOT_WHEN_SHARING = {Feature.NEGATIVE_SOURCES, Feature.PATIENCE_RATE, Feature.PATIENCE_TIME}


@dataclass(frozen=True)
class AnyOrder(Method):
    options: ClassVar = ("percentiles",)

    name: str
    #: The method that solves the same station in order of arrival.
    fcfs: Method
    percentiles: bool | None = None
    kind: Kind = "exact"

    def why_not(self, model: Scenario) -> str | None:
        if reason := why_not_one_station(model):
            return reason
        assert isinstance(model, Network)
        (station,) = model.stations.values()
        if station.discipline == "fcfs" or station.by_length or model.classes:
            return WrongKind("it needs one class, and a discipline that ignores lengths")
        if not _is_priority(model):
            if station.service_time and order_of(station.service_time) != 1:
                return f"it needs exponential service under {station.discipline}"
            handled = HANDLED - NOT_WHEN_SHARING if station.shares else HANDLED
            if reason := unhandled(_in_order(model), handled):
                return reason
        return self.fcfs.why_not(_in_order(model))

    def seconds(self, model: Scenario) -> float:
        assert isinstance(model, Network)
        return self.fcfs.seconds(_in_order(model))

    def twin(self, model: Scenario) -> str | None:
        assert isinstance(model, Network)
        return self.fcfs.twin(_in_order(model))

    def solve(self, model: Scenario) -> Result:
        assert isinstance(model, Network)
        ((name, station),) = model.stations.items()
        percentiles = self.percentiles if _is_priority(model) else False
        result = self.fcfs.with_options({"percentiles": percentiles}).solve(_in_order(model))
        if _is_priority(model):
            return replace(result, model=model)

        jobs, metrics = result[name].jobs, {place: result[place].metrics for place in result}
        for own in metrics.values():
            if own["kill_probability"] or own["abandon_probability"]:
                for metric in MEANS:
                    own.pop(metric, None)
            elif station.shares:
                own |= littles_law(jobs.mean(), _stranded(jobs), own["throughput"] or 0.0)
        if station.shares or station.preemptive:
            _start_at_once(model, metrics[name])
        note = (
            f"{self.name} finds the jobs at {name} as in order of arrival. Simulate for the times "
            f"that depend on {station.discipline}, such as percentiles."
        )
        output = SolverOutput(metrics, {name: QueueLength(jobs)}, (note,))
        return build_result(self, model, output, **result.run)


def _is_priority(network: Network) -> bool:
    """With one class, that is the order of arrival."""
    return Feature.PRIORITY in features(network)


def _in_order(network: Network) -> Network:
    ((name, station),) = network.stations.items()
    return network.derive(stations={name: station.derive(discipline="fcfs")})


def _stranded(jobs: JobsDistribution) -> float:
    """The mean of the jobs present while no server is operative, which alone wait under ps."""
    none_up = np.flatnonzero(jobs.phases["operative"] == 0)
    return max(float(jobs._pi.sums(0, jobs._pi.length, 1, 0)[1][none_up].sum()), 0.0)


def _start_at_once(network: Network, metrics: Metrics) -> None:
    """A newcomer takes a server, unless none is up or the rest of its batch displaces it."""
    (station,) = network.stations.values()
    displaced = station.preemptive and Feature.BATCHES in features(network)
    if station.can_fail or displaced:
        del metrics["p_wait"]
    elif metrics["p_wait"] is not None:
        metrics["p_wait"] = 0.0
