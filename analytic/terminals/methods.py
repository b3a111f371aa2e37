"""The exact methods for terminals, and the measures of Sztrik and Gál (1990), section 3."""

from typing import Any

import numpy as np

from analytic.markov.dense import Array, blas_threads_for
from analytic.method import Method, WrongKind
from analytic.metrics import QueueLength, build_result, littles_law, server_metrics
from analytic.qbd.level_vectors import Listed
from analytic.qbd.problem import SolverOutput
from analytic.qbd.queue_length import JobsDistribution
from analytic.terminals import chain
from analytic.terminals.recursion import solve_by_levels
from scenarios.errors import ConvergenceError, LimitError
from scenarios.model.scenario import Scenario
from scenarios.model.terminals import CPU, REPAIR, TERMINALS, Terminals
from scenarios.results.table import Metrics, Result

#: The recursion keeps a matrix for each level. This is 2.7 GB, or 1000 terminals that fail.
MAX_NUMBERS_KEPT = 340_000_000
MAX_STATES = 50_000
MAX_RESIDUAL = 1e-9


class Recursive(Method):
    name = "recursive"
    kind = "exact"

    def why_not(self, model: Scenario) -> str | None:
        return None if isinstance(model, Terminals) else WrongKind('it needs kind = "terminals"')

    def seconds(self, model: Scenario) -> float:
        assert isinstance(model, Terminals)
        levels, _, width = chain.shape(model)
        return levels * (1e-4 + 3e-11 * width**3)

    def solve(self, model: Scenario) -> Result:
        assert isinstance(model, Terminals)
        width = chain.shape(model)[2]
        if width**3 / 3 > MAX_NUMBERS_KEPT:
            raise LimitError(
                f"{self.name} takes up to 1,000 terminals that can fail, and "
                f"this model has {model.terminals.count:,}. Use `spectraq simulate`."
            )
        with blas_threads_for(width):
            return _result(self, model, solve_by_levels(model))


class WholeChain(Method):
    name = "ctmc"
    kind = "exact"

    def why_not(self, model: Scenario) -> str | None:
        if not isinstance(model, Terminals):
            return WrongKind('it needs kind = "terminals"')
        if (states := chain.state_count(model)) > MAX_STATES:
            return f"the chain has {states:,} states, and the limit is {MAX_STATES:,}"
        return None

    def solve(self, model: Scenario) -> Result:
        from scipy import sparse

        from analytic.markov.sparse import solve_generator

        assert isinstance(model, Terminals)
        sources, targets, rates = map(np.concatenate, zip(*chain.moves(model), strict=True))
        size = np.prod(shape := chain.shape(model))
        generator = sparse.csr_array((rates, (sources, targets)), shape=(size, size))
        probabilities = solve_generator(generator, starts=0).probabilities.reshape(shape)
        return _result(self, model, probabilities)


def _result(method: Method, model: Terminals, probabilities: Array) -> Result:
    residual = chain.residual(model, probabilities)
    if not residual <= MAX_RESIDUAL:
        raise ConvergenceError(
            f"{method.name} left the balance equations off by {residual:.2g}, as the rates are too "
            "far apart. Bring them closer, or simulate."
        )
    down, failed = np.indices(probabilities.shape[1:]).reshape(2, -1)
    phases = {"phase": np.arange(len(down)), "operative": 1 - down, "failed": failed}
    levels = Listed(probabilities.reshape(len(probabilities), -1))
    jobs = JobsDistribution(levels, phases, np.ones(len(down)))
    notes = ("For terminals, only a simulation gives percentiles of the response time.",)
    output = SolverOutput(_measures(model, probabilities, jobs), {CPU: QueueLength(jobs)}, notes)
    evidence = {"residual": residual, "states": chain.state_count(model)}
    return build_result(method, model, output, evidence=evidence)


def _measures(model: Terminals, probabilities: Array, jobs: JobsDistribution) -> dict[str, Metrics]:
    def mean(values: Any) -> float:
        return float((probabilities * values).sum())

    count = model.terminals.count
    present, down, failed = np.ix_(*map(np.arange, probabilities.shape))
    thinking = mean(np.where(down, 0, count - present - failed))
    serving = (present > 0) & (down == 0)
    busy_crews = mean(np.minimum(failed + down, model.crews))
    throughput = thinking * model.terminals.think_rate
    return {
        TERMINALS: {
            "mean_working": mean(count - failed),
            "mean_thinking": thinking,
            "utilization": min(thinking / count, 1.0),
        },
        REPAIR: {"mean_busy": busy_crews, "utilization": min(busy_crews / model.crews, 1.0)},
        CPU: {
            "mean_jobs": mean(present),
            "jobs_p95": jobs.quantile(0.95),
            "p_empty": min(mean(present == 0), 1.0),
            "throughput": throughput,
            **littles_law(mean(present), mean(present - serving), throughput),
            **server_metrics(1, mean(serving), mean(1 - down)),
        },
    }


METHODS = (Recursive(), WholeChain())
