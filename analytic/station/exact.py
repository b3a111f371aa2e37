"""`spectral` and `matrix-geometric`, for any family of models that can be posed on a strip."""

from dataclasses import dataclass
from typing import ClassVar

from analytic.qbd.cyclic_reduction import cyclic_reduction
from analytic.qbd.dominant import dominant_eigenvalue
from analytic.qbd.problem import Formulation, MetricOptions
from analytic.qbd.spectral import spectral_expansion
from analytic.qbd.steady_state import InteriorSolver, solve_qbd
from scenarios.model.scenario import Scenario
from scenarios.results.table import Kind, Result, rows_from

_PROBABILITIES = ("p_empty", "p_full", "loss_probability")


@dataclass(frozen=True)
class Exact:
    """The boundaries by elimination, and the regular levels by `solver`."""

    options: ClassVar = ("percentiles",)

    name: str
    formulation: Formulation
    solver: InteriorSolver
    #: Probabilities below this are lost in the solver's rounding.
    resolution: float = 0.0
    percentiles: bool | None = None
    kind: Kind = "exact"

    def why_not(self, model: Scenario) -> str | None:
        return self.formulation.why_not(model)

    def solve(self, model: Scenario) -> Result:
        process, read = self.formulation.pose(model)
        state = solve_qbd(process, self.solver)
        metrics, details, notes = read(state, MetricOptions(self.resolution, self.percentiles))
        rows = rows_from(self.name, {k: {**v, **model.constants(k)} for k, v in metrics.items()})

        floor = 1e3 * self.resolution * (process.phases > 1)
        if any(0 < (row.value or 0) < floor for row in rows if row.metric in _PROBABILITIES):
            notes += (
                f"Probabilities under {floor:g} may be lost in {self.name}'s rounding. "
                "matrix-geometric keeps their leading digits.",
            )
        evidence = dict(state.evidence)
        if "dominant_eigenvalue" not in evidence:
            evidence["dominant_eigenvalue"] = dominant_eigenvalue(process)
        return Result(model, rows, notes, {"evidence": evidence}, self.name, self.kind, details)


def exact_methods(formulation: Formulation) -> tuple[Exact, Exact]:
    return (
        Exact("matrix-geometric", formulation, cyclic_reduction),
        Exact("spectral", formulation, spectral_expansion, resolution=1e-15),
    )
