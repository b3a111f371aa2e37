"""The methods for any model that can be posed as a QBD: π_(j-1) A0 + π_j A1 + π_(j+1) A2 = 0.

`matrix-geometric` finds π_(j+1) = π_j R (Neuts 1981), and `spectral` finds π_j = Σ a_k ψ_k λ_k^j
(Mitrani and Chakka 1995). `geometric` and `geometric-tail` keep only the dominant term of that sum
(Mitrani 2005).
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import ClassVar

from analytic.load.stability import station_loads
from analytic.method import Method, WrongKind
from analytic.metrics import build_result
from analytic.qbd.cyclic_reduction import cyclic_reduction
from analytic.qbd.dominant import dominant_eigenvalue, geometric
from analytic.qbd.from_strip import has_one_regime, strip_qbd
from analytic.qbd.problem import MetricOptions, QBDProblem, SolverOutput
from analytic.qbd.queue_length import QBDSolution, level_metrics
from analytic.qbd.spectral import spectral_expansion
from analytic.qbd.steady_state import InteriorSolver, SteadyState, solve_qbd
from scenarios.model.scenario import Scenario
from scenarios.model.strip import QUEUE, Strip
from scenarios.results.table import Kind, Result, ratio, rows_from

_PROBABILITIES = ("p_empty", "p_full", "loss_probability")


class Formulation(ABC):
    """One family of models, as QBDs."""

    @abstractmethod
    def why_not(self, model: Scenario) -> str | None: ...

    @abstractmethod
    def pose(self, model: Scenario) -> QBDProblem: ...

    def seconds(self, model: Scenario, solver: InteriorSolver | None) -> float:
        """About how long the solver takes. None stands for the dominant eigenvalue alone."""
        return 0.0


@dataclass(frozen=True)
class Exact(Method):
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

    def seconds(self, model: Scenario) -> float:
        return self.formulation.seconds(model, self.solver)

    def solve(self, model: Scenario) -> Result:
        process, read = self.formulation.pose(model)
        state = solve_qbd(process, self.solver)
        output = read(state, MetricOptions(self.resolution, self.percentiles))
        evidence = dict(state.evidence)
        if "dominant_eigenvalue" not in evidence:
            evidence["dominant_eigenvalue"] = dominant_eigenvalue(process)
        result = build_result(self, model, output, evidence=evidence)

        floor = 1e3 * self.resolution if process.phases > 1 else 0.0
        if any(0 < (row.value or 0) < floor for row in result.rows if row.metric in _PROBABILITIES):
            note = (
                f"Probabilities under {floor:g} may be lost in {self.name}'s rounding. "
                "matrix-geometric keeps their leading digits."
            )
            return replace(result, notes=(*result.notes, note))
        return result


def exact_methods(formulation: Formulation) -> tuple[Exact, Exact]:
    return (
        Exact("matrix-geometric", formulation, cyclic_reduction),
        Exact("spectral", formulation, spectral_expansion, resolution=1e-15),
    )


@dataclass(frozen=True)
class Dominant(Method):
    """The geometric form at every level, or only above an exactly solved boundary."""

    hides_rounding: ClassVar = True

    name: str
    formulation: Formulation
    exact_boundary: bool
    kind: Kind = "approximate"

    def why_not(self, model: Scenario) -> str | None:
        if reason := self.formulation.why_not(model):
            return reason
        unbounded = "p_full" in model.constants(model.station_names[0])
        return None if unbounded else "it needs an unbounded queue"

    def seconds(self, model: Scenario) -> float:
        return self.formulation.seconds(model, None)

    def solve(self, model: Scenario) -> Result:
        (name,) = model.station_names
        process, read = self.formulation.pose(model)
        state = geometric(process, exact_below=process.bottom if self.exact_boundary else 0)
        output = read(state, MetricOptions(percentiles=False))
        metrics = {key: output.metrics[name][key] for key in ("mean_jobs", "jobs_p95", "p_empty")}

        loads = station_loads(model)
        if "kill_probability" in model.constants(name) and loads[0].exact:
            metrics["mean_response"] = ratio(metrics["mean_jobs"] or 0.0, loads[0].arrival_rate)
        note = "The dominant eigenvalue gives no flows, waits or response percentiles."
        details = {name: QBDSolution(state, output.details[name].jobs.phases)}
        rows, run = rows_from(self.name, {name: metrics}), {"evidence": state.evidence}
        return Result(model, rows, (note,), run, self.name, self.kind, details)


def dominant_methods(formulation: Formulation) -> tuple[Dominant, Dominant]:
    return (
        Dominant("geometric-tail", formulation, exact_boundary=True),
        Dominant("geometric", formulation, exact_boundary=False),
    )


class RawStrip(Formulation):
    """A QBD that is given by its rate matrices."""

    def why_not(self, model: Scenario) -> str | None:
        if not isinstance(model, Strip):
            return WrongKind("it needs a strip")
        several = "its phases have more than one closed class away from the boundary"
        return None if has_one_regime(model) else several

    def pose(self, model: Scenario) -> QBDProblem:
        assert isinstance(model, Strip)
        process = strip_qbd(model)

        def read(state: SteadyState, options: MetricOptions) -> SolverOutput:
            solution = QBDSolution(state, resolution=options.resolution)
            down = sum(
                float((v @ process.blocks(level).down).sum()) for level, v in state.lumped_levels
            )
            metrics = {**level_metrics(solution.jobs, model.capacity), "throughput": down}
            return SolverOutput({QUEUE: metrics}, {QUEUE: solution})

        return QBDProblem(process, read)
