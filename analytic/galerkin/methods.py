"""`galerkin`, for open networks."""

import math
from dataclasses import dataclass
from typing import ClassVar

from analytic.method import Method
from analytic.runtime.child import killable
from scenarios.errors import UsageError
from scenarios.model.network import Network
from scenarios.model.scenario import Scenario
from scenarios.model.station import Station
from scenarios.results.table import Kind, Result

#: About what a typical station adds to the run time, at the default tolerance.
SECONDS_PER_STATION = 0.3


@dataclass(frozen=True)
class Galerkin(Method):
    """`tolerance` is the relative error wanted in each station's `mean_jobs`."""

    options: ClassVar = ("tolerance",)

    tolerance: float = 0.01
    name: str = "galerkin"
    kind: Kind = "approximate"

    def why_not(self, model: Scenario) -> str | None:
        from analytic.galerkin.reach import why_not

        return why_not(model)

    def seconds(self, model: Scenario) -> float:
        assert isinstance(model, Network)
        return SECONDS_PER_STATION * len(model.stations)

    def solve(self, model: Scenario) -> Result:
        from analytic.galerkin.result import solve

        assert isinstance(model, Network)
        if not (isinstance(self.tolerance, int | float) and 0 < self.tolerance < 1):
            raise UsageError(f"galerkin needs a tolerance between 0 and 1, not {self.tolerance!r}.")
        return killable(solve, self.name, model, self.tolerance, when=_has_many_phases(model))


def _has_many_phases(network: Network) -> bool:
    """Whether a station may have a hundred or more, so that its factors can take seconds."""
    modulation = math.prod(chain.phases for chain in network.environments.values())

    def phases(station: Station) -> float:
        count = station.server_count
        if station.service_time or station.breakdowns.timed:
            return float(count**4)
        if not station.can_fail:
            return 1.0
        return math.factorial(min(count, 10)) if station.unlike else count

    return any(modulation * phases(station) >= 100 for station in network.stations.values())


METHODS = (Galerkin(),)
