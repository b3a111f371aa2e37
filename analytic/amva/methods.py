"""`amva`: for populations too large for product-form, and for stations just outside it."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

from analytic.amva.linearizer import MAX_LINEARIZED_CHAINS, linearizer
from analytic.load.bcmp import BCMP_FEATURES, is_symmetric, why_not_bcmp, work_rates
from analytic.markov.dense import Array
from analytic.method import Method, WrongKind
from analytic.metrics import Measure, build_result
from analytic.product_form.chains import Chains, closed_loops, why_not_chains
from scenarios.model.features import Feature, features
from scenarios.model.network import Network
from scenarios.model.scenario import Scenario
from scenarios.model.station import Station
from scenarios.results.table import Kind, Result

#: An open network with no more than these is left to the decompositions.
_ONE_OPEN_CLASS = {Feature.SERVICE_TIME, Feature.UNLIKE_SERVERS}


@dataclass(frozen=True)
class AMVA(Method):
    two_moments: ClassVar = True

    name: str = "amva"
    kind: Kind = "approximate"

    def why_not(self, model: Scenario) -> str | None:
        if not isinstance(model, Network):
            return WrongKind("it needs a network of stations")
        if features(model) & BCMP_FEATURES <= _ONE_OPEN_CLASS:
            return WrongKind("it needs classes, a closed network or a discipline")
        if reason := why_not_chains(model, BCMP_FEATURES):
            return reason
        for name, station in model.stations.items():
            if station.by_length:
                return f"it cannot handle serving short jobs first at {name}"
            if station.unlike and why_not_bcmp(model, name):
                return f"it cannot handle priorities at the unlike servers of {name}"
            times = [
                v.service_time for v in model.visits.at(name) if v.service_time and not v.instant
            ]
            if not (is_symmetric(station) or all(math.isfinite(t.variability) for t in times)):
                return f"it needs a finite variance of the service times at {name}"
        return None

    def twin(self, model: Scenario) -> str | None:
        """Without closed jobs its equations are exact for a product form."""
        assert isinstance(model, Network)
        inexact = closed_loops(model) or any(why_not_bcmp(model, name) for name in model.stations)
        return None if inexact else "product-form"

    def seconds(self, model: Scenario) -> float:
        assert isinstance(model, Network)
        chains = len(closed_loops(model) or ())
        solutions = 3 * chains + 4 if chains <= MAX_LINEARIZED_CHAINS else 1
        return 3e-3 * solutions * len(model.stations)

    def solve(self, model: Scenario) -> Result:
        assert isinstance(model, Network)
        chains = Chains(model)
        flows, waits, services, residual = linearizer(chains)
        sharing = [model.stations[key.station].shares for key in model.visits]
        means: dict[Measure, Array] = {
            "served": flows,
            "jobs": flows * (waits + services),
            "waiting": flows * waits * [not each for each in sharing],
            "serving": flows * services,
        }
        output = chains.output(means, {})._replace(notes=tuple(_notes(model)))
        return build_result(self, model, output, evidence={"residual": residual})


def _notes(network: Network) -> Iterator[str]:
    if beyond := [name for name in network.stations if why_not_bcmp(network, name)]:
        yield (
            f"amva estimates the waits at {', '.join(beyond)} from the mean and the variance of "
            "each class's service, and takes arrivals there to be as in a product-form network."
        )
    if thrashing := [name for name, station in network.stations.items() if _thrashes(station)]:
        yield (
            f"The more jobs there are at {', '.join(thrashing)}, the fewer can be served. The "
            "queue may then swing between short and long, and amva may be far off. Simulate too."
        )
    yield "amva gives means only: no percentiles, no p_wait and no p_empty."


def _thrashes(station: Station) -> bool:
    rates = work_rates(station, len(station.speed))
    return bool((rates[1:] < rates[:-1]).any())


METHODS = (AMVA(),)
