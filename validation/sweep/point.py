"""The work at one point of a study: each method, perhaps a simulation, and their errors."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal, NamedTuple, get_args

from analytic.auto.choose import quick_exact
from analytic.load.stability import OverloadError
from analytic.method import Method
from analytic.plugins import MethodError
from analytic.registry import METHODS
from analytic.runtime.budget import OutOfTimeError
from analytic.solve import solve
from scenarios.errors import (
    ConvergenceError,
    Instability,
    NotApplicableError,
    SpectraqError,
    UnstableError,
)
from scenarios.model.scenario import Scenario
from scenarios.notes import NotConverged
from scenarios.results.table import Result
from sim.settings import Settings
from sim.simulate import SIMULATION
from validation.compare.methods import ALL, AUTO, solve_auto, try_each
from validation.compare.run import confirmed, judge
from validation.compare.verdicts import ComparedRow
from validation.derived import intervals_at, with_derived
from validation.simulation import simulate_steady_state, stop_if_interrupted

Status = Literal[
    "ok", "not converged", Instability, "invalid", "not applicable", "no answer", "failed"
]
UNSTABLE = get_args(Instability)
#: These describe the model at a point, whichever method is asked.
MODEL_STATUSES = (*UNSTABLE, "invalid")


class Gap(NamedTuple):
    """Why there are no numbers from a method; or, if none is named, from any."""

    method: str | None
    status: Status
    reason: str


@dataclass(frozen=True)
class PointResult:
    """All that is kept of a point. It is plain data, to be sent between processes and saved."""

    rows: tuple[ComparedRow, ...] = ()
    gaps: tuple[Gap, ...] = ()
    #: By method that answered: `kind`, `seconds`, `verdict`, `stability_unknown`, `notes`.
    methods: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    #: The simulation's `converged`, `stopped_by`, `events`, `engine` and any `second_run`.
    run: Mapping[str, Any] = field(default_factory=dict)
    failures: Sequence[str] = ()
    #: Why the simulation has not converged, if it has not.
    doubt: str | None = None


@dataclass(frozen=True)
class PointEvaluator:
    """A pure function from a model to its result. What a method cannot do becomes a gap."""

    #: Methods, and the words "auto" and "all".
    methods: tuple[Method | str, ...] = (AUTO,)
    options: Mapping[str, Any] = field(default_factory=dict)
    #: How to simulate; None for no simulation.
    settings: Settings | None = None
    #: How many points share one comparison's probability of a false alarm.
    points: int = 1
    #: For each method.
    max_time: float | None = None
    #: Further percentiles to give.
    percentiles: Sequence[str] = ()

    def __call__(self, model: Scenario) -> PointResult:
        gaps: list[Gap] = []
        try:
            solved = self._with_reference(model, {r.method: r for r in self._solved(model, gaps)})
        except OverloadError as error:
            return PointResult(gaps=(Gap(None, "overloaded", str(error)),))
        solved = [with_derived(result, self.percentiles, self.max_time) for result in solved]
        # A method that "all" stopped may have answered when it was named too.
        answered = {result.method for result in solved}
        gaps = list({gap.method: gap for gap in gaps if gap.method not in answered}.values())
        simulation = Result(model, (), method=SIMULATION, kind="simulation")
        if self.settings:
            try:
                simulation = simulate_steady_state(model, self.settings)
                simulation = with_derived(simulation, self.percentiles)
            except SpectraqError as error:
                gaps.append(_gap(SIMULATION, error))
        stop_if_interrupted(simulation.run)

        # An approximation may not notice an overload that the mean rates could not prove.
        if all(result.kind == "approximate" for result in solved):
            for gap in (gap for gap in gaps if gap.status in UNSTABLE):
                if gap.method == SIMULATION or not (solved or simulation.rows):
                    return PointResult(gaps=(gap._replace(method=None),))

        widened = {
            place: _Widened(detail, self.points, self.percentiles)
            for place, detail in simulation.details.items()
        }
        simulation = replace(simulation, details=widened)
        if self.settings:
            simulation = confirmed(solved, simulation, self.settings)
        comparison = judge(solved, simulation)
        stop_if_interrupted(comparison.run)
        methods = {
            name: {key: about[key] for key in ("kind", "seconds", "verdict", "stability_unknown")}
            | {"notes": list(comparison[name].notes)}
            for name, about in comparison.methods.items()
            if comparison[name].rows
        }
        kept = ("converged", "stopped_by", "events", "engine", "second_run")
        run = {key: value for key, value in comparison.run.items() if key in kept}
        doubt = next((note for note in simulation.notes if isinstance(note, NotConverged)), None)
        return PointResult(comparison.rows, tuple(gaps), methods, run, comparison.failures, doubt)

    def _solved(self, model: Scenario, gaps: list[Gap]) -> Iterator[Result]:
        for method in self.methods:
            name = method if isinstance(method, str) else method.name
            try:
                if method == ALL:
                    results, skipped = try_each(model, self.options, self.max_time)
                    yield from results
                    for other, why in skipped.items():
                        if isinstance(why, OutOfTimeError | ConvergenceError | UnstableError):
                            gaps.append(_gap(other, why))
                elif isinstance(method, str):
                    yield solve_auto(model, self.options, self.max_time)
                else:
                    yield solve(model, method.with_options(self.options), self.max_time)
            except OverloadError:
                raise
            except SpectraqError as error:
                expected = self.settings and name == AUTO and isinstance(error, NotApplicableError)
                if not expected:
                    gaps.append(_gap(name, error))

    def _with_reference(self, model: Scenario, solved: dict[str, Result]) -> list[Result]:
        """As in a comparison, a quick exact method is added to those that are not exact."""
        results = list(solved.values())
        if not results or AUTO in self.methods or any(r.kind == "exact" for r in results):
            return results
        exact = quick_exact(model, METHODS.values(), self.options, max_time=self.max_time)
        return [exact, *results] if exact else results


class _Widened(NamedTuple):
    """A simulated station whose intervals hold at all the points at once (Bonferroni)."""

    measured: Any
    points: int
    percentiles: Sequence[str]

    def at_confidence(self, confidence: float) -> Any:
        return intervals_at(self.measured, self.percentiles, 1 - (1 - confidence) / self.points)


def _gap(method: str, error: Exception) -> Gap:
    if isinstance(error, UnstableError):
        return Gap(method, error.condition, str(error))
    if isinstance(error, MethodError):
        return Gap(method, "failed", str(error))
    refused = isinstance(error, NotApplicableError)
    return Gap(method, "not applicable" if refused else "no answer", str(error))
