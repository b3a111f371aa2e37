"""Jackson networks (Jackson 1957) and G-networks (Gelenbe 1991).

P(n_1, n_2, ...) = Π p_i(n_i), where p_i is the distribution of an M/M/c queue at the load that the
traffic equations give to station i.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, ClassVar

from analytic.load.traffic import exit_probability, sure_to_leave, visit_of
from analytic.method import Method, WrongKind
from analytic.metrics import (
    Metrics,
    QueueLength,
    build_result,
    flow_metrics,
    littles_law,
    lossless_system_metrics,
    summed_numbers,
)
from analytic.product_form.g_network import Traffic, attacks_by_station
from analytic.product_form.single_station import NetworkQueue, solve_alone
from analytic.qbd.problem import SolverOutput
from analytic.qbd.queue_length import level_metrics
from analytic.response.percentiles import TIMES, percentiles_of
from scenarios.errors import ConvergenceError, LimitError
from scenarios.model.features import Feature, features, unhandled
from scenarios.model.network import Network
from scenarios.model.scenario import SYSTEM, Scenario
from scenarios.results.table import Kind, Result

#: With more stations under attack than this, their response percentiles must be asked for.
MAX_ATTACKED_UNASKED = 3

KILLS = frozenset({Feature.NEGATIVE_SOURCES, Feature.SIGNALS})
_HANDLED = KILLS | {Feature.BATCHES}


@dataclass(frozen=True)
class ProductForm(Method):
    options: ClassVar = ("percentiles",)

    percentiles: bool | None = None
    name: str = "product-form"
    kind: Kind = "exact"

    def why_not(self, model: Scenario) -> str | None:
        if reason := unhandled(model, _HANDLED):
            found = features(model) if isinstance(model, Network) else set()
            return reason if found & KILLS and Feature.CLOSED not in found else WrongKind(reason)
        assert isinstance(model, Network)
        batched = any(not (s.kills or s.batch.single) for s in model.sources.values())
        if batched or any(visit.serves_batches for visit in model.visits.values()):
            return "it cannot handle batches, except of negative customers"
        for name, attacks in attacks_by_station(model).items():
            several = model.stations[name].server_count > 1
            if any(attack.rule == "tail-safe" for attack in attacks):
                return f"tail-safe kills at {name} have no product form"
            if several and not all(a.rule == "head" and a.batch.single for a in attacks):
                return f"with several servers at {name}, only single head kills have a product form"
        populated = {key for key, visit in model.visits.items() if visit.initial_jobs}
        if not all(sure_to_leave(model, key) for key in populated - model.visits.fed):
            return "it cannot handle a closed loop with kills"
        return None

    def solve(self, model: Scenario) -> Result:
        assert isinstance(model, Network)
        traffic = Traffic(model)
        metrics: dict[str, Metrics] = {}
        details = {}
        for name in model.stations:
            metrics[name], details[name] = self._station(traffic, name)
        metrics[SYSTEM] = _system(traffic, metrics)
        output = SolverOutput(metrics, details, tuple(self._notes(metrics)))
        return build_result(self, model, output, evidence={"residual": traffic.residual})

    def _station(self, traffic: Traffic, name: str) -> tuple[Metrics, Any]:
        queue, flows = NetworkQueue(traffic, name), traffic.flows[name]
        metrics = level_metrics(queue.jobs, None) | {"utilization": queue.load}
        metrics["mean_waiting"] = queue.mean_waiting
        metrics["p_wait"] = queue.wait.delayed if flows.arriving else None
        metrics |= flow_metrics(flows.served, killed=flows.killed, admitted=flows.arriving)
        # A single head kill from outside ends a service just as a completion would.
        if not flows.killed or all(
            a.rule == "head" and a.batch.single and not a.sender for a in traffic.attacks[name]
        ):
            return metrics | _times(queue), queue

        percentiles = self.percentiles
        if percentiles is None and len(traffic.network.attacked) > MAX_ATTACKED_UNASKED:
            percentiles = False
        with suppress(ConvergenceError, LimitError):
            if alone := solve_alone(traffic, name, percentiles):
                times = {k: v for k, v in alone[name].metrics.items() if k not in metrics}
                return metrics | times, alone.details[name]
        return metrics, QueueLength(queue.jobs)

    def _notes(self, metrics: dict[str, Metrics]) -> Iterator[str]:
        if without := [name for name, values in metrics.items() if "mean_response" not in values]:
            yield (
                f"Response times are left out for {', '.join(without)}: with kills, those of "
                "served jobs do not follow from the product form."
            )
        partly = [n for n in metrics if n not in without and "response_p50" not in metrics[n]]
        if stations := [name for name in partly if name != SYSTEM]:
            note = f"Response percentiles are left out for {', '.join(stations)}."
            remedy = " Pass --percentiles (percentiles=True in Python) to get them."
            yield note + remedy if self.percentiles is None else note
        elif partly:
            note = f"{self.name} gives no percentiles of the end-to-end response time."
            yield f"{note} The poisson method approximates them." if len(metrics) > 2 else note


def _times(queue: NetworkQueue) -> Metrics:
    means = littles_law(queue.jobs.mean(), queue.mean_waiting, queue.arrival_rate)
    percentiles = percentiles_of(queue.response, queue.wait)
    return means | (percentiles if queue.arrival_rate else dict.fromkeys(percentiles))


def _system(traffic: Traffic, stations: dict[str, Metrics]) -> Metrics:
    network, flows, entering = traffic.network, traffic.flows, traffic.entering
    killed = sum(flow.killed for flow in flows.values())
    leaving = sum(f.served * exit_probability(visit_of(network, name)) for name, f in flows.items())
    metrics = flow_metrics(leaving if killed else entering, killed=killed, admitted=entering)
    metrics |= summed_numbers(stations.values())
    first, *others = network.stations
    if not (others or visit_of(network, first).successors):
        return metrics | {k: v for k, v in stations[first].items() if k in TIMES}
    return metrics if killed else metrics | lossless_system_metrics(stations.values(), entering)
