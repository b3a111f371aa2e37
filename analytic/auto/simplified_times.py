"""`phase-fit` and `exponential`: the best answer for the model with simpler times in it."""

import math
from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import ClassVar

from analytic.fitting.network import MAX_STATION_PHASES, ORDERS, Rewritten, with_means, with_phases
from analytic.load.stability import require_steady_state
from analytic.method import Method
from analytic.station.phase_type.methods import phases_needed
from scenarios.errors import ConvergenceError, LimitError
from scenarios.model.features import distributions
from scenarios.model.network import Network
from scenarios.model.scenario import Scenario
from scenarios.results.table import Kind, Result


@dataclass(frozen=True)
class SimplifiedTimes(Method):
    """Keeps so many `moments` of every time: 1 or 3."""

    options: ClassVar = ("percentiles",)

    name: str
    moments: int
    #: The methods that apply to the simplified model, best first.
    solvers: Callable[[Network], list[Method]]
    kind: Kind = "approximate"
    percentiles: bool | None = None

    def why_not(self, model: Scenario) -> str | None:
        if not isinstance(model, Network):
            return "it needs a network of stations"
        times = [time for _, time in distributions(model) if time.expectation != 0]
        if not (times or any(source.d0 for source in model.sources.values())):
            return "it needs a time distribution or a Markovian arrival process"
        needed = [time.moment(min(self.moments, 2)) for time in times]
        if any(map(math.isnan, needed)):
            return "it needs the mean and scv of a function that draws times"
        if any(map(math.isinf, needed)):
            return f"it cannot match an infinite {'variance' if self.moments > 1 else 'mean'}"
        if not self.solvers(_simplified(model, self.moments).network):
            return "no method applies even to the simpler model"
        return None

    def seconds(self, model: Scenario) -> float:
        assert isinstance(model, Network)
        network = _simplified(model, self.moments).network
        return self.solvers(network)[0].seconds(network)

    def solve(self, model: Scenario) -> Result:
        assert isinstance(model, Network)
        network, notes = _simplified(model, self.moments)
        require_steady_state(network)
        failures: list[ConvergenceError | LimitError] = []
        for solver in self.solvers(network):
            method = solver.with_options({"percentiles": self.percentiles})
            # A method of two moments gains nothing from phases, which may even blur the second.
            direct = self.moments > 1 and method.two_moments and method.why_not(model) is None
            try:
                result = method.solve(model if direct else network)
            except (ConvergenceError, LimitError) as error:
                failures.append(error)
                continue
            how = "exactly" if method.kind == "exact" else "approximately"
            notes += (f"{self.name} solved the model with these times {how}, by {method.name}.",)
            if direct:
                notes = (
                    f"No method can use phases here, so {self.name} gives {method.name}'s answer.",
                )
            rows = tuple(replace(row, method=self.name, low=None, high=None) for row in result.rows)
            return replace(
                result,
                model=model,
                rows=rows,
                notes=(*notes, *result.notes),
                run={**result.run, "solved_by": method.name},
                method=self.name,
                kind=self.kind,
            )
        raise failures[0]


def _simplified(network: Network, moments: int) -> Rewritten:
    hashable = all(isinstance(time.sampler, Hashable) for _, time in distributions(network))
    return (_simplify if hashable else _simplify.__wrapped__)(network, moments)


@lru_cache(maxsize=4)
def _simplify(network: Network, moments: int) -> Rewritten:
    if moments == 1:
        return with_means(network)
    # A network's stations are solved together, or else by a method that needs few moments.
    for order in ORDERS if len(network.stations) == 1 else (10,):
        simplified = with_phases(network, order)
        if len(network.stations) > 1 or phases_needed(simplified.network) <= MAX_STATION_PHASES:
            break
    return simplified
