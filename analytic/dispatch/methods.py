"""`bounds` for shortest-queue and least-delay dispatching."""

from dataclasses import dataclass
from numbers import Real
from typing import TYPE_CHECKING, Any, ClassVar

from analytic.dispatch.queues import ParallelQueues
from analytic.markov.dense import blas_threads_for
from analytic.method import Method, WrongKind, cut_short
from analytic.runtime import budget
from scenarios.errors import LimitError, UsageError
from scenarios.model.features import Feature, unhandled
from scenarios.model.network import Network
from scenarios.model.scenario import SYSTEM, Scenario
from scenarios.results.table import Estimate, Kind, Result, rows_from

if TYPE_CHECKING:
    from analytic.dispatch.bounds import Step

HANDLED = (Feature.DISPATCH, Feature.CAPACITY, Feature.UNLIKE_SERVERS)
#: Queue lengths that may be stored, over all states.
MAX_ENTRIES = 20_000_000


@dataclass(frozen=True)
class DispatchBounds(Method):
    options: ClassVar = ("tolerance", "max_states", "lump")

    name: str = "bounds"
    kind: Kind = "bound"
    #: The relative width wanted for the system's mean jobs and mean response.
    tolerance: float = 0.001
    max_states: int = 500_000
    #: Whether equal stations are lumped. They then have no rows of their own.
    lump: bool = True

    def why_not(self, model: Scenario) -> str | None:
        if not isinstance(model, Network):
            return WrongKind("it needs a network of stations")
        if not any(source.dispatch for source in model.sources.values()):
            return "no source has dispatch"
        if reason := unhandled(model, HANDLED):
            return reason
        live = [source for source in model.sources.values() if source.dispatch or source.rate]
        if len({(source.dispatch, tuple(source.to), source.kills) for source in live}) > 1:
            return "it cannot handle sources that send their jobs in different ways"
        if live[0].kills or set(live[0].to) != set(model.stations):
            return "it cannot handle stations that no job is dispatched to"
        if any(visit.successors for visit in model.visits.values()):
            return "it cannot handle jobs that move on after service"
        return None

    def seconds(self, model: Scenario) -> float:
        """Very rough: the states grow with the height, and steeply with the distinct stations."""
        assert isinstance(model, Network)
        queues = ParallelQueues.of(model, bool(self.lump))
        breadth, load = 5.0 ** min(len(queues.groups), 20) * len(queues.members) ** 2, queues.load
        room = min(queue.capacity or 1000 for queue in queues.members)
        return min(6e-5 * breadth * min(load, 1) ** 2 / max(1 - load, 1 / room), 100.0)

    def solve(self, model: Scenario) -> Result:
        from analytic.dispatch.bounds import refine

        assert isinstance(model, Network)
        self._require_sound_options()
        queues = ParallelQueues.of(model, self.lump)
        most = min(int(self.max_states), MAX_ENTRIES // len(queues.members))
        steps: list[Step] = []
        try:
            with blas_threads_for(1):
                for step in refine(queues, self.tolerance, most):
                    if step.metrics:
                        steps.append(step)
                        budget.report(f"{step.states:,} states, relative width {step.spread:.2g}")
                    if step.spread > self.tolerance:
                        budget.check()
        except budget.Expired:
            if not steps:
                raise
            return cut_short(self._result(model, queues, steps), self.tolerance)
        best = min(steps, key=lambda step: step.spread, default=None)
        if best is None or best.spread > self.tolerance:
            raise _short_of(self.tolerance, best, most)
        return self._result(model, queues, steps)

    def _result(self, model: Network, queues: ParallelQueues, steps: "list[Step]") -> Result:
        best = min(steps, key=lambda step: step.spread)
        metrics = {
            name: {**found, **{k: Estimate(v, v, v) for k, v in model.constants(name).items()}}
            for name in (*model.stations, SYSTEM)
            if (found := best.metrics.get(name))
        }
        notes = [
            "Each value is the middle of its bounds, and the tolerance is for the system's "
            "mean_jobs and mean_response. The bounds give no percentiles, or losses by station."
        ]
        if lumped := [name for name in queues.names if name not in metrics]:
            notes.append(
                f"{len(lumped)} equal stations were lumped, and ties favour the first listed, so "
                "they have no rows of their own. For those, add --option lump=false."
            )
        evidence = {"states": best.states, "spread": best.spread, "steps": [*map(_record, steps)]}
        run = {"tolerance": self.tolerance, "evidence": evidence}
        return Result(model, rows_from(self.name, metrics), tuple(notes), run, self.name, self.kind)

    def _require_sound_options(self) -> None:
        tolerance: object = self.tolerance
        states: object = self.max_states
        if not (isinstance(tolerance, Real) and 0 < float(tolerance) < 1):
            raise UsageError(f"tolerance = {tolerance}: must be between 0 and 1, such as 0.001.")
        if not (isinstance(states, Real) and 1 <= float(states) <= 1e12):
            raise UsageError(f"max_states = {states}: must be a count of 1 or more.")
        if self.lump not in (True, False):
            raise UsageError(f"lump = {self.lump}: must be true or false.")


def _record(step: "Step") -> dict[str, Any]:
    jobs = step.metrics[SYSTEM]["mean_jobs"]
    assert jobs is not None
    sizes = {"height": step.height, "deficit": step.deficit, "states": step.states}
    return {**sizes, "metric": "mean_jobs", "low": jobs.low, "high": jobs.high}


def _short_of(tolerance: float, best: "Step | None", max_states: int) -> LimitError:
    remedy = "Raise --option max_states, or simulate."
    if best is None:
        return LimitError(f"bounds found none within its limit of {max_states:,} states. {remedy}")
    reached = " and ".join(
        f"{name} is in [{bounds.low:.12g}, {bounds.high:.12g}]"
        for name in ("mean_jobs", "mean_response")
        if (bounds := best.metrics[SYSTEM][name])
    )
    cause = f"its limit of {max_states:,} states"
    if best.from_rounding > best.from_deficit + best.from_height:
        cause, remedy = "the limit of its arithmetic", ""
    return LimitError(
        f"bounds reached {cause} at a relative width of {best.spread:.2g}, not {tolerance:g}. "
        f"The system's {reached}. Raise --tolerance to accept that. {remedy}".strip()
    )


METHODS = (DispatchBounds(),)
