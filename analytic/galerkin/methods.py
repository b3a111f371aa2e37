"""`galerkin`, for open networks."""

from dataclasses import dataclass
from typing import ClassVar

from analytic.method import Method
from analytic.runtime.child import killable
from analytic.station import methods as station
from scenarios.errors import UsageError
from scenarios.model.network import Network
from scenarios.model.scenario import Scenario
from scenarios.results.table import Kind, Result

#: Of a second moment, by its fit. The finest fit to a constant time gives 1.05.
MAX_INFLATION = 1.06


@dataclass(frozen=True)
class Galerkin(Method):
    """`tolerance` is the relative error wanted in each station's `mean_jobs`."""

    options: ClassVar = ("tolerance",)
    estimates_error: ClassVar = True

    tolerance: float = 0.01
    name: str = "galerkin"
    kind: Kind = "approximate"

    def why_not(self, model: Scenario) -> str | None:
        from analytic.galerkin.reach import why_not

        return why_not(model)

    def seconds(self, model: Scenario) -> float:
        from analytic.galerkin.cost import expected_seconds

        assert isinstance(model, Network)
        return expected_seconds(model)

    def twin(self, model: Scenario) -> str | None:
        """For a single station, an exact method that solves it."""
        assert isinstance(model, Network)
        if len(model.stations) > 1:
            return None
        exact = (method for method in station.METHODS if method.kind == "exact")
        return next((method.name for method in exact if not method.why_not(model)), None)

    def inflates_variance(self, model: Scenario) -> bool:
        from analytic.galerkin.reach import phase_type_network

        assert isinstance(model, Network)
        fitted = phase_type_network(model).network.stations
        return any(
            fit.moment(2) > MAX_INFLATION * each.service_time.moment(2)
            for name, each in model.stations.items()
            if each.service_time and (fit := fitted[name].service_time)
        )

    def solve(self, model: Scenario) -> Result:
        from analytic.galerkin.cost import has_many_phases
        from analytic.galerkin.result import solve

        assert isinstance(model, Network)
        if not (isinstance(self.tolerance, int | float) and 0 < self.tolerance < 1):
            raise UsageError(f"galerkin needs a tolerance between 0 and 1, not {self.tolerance!r}.")
        return killable(solve, self.name, model, self.tolerance, when=has_many_phases(model))


METHODS = (Galerkin(),)
