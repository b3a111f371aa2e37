"""`galerkin`, for open networks."""

from dataclasses import dataclass
from typing import ClassVar

from analytic.aggregation import MergingClasses
from analytic.method import Method
from analytic.station import methods as station
from scenarios.errors import UsageError
from scenarios.model.network import Network
from scenarios.model.scenario import Scenario
from scenarios.results.table import Kind, Result


@dataclass(frozen=True)
class Galerkin(Method):
    """`tolerance` is the relative error wanted in each station's `mean_jobs`."""

    options: ClassVar = ("tolerance", "percentiles")
    estimates_error: ClassVar = True

    tolerance: float = 0.01
    percentiles: bool | None = None
    name: str = "galerkin"
    kind: Kind = "approximate"

    def why_not(self, model: Scenario) -> str | None:
        from analytic.galerkin.reach import why_not

        return why_not(model)

    def seconds(self, model: Scenario) -> float:
        from analytic.galerkin.cost import expected_seconds
        from analytic.galerkin.fit import fitted

        assert isinstance(model, Network)
        return expected_seconds(model, fitted(model, self._checked_tolerance))

    def twin(self, model: Scenario) -> str | None:
        """For a single station, an exact method that solves it."""
        assert isinstance(model, Network)
        if len(model.stations) > 1:
            return None
        exact = (method for method in station.METHODS if method.kind == "exact")
        return next((method.name for method in exact if not method.why_not(model)), None)

    def solve(self, model: Scenario) -> Result:
        from analytic.galerkin.result import solve

        assert isinstance(model, Network)
        return solve(self.name, model, self._checked_tolerance, self.percentiles)

    @property
    def _checked_tolerance(self) -> float:
        if not (isinstance(self.tolerance, int | float) and 0 < self.tolerance < 1):
            raise UsageError(f"galerkin needs a tolerance between 0 and 1, not {self.tolerance!r}.")
        return self.tolerance


class MulticlassGalerkin(MergingClasses, Galerkin):
    """Its estimate of its error would not cover that of mixing unlike classes."""

    mixes: ClassVar = False


METHODS = (MulticlassGalerkin(),)
