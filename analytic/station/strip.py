"""The methods for a strip that is given by its rate matrices."""

from analytic.qbd.from_strip import has_one_regime, strip_qbd
from analytic.qbd.problem import MetricOptions, QBDProblem, SolverOutput
from analytic.qbd.solution import QBDSolution, level_metrics
from analytic.qbd.steady_state import SteadyState
from analytic.station.exact import exact_methods
from analytic.station.geometric import dominant_methods
from scenarios.model.scenario import Scenario
from scenarios.model.strip import QUEUE, Strip


class RawStrip:
    def why_not(self, model: Scenario) -> str | None:
        if not isinstance(model, Strip):
            return "it needs a strip"
        several = "its phases have more than one closed class away from the boundary"
        return None if has_one_regime(model) else several

    def pose(self, model: Scenario) -> QBDProblem:
        assert isinstance(model, Strip)
        process = strip_qbd(model)

        def read(state: SteadyState, wishes: MetricOptions) -> SolverOutput:
            solution = QBDSolution(state, resolution=wishes.resolution)
            falling = sum(
                float((v @ process.blocks(level).down).sum()) for level, v in state.classes
            )
            metrics = {**level_metrics(solution.jobs, model.capacity), "throughput": falling}
            return SolverOutput({QUEUE: metrics}, {QUEUE: solution})

        return QBDProblem(process, read)


METHODS = (*exact_methods(RawStrip()), *dominant_methods(RawStrip()))
