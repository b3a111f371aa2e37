"""The QBD methods' short cut for a large queue with one phase, where they have nothing to solve."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, ClassVar

from analytic.markov.phase_type import order_of
from analytic.method import Method, WrongKind
from analytic.metrics import Metrics, build_result, flow_metrics, p_wait, server_metrics
from analytic.qbd.problem import SolverOutput
from analytic.qbd.queue_length import level_metrics
from analytic.response.distribution import Response, Wait
from analytic.response.percentiles import TIMES, percentiles_of
from analytic.station.call_centre.queue import ErlangA
from analytic.station.call_centre.times import WaitDensity, WaitThenService
from analytic.station.mmc import with_geometric_tail
from analytic.station.single import (
    feedback_probability,
    poisson_rates,
    service_time,
    why_not_one_station,
)
from scenarios.model.features import Feature, distributions, unhandled
from scenarios.model.network import Network
from scenarios.model.scenario import SYSTEM, Scenario
from scenarios.results.table import Kind, Result

HANDLED = (Feature.CAPACITY, Feature.PATIENCE_RATE, Feature.PATIENCE_TIME, Feature.SERVICE_TIME)
#: Up to this many servers, or this much offered load, the general method is quick enough.
MAX_SMALL = 50
MAX_LEVELS = 2_000_000
#: Of the methods that take this short cut, the one that a comparison runs.
FIRST_NAME = "matrix-geometric"


@dataclass(frozen=True)
class CallCentre(Method):
    options: ClassVar = ("percentiles",)

    name: str
    #: The method that this one stands in for.
    general: Method
    percentiles: bool | None = None
    kind: Kind = "exact"

    def why_not(self, model: Scenario) -> str | None:
        if reason := why_not_one_station(model):
            return reason
        assert isinstance(model, Network)
        return None if _large_queue(model) else WrongKind("it needs a large Erlang A queue")

    def twin(self, model: Scenario) -> str | None:
        """Two names for one closed form would seem to check each other."""
        return None if self.name == FIRST_NAME else FIRST_NAME

    def solve(self, model: Scenario) -> Result:
        assert isinstance(model, Network)
        (name,), queue = model.stations, _large_queue(model)
        assert queue is not None
        general = self.general.with_options({"percentiles": False})
        solution = CallCentreSolution(queue, partial(general.solve, model))
        response, wait = solution.response, solution.wait

        waiting, admitted = float(queue.pmf @ (queue.levels - queue.serving)), queue.admitted.sum()
        lost = queue.arrival_rate * queue.pmf[len(queue.admitted) :].sum()
        system: Metrics = flow_metrics(
            queue.throughput, lost=lost, abandoned=queue.patience_rate * waiting
        )
        system |= {"mean_jobs": solution.jobs.mean(), "mean_waiting": waiting}
        times: Metrics = {"mean_response": response.mean(), "mean_wait": wait.mean()}
        if self.percentiles is not False:
            times |= percentiles_of(response, wait)
        own = system | times | level_metrics(solution.jobs, queue.capacity)
        own |= server_metrics(queue.servers, queue.throughput / queue.service_rate, queue.servers)
        own["p_wait"] = p_wait(queue.admitted[queue.servers :].sum(), admitted)
        system |= {metric: value for metric, value in times.items() if metric in TIMES}

        residual = abs((queue.throughput + queue.patience_rate * waiting) / admitted - 1)
        evidence = {"residual": float(residual), "response_error": wait.evidence["error"]}
        note = f"With a single phase, {self.name} comes down to the closed form of Erlang A."
        output = SolverOutput({name: own, SYSTEM: system}, {name: solution}, (note,))
        return build_result(self, model, output, evidence=evidence)


class CallCentreSolution:
    """The public attributes here join a station's metrics in a result."""

    def __init__(self, queue: ErlangA, solve_as_qbd: Callable[[], Result]) -> None:
        self._solve_as_qbd = solve_as_qbd
        self.jobs = with_geometric_tail(queue.pmf, 0.0, queue.servers)
        reneging = queue.patience_rate * float(queue.pmf @ (queue.levels - queue.serving))
        unserved, wait = reneging / (reneging + queue.throughput), WaitDensity(queue)
        self.wait = Wait(wait, unserved)
        self.response = Response(WaitThenService(wait, queue.service_rate), unserved)

    @property
    def departures(self) -> Any:
        return self._as_qbd.departures

    @property
    def eigenvalues(self) -> Any:
        return self._as_qbd.eigenvalues

    @property
    def spectrum(self) -> Any:
        return self._as_qbd.spectrum

    @cached_property
    def _as_qbd(self) -> Any:
        result = self._solve_as_qbd()
        return result[result.stations[0]]


def _large_queue(network: Network) -> ErlangA | None:
    """The only station, if it is M/M/c with exponential patience or none, and is large."""
    if unhandled(network, HANDLED) or feedback_probability(network):
        return None
    (station,) = network.stations.values()
    rate = sum(poisson_rates(network).values())
    if not rate or any(order_of(time) != 1 for _, time in distributions(network)):
        return None
    patience = 1 / station.patience.expectation if station.patience else station.patience_rate
    service_rate = 1 / service_time(station).expectation
    queue = ErlangA(rate, service_rate, station.server_count, patience or 0.0, station.capacity)
    is_large = max(queue.servers, rate / service_rate) > MAX_SMALL
    return queue if is_large and queue.longest_queue <= MAX_LEVELS else None
