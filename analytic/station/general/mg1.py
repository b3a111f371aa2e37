"""M/G/1 with Poisson classes, under every discipline.

The order among equals does not change the mean wait, unless it pre-empts or looks at lengths. Under
ps and lcfs-preemptive, a job of length x stays for x / (1 - ρ) on average (Kleinrock 1976).
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

from analytic.load.stability import overloaded
from analytic.markov.quadrature import has_quadrature
from analytic.method import Method, WrongKind
from analytic.metrics import build_result
from analytic.station.general.mg1_distributions import with_distributions
from analytic.station.general.poisson_classes import means_output, why_not_poisson, workloads
from analytic.station.general.shortest_first import shortest_first
from analytic.station.general.workload import Workload, ranks
from scenarios.errors import InfiniteMeanError
from scenarios.model.features import DISCIPLINES
from scenarios.model.network import Network
from scenarios.model.scenario import Scenario
from scenarios.model.visits import VisitKey
from scenarios.results.table import Kind, Result

#: Their mean waits do not depend on the second moment of a service.
_INSENSITIVE = ("ps", "lcfs-preemptive")


@dataclass(frozen=True)
class MG1(Method):
    options: ClassVar = ("percentiles",)

    name: str = "mg1"
    kind: Kind = "exact"
    percentiles: bool | None = None

    def why_not(self, model: Scenario) -> str | None:
        if reason := why_not_poisson(model, DISCIPLINES.values()):
            return reason
        assert isinstance(model, Network)
        (station,) = model.stations.values()
        if station.server_count > 1:
            return "it needs a single server"
        if station.discipline == "fcfs" and not model.classes:
            return WrongKind("it needs classes, or a discipline other than fcfs")
        times = [time for _, time in Workload.of(workloads(model).values()).streams]
        if station.by_length and not all(map(has_quadrature, times)):
            return "it needs more than a function that draws times"
        if station.discipline not in _INSENSITIVE and any(math.isnan(t.moment(2)) for t in times):
            return "it needs the mean and scv of a function that draws times"
        return None

    def solve(self, model: Scenario) -> Result:
        assert isinstance(model, Network)
        ((name, station),) = model.stations.items()
        work, discipline = workloads(model), station.discipline
        whole = Workload.of(work.values())
        _require_finite_means(name, whole, discipline)

        groups, error = _by_priority(model, work), 0.0
        waits: dict[VisitKey, tuple[float, float]] = {}
        if station.by_length:
            *found, error = shortest_first(whole, station.preemptive)
            waits = dict(zip(work, zip(*found, strict=True), strict=True))
        elif discipline in _INSENSITIVE:
            delay = 0.0 if station.shares else whole.load / (1 - whole.load)
            waits = {key: (delay * each.load / each.rate, 0.0) for key, each in work.items()}
        else:
            for group, rank in zip(groups, ranks(work, groups, station.preemptive), strict=True):
                for key in group:
                    waits[key] = rank.mean_wait(work[key].load / work[key].rate), rank.p_wait

        output = means_output(model, work, waits, 1 / (1 - whole.load) if station.shares else 1.0)
        own = {**output.metrics[name], "p_empty": 1 - whole.load}
        output = output._replace(metrics={**output.metrics, name: own})
        output, run = with_distributions(output, work, groups, discipline, self.percentiles)
        if station.by_length:
            run = {"accuracy": error, "evidence": {"quadrature_error": error}}
        return build_result(self, model, output, **run)


def _by_priority(network: Network, work: Mapping[VisitKey, Workload]) -> list[list[VisitKey]]:
    """The classes in groups of equals, the first to be served first."""
    (station,) = network.stations.values()
    if station.discipline not in ("priority", "priority-preemptive"):
        return [list(work)]
    priorities = {key: network.visits[key].priority for key in work}
    return [[k for k in work if priorities[k] == each] for each in sorted({*priorities.values()})]


def _require_finite_means(name: str, work: Workload, discipline: str) -> None:
    if work.load >= 1:
        raise overloaded(name, work.rate, work.rate / work.load)
    if discipline not in (*_INSENSITIVE, "srpt") and math.isinf(work.moment(2)):
        raise InfiniteMeanError(
            f"A service time at {name} has infinite variance, so under {discipline} the mean queue "
            "and the mean wait are infinite at any load. Give it a lighter tail, set capacity, or "
            "use ps or srpt."
        )
