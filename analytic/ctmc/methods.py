"""`ctmc`, for Markovian networks and strips."""

import math
from dataclasses import dataclass
from typing import ClassVar

from analytic.ctmc import two_stations
from analytic.ctmc.markovian import why_not_markovian
from analytic.method import Method, WrongKind
from scenarios.errors import ConvergenceError, LimitError, UnstableError, UsageError
from scenarios.model.network import Network
from scenarios.model.scenario import Scenario
from scenarios.model.strip import Strip
from scenarios.results.table import Kind, Result


@dataclass(frozen=True)
class WholeChain(Method):
    """`tolerance` is the relative error that the cuts may cause. By default, size decides it."""

    options: ClassVar = ("tolerance",)

    tolerance: float | None = None
    name: str = "ctmc"
    kind: Kind = "exact"

    def why_not(self, model: Scenario) -> str | None:
        if isinstance(model, Network):
            return why_not_markovian(model)
        return None if isinstance(model, Strip) else WrongKind("it needs a network of stations")

    def seconds(self, model: Scenario) -> float:
        from analytic.ctmc import problem, truncation

        assert isinstance(model, Network | Strip)
        try:
            return truncation.seconds(problem.problem_of(model), self._tolerance())
        except LimitError:
            return math.inf
        except (ConvergenceError, UnstableError):  # Solving says so just as quickly.
            return 0.0

    def solve(self, model: Scenario) -> Result:
        from analytic.ctmc import problem, result, truncation

        assert isinstance(model, Network | Strip)
        attempt = truncation.solve(problem.problem_of(model), self._tolerance())
        return result.result_of(self.name, model, attempt)

    def _tolerance(self) -> float | None:
        given = self.tolerance
        if given is not None and not (isinstance(given, int | float) and 1e-13 <= given < 1):
            raise UsageError(f"ctmc needs a tolerance from 1e-13 to below 1, not {given!r}.")
        return given and min(given, 0.01)  # A shorter tail cannot tell its own error.


METHODS = (WholeChain(), *two_stations.METHODS)
