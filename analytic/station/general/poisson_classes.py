"""One station that Poisson classes visit once each, as M/G/1 and M/G/∞ read it."""

import math
from collections.abc import Iterable, Mapping

from analytic.metrics import Measure, visits_output
from analytic.qbd.problem import SolverOutput
from analytic.station.general.workload import Workload
from analytic.station.single import poisson_rates, why_not_one_station
from scenarios.model.distribution import exponential
from scenarios.model.features import Feature, distributions, unhandled
from scenarios.model.network import Network
from scenarios.model.scenario import Scenario
from scenarios.model.visits import VisitKey


def why_not_poisson(model: Scenario, handled: Iterable[Feature]) -> str | None:
    handled = Feature.CLASSES, Feature.SERVICE_TIME, *handled
    if reason := why_not_one_station(model) or unhandled(model, handled):
        return reason
    assert isinstance(model, Network)
    if any(visit.successors for visit in model.visits.values()):
        return "it cannot handle feedback"
    if any(math.isnan(time.expectation) for _, time in distributions(model)):
        return "it needs the mean of a function that draws times"
    return None if workloads(model) else "it needs arrivals"


def workloads(network: Network) -> dict[VisitKey, Workload]:
    """Of each class whose rate is above zero."""
    work = {}
    for key, rate in poisson_rates(network).items():
        visit = network.visits[key]
        time = visit.service_time or exponential(sum(each.highest_rate for each in visit.service))
        if rate:
            work[key] = Workload(((rate, time),))
    return work


def means_output(
    network: Network,
    work: Mapping[VisitKey, Workload],
    waits: Mapping[VisitKey, tuple[float, float]],
    slowdown: float = 1.0,
) -> SolverOutput:
    """From each class's mean wait and probability of waiting. Sharing brings a `slowdown`."""
    means: dict[VisitKey, dict[Measure, float]] = {}
    for key, own in work.items():
        wait, delayed = waits[key]
        means[key] = {
            "jobs": own.rate * wait + own.load * slowdown,
            "waiting": own.rate * wait,
            "serving": own.load,
            "admitted": own.rate,
            "served": own.rate,
            "delayed": own.rate * delayed,
        }

    def mean(key: VisitKey, measure: Measure) -> float:
        return 1.0 if measure == "operative" else means.get(key, {}).get(measure, 0.0)

    return visits_output(network, mean, {}, counts_delayed=True)._replace(notes=())
