"""`geometric` and `geometric-tail`: a queue from its dominant eigenvalue alone."""

from dataclasses import dataclass

from analytic.load.stability import station_loads
from analytic.qbd.dominant import geometric
from analytic.qbd.problem import Formulation, MetricOptions
from analytic.qbd.solution import QBDSolution
from scenarios.model.scenario import Scenario
from scenarios.results.table import Kind, Result, ratio, rows_from


@dataclass(frozen=True)
class Dominant:
    """The geometric form at every level, or only above an exactly solved boundary."""

    name: str
    formulation: Formulation
    exact_boundary: bool
    kind: Kind = "approximate"

    def why_not(self, model: Scenario) -> str | None:
        if reason := self.formulation.why_not(model):
            return reason
        unbounded = "p_full" in model.constants(model.station_names[0])
        return None if unbounded else "it needs an unbounded queue"

    def solve(self, model: Scenario) -> Result:
        (name,) = model.station_names
        process, read = self.formulation.pose(model)
        state = geometric(process, exact_below=process.bottom * self.exact_boundary)
        findings = read(state, MetricOptions(percentiles=False))
        metrics = {key: findings.metrics[name][key] for key in ("mean_jobs", "jobs_p95", "p_empty")}

        loads = station_loads(model)
        if "kill_probability" in model.constants(name) and loads[0].exact:
            metrics["mean_response"] = ratio(metrics["mean_jobs"] or 0.0, loads[0].arrival_rate)
        note = "The dominant eigenvalue gives no flows, waits or response percentiles."
        details = {name: QBDSolution(state, findings.details[name].jobs.phases)}
        rows, run = rows_from(self.name, {name: metrics}), {"evidence": state.evidence}
        return Result(model, rows, (note,), run, self.name, self.kind, details)


def dominant_methods(formulation: Formulation) -> tuple[Dominant, Dominant]:
    return (
        Dominant("geometric-tail", formulation, exact_boundary=True),
        Dominant("geometric", formulation, exact_boundary=False),
    )
