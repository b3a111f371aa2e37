"""A scheme of decomposition as a method: what it applies to, its options, and its result."""

from abc import abstractmethod
from dataclasses import dataclass
from numbers import Real
from typing import ClassVar

from analytic.decomposition.metrics import solver_output
from analytic.decomposition.scheme import Scheme
from analytic.load.traffic import feedback
from analytic.method import Method
from analytic.metrics import build_result
from analytic.station.exponential.methods import HANDLED
from scenarios.errors import LimitError, UsageError
from scenarios.model.features import Feature, unhandled
from scenarios.model.network import Network
from scenarios.model.scenario import Scenario
from scenarios.results.table import Kind, Result


@dataclass(frozen=True)
class Decomposition(Method):
    options: ClassVar[tuple[str, ...]] = ("percentiles", "max_sweeps")
    #: Features that a single station may have, but whose traffic this method cannot describe.
    refused: ClassVar[tuple[Feature, ...]] = ()

    name: str
    percentiles: bool | None = None
    max_sweeps: int = 200
    kind: Kind = "approximate"

    def __post_init__(self) -> None:
        require_count("max_sweeps", self.max_sweeps, 1)

    @abstractmethod
    def scheme(self, network: Network) -> Scheme: ...

    @abstractmethod
    def same_as(self, network: Network) -> str | None:
        """The name of another method that gives the same answer on this network."""

    def why_not(self, model: Scenario) -> str | None:
        if not isinstance(model, Network) or len(model.stations) < 2:
            return "it needs a network of two or more stations"
        return self._unhandled(model)

    def twin(self, model: Scenario) -> str | None:
        assert isinstance(model, Network)
        try:
            return self.same_as(model)
        except LimitError:
            return None

    def seconds(self, model: Scenario) -> float:
        assert isinstance(model, Network)
        try:
            return self.scheme(model).seconds()
        except LimitError:  # Then `solve` says so at once.
            return 0.0

    def solve(self, model: Scenario) -> Result:
        assert isinstance(model, Network)
        scheme = self.scheme(model)
        nodes, evidence = scheme.solve(self.name, int(self.max_sweeps))
        output = solver_output(scheme, nodes, self.percentiles)
        notes = (*(f"{self.name} {note}" for note in scheme.notes()), *output.notes)
        options = {name: getattr(self, name) for name in self.options}
        return build_result(
            self, model, output._replace(notes=notes), options=options, evidence=evidence
        )

    def _unhandled(self, network: Network) -> str | None:
        handled = {*HANDLED, Feature.SIGNALS, Feature.UNLIKE_SERVERS}.difference(self.refused)
        if reason := unhandled(network, handled):
            return reason
        for (name, _), visit in network.visits.items():
            if feedback(visit) >= 1:
                return f"it cannot handle {name}, which no served job leaves"
        return None


def require_count(option: str, value: object, least: int) -> None:
    whole = isinstance(value, Real) and not isinstance(value, bool) and value % 1 == 0
    if not whole or value < least:  # type: ignore[operator]
        raise UsageError(f"{option} = {value}: must be a whole number, {least} or more.")
