"""`galerkin`, for open networks."""

from dataclasses import dataclass
from typing import ClassVar

from scenarios.errors import UsageError
from scenarios.model.network import Network
from scenarios.model.scenario import Scenario
from scenarios.results import Kind, Result

#: About what a typical station adds to the run time, at the default tolerance.
SECONDS_PER_STATION = 0.3


@dataclass(frozen=True)
class Galerkin:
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
        return solve(self.name, model, self.tolerance)


METHODS = (Galerkin(),)
