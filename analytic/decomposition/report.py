"""The metrics of a network whose stations have been solved one by one."""

from collections.abc import Mapping

from analytic.decomposition.nodes import Node
from analytic.decomposition.scheme import Scheme
from analytic.formulation import Findings
from analytic.station.solution import StationSolution, job_flows, station_metrics
from scenarios.model.scenario import SYSTEM
from scenarios.results import ratio


def findings(scheme: Scheme, nodes: Mapping[str, Node], percentiles: bool | None) -> Findings:
    solutions = {name: StationSolution(node.unrolled, node.state) for name, node in nodes.items()}
    metrics = {name: scheme.restated(name, station_metrics(s)) for name, s in solutions.items()}
    return Findings(metrics, solutions)
