"""The metrics of a network whose stations have been solved one by one."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np

from analytic.decomposition.nodes import Node
from analytic.decomposition.scheme import Scheme
from analytic.load.traffic import exit_probability, routing_matrix, visit_of
from analytic.metrics import flow_metrics, summed_numbers
from analytic.qbd.problem import SolverOutput
from analytic.response.absorption_time import building_seconds
from analytic.response.end_to_end import Journey, Routes, along
from analytic.response.positions import listed_positions
from analytic.station.exponential.queue import Queue
from analytic.station.exponential.response import FIRST_TRUNCATION, MAX_LISTED
from analytic.station.exponential.solution import (
    StationSolution,
    job_flows,
    response_metrics,
    station_metrics,
)
from analytic.station.exponential.tagged_job import expected_size, looks_behind
from scenarios.errors import ConvergenceError, LimitError, UsageError
from scenarios.model.scenario import SYSTEM
from scenarios.model.visits import VisitKey
from scenarios.results.table import RESPONSE_PERCENTILES, Metrics

#: Unless they are asked for, the percentiles of all stations get about this many seconds.
TIME_BUDGET = 1.0
#: What even the smallest station's percentiles, and its part in the whole network's, take.
MIN_SECONDS = 0.04


class NetworkSolution:
    """The public attributes here join the metrics of `system` in a result."""

    def __init__(self, scheme: Scheme, stations: Mapping[str, StationSolution]) -> None:
        self._network = network = scheme.network
        nodes, self._stations = scheme.nodes, stations
        self._flows = flows = {name: job_flows(n.unrolled, n.state) for name, n in nodes.items()}
        self._outside = {name: _offered(scheme.alone[name], node) for name, node in nodes.items()}
        self._visited = [name for name, flow in flows.items() if flow.served > 0]
        self._exits = {name: exit_probability(visit_of(network, name)) for name in self._visited}

    @cached_property
    def response(self) -> Journey:
        """The time from entering the network to leaving it served, over all paths."""
        if not any(self._exits.values()):
            raise UsageError("No job ever leaves the network served, so there is no response time.")
        return Journey([self._stations[name].response for name in self._visited], self._routes)

    def along(self, path: Sequence[str]) -> Journey:
        """The time that a job takes over these stations in turn, if each of them serves it."""
        return along(self._network, self._stations, path)

    @cached_property
    def _routes(self) -> Routes:
        """A station turns away and kills the same share of its jobs, wherever they came from."""
        admitted, lost, served, _, fed_back = np.transpose([self._flows[n] for n in self._visited])
        entering, surviving = admitted / (admitted + lost), served / (admitted + fed_back)
        onward = routing_matrix(self._network, map(VisitKey, self._visited))
        onward *= np.where(np.eye(len(onward)), 1.0, entering)
        start = entering * [self._outside[name] for name in self._visited]
        end = surviving * list(self._exits.values())
        return Routes(start, surviving[:, None] * onward, end)

    def _metrics(self, stations: Mapping[str, Metrics]) -> dict[str, float | None]:
        flows = self._flows
        lost, killed = sum(f.lost for f in flows.values()), sum(f.killed for f in flows.values())
        served = sum((flows[name].served * p for name, p in self._exits.items()), 0.0)
        metrics = flow_metrics(served, lost=lost, killed=killed)
        metrics |= summed_numbers(stations.values())
        for metric in ("mean_response", "mean_wait"):
            if all(metric in stations[name] for name in self._visited):
                means = [stations[name][metric] or 0.0 for name in self._visited]
                metrics[metric] = self._routes.total(means) if served else None
        return metrics


def solver_output(scheme: Scheme, percentiles: bool | None) -> SolverOutput:
    nodes, notes = scheme.nodes, []
    if percentiles is None and sum(map(_response_seconds, nodes.values())) > TIME_BUDGET:
        percentiles = False
        notes.append(
            "Response percentiles are left out: they would be slow. Pass --percentiles "
            "(percentiles=True in Python) to get them."
        )
    solutions = {name: StationSolution(node.unrolled, node.state) for name, node in nodes.items()}
    metrics: dict[str, Metrics] = {}
    gaps: dict[str, list[str]] = defaultdict(list)
    for name, solution in solutions.items():
        times, remarks = response_metrics(solution, percentiles)
        metrics[name] = scheme.restated(name, station_metrics(solution) | times)
        wanted = "mean_response" if percentiles is False else "response_p50"
        if wanted not in metrics[name]:
            gaps[remarks[0]].append(name)
    notes += [f"At {', '.join(names)} and {SYSTEM}: {gap}" for gap, names in gaps.items()]

    whole = NetworkSolution(scheme, solutions)
    metrics[SYSTEM] = system = whole._metrics(metrics)
    if percentiles is not False and not gaps:
        try:
            system |= {
                metric: whole.response.quantile(p) if system["throughput"] else None
                for metric, p in RESPONSE_PERCENTILES.items()
            }
            if len(nodes) > 1 or any(node.queue.feedback for node in nodes.values()):
                notes.append(f"The percentiles under {SYSTEM} take a job's stays as independent.")
        except (ConvergenceError, LimitError) as error:
            if percentiles:
                raise
            notes.append(f"Response percentiles are left out under {SYSTEM}. {error}")
    return SolverOutput(metrics, {**solutions, SYSTEM: whole}, tuple(notes))


def _response_seconds(node: Node) -> float:
    """Roughly what a station's response time costs, known without building anything."""
    behind = FIRST_TRUNCATION * looks_behind(node.queue)
    listed, others = listed_positions(node.state)
    size = expected_size(node.queue, min(listed, MAX_LISTED), others, behind)
    return MIN_SECONDS + 4 * building_seconds(*size)


def _offered(alone: Queue, node: Node) -> float:
    """Jobs per unit time from the station's own sources."""
    weights = node.departures()[-1].reshape(-1, alone.phases).sum(axis=0)
    return sum(
        float(weights @ (f.rate * f.mean_batch)) for f in alone.flows if f.effect == "arrival"
    )
