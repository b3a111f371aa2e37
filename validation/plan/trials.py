"""Trying one value against the targets, by a method or by simulation."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal

from analytic.load.approximation import SaturatedApproximationError
from analytic.load.stability import require_steady_state, station_loads
from analytic.solve import MethodLike, solve
from scenarios.errors import (
    ConvergenceError,
    Instability,
    LimitError,
    NotApplicableError,
    ScenarioError,
    UnstableError,
    UsageError,
)
from scenarios.model.scenario import Scenario
from scenarios.notes import MethodChoice
from scenarios.results.table import Result, Row, RowKey
from sim.settings import Settings
from sim.simulate import SIMULATION
from validation.compare.methods import AUTO
from validation.derived import intervals_at, with_derived
from validation.plan.targets import Target
from validation.plan.variable import Variable
from validation.simulation import simulate_steady_state, stop_if_interrupted

Outcome = Literal[
    "meets", "misses", "too close to tell", "not converged", "no answer", Instability, "invalid"
]

#: A short simulation settles a value if its intervals at this level are clear of the targets.
BEYOND_DOUBT = 0.999
PILOT_PRECISION = 0.05
PILOT_SECONDS = 10.0
#: Any overload is further from the targets than this, and the more so the higher the load.
OVERLOAD_GAP = 1e12


@dataclass(frozen=True)
class Trial:
    value: float
    outcome: Outcome
    #: The targets that are not shown to be met, or the outcome if it stands in their way.
    missed: frozenset[Target | str] = frozenset()
    #: The largest of the targets' gaps.
    gap: float = math.inf
    #: A row for each target, and how they came about.
    rows: tuple[Row, ...] = ()
    kind: str | None = None
    notes: tuple[str, ...] = ()
    #: Why there are no rows, if there are none.
    reason: str = ""
    #: Whether the outcome holds with intervals at the level BEYOND_DOUBT too.
    clear: bool = True
    #: The highest load that is offered to any station, if that is known.
    load: float = 0.0


@dataclass(frozen=True)
class Evaluator:
    variable: Variable
    targets: Sequence[Target]
    #: With "auto", a value is simulated if no method gives the targets' metrics for it.
    method: MethodLike
    settings: Settings
    options: Mapping[str, Any] = field(default_factory=dict)
    #: For each method. The settings have a simulation's own.
    max_time: float | None = None

    def __call__(self, value: float, pilot: bool = True) -> Trial:
        if self.settings.monitor:
            self.settings.monitor.update(f"Trying {self.variable.name} = {value:g}", None)
        try:
            model = self.variable.model_at(value)
        except ScenarioError as error:
            return Trial(value, "invalid", frozenset(["invalid"]), reason=str(error))
        try:
            loads = require_steady_state(model)
            solved = None if self.method == SIMULATION else self._solved(model)
            trial = self._judged(value, solved) if solved else self._simulated(value, model, pilot)
            return replace(trial, load=max((each.load for each in loads), default=0.0))
        except (UnstableError, SaturatedApproximationError) as error:
            outcome: Outcome = error.condition if isinstance(error, UnstableError) else "no answer"
            load = min(max((each.load for each in station_loads(model)), default=1.0), 1e100)
            missed = [target for target in self.targets if target.limits_congestion]
            gap = OVERLOAD_GAP * (1 + 1e3 * max(load - 1, 0))
            obstacles = frozenset[Target | str]([outcome, *missed])
            return Trial(value, outcome, obstacles, gap, reason=str(error))

    @property
    def _metrics(self) -> list[str]:
        return [target.metric for target in self.targets]

    def _solved(self, model: Scenario) -> Result | None:
        try:
            result = solve(model, self.method, **{"max_time": self.max_time, **self.options})
            result = with_derived(result, self._metrics, self.max_time)
            if lacking := self._lacking(result):
                raise NotApplicableError(f"{result.method} gives no {lacking}. Leave out --method.")
        except (NotApplicableError, ConvergenceError, LimitError):
            if self.method == AUTO:
                return None
            raise
        return result

    def _simulated(self, value: float, model: Scenario, pilot: bool) -> Trial:
        stages = [self.settings]
        if pilot and self.settings.precision < PILOT_PRECISION and not self.settings.completions:
            seconds = min(PILOT_SECONDS, self.settings.time_limit)
            stages.insert(0, replace(self.settings, precision=PILOT_PRECISION, max_time=seconds))
        wanted = [f"{target.key.where}.{target.metric}" for target in self.targets]
        for stage in stages:
            settings = stage.judging(wanted, stage.precision)
            result = with_derived(simulate_steady_state(model, settings), self._metrics)
            stop_if_interrupted(result.run)
            trial = self._judged(value, result)
            if trial.clear:
                break
        return trial

    def _lacking(self, result: Result) -> RowKey | None:
        """The first target for which the result has no row."""
        return next((each.key for each in self.targets if each.key not in result.by_key), None)

    def _judged(self, value: float, result: Result) -> Trial:
        if lacking := self._lacking(result):
            raise UsageError(f"This model has no {lacking}. Choose another target.")
        rows = [result.by_key[target.key] for target in self.targets]
        outcome, missed = self._outcome(rows)
        clear = True
        if result.kind == "simulation":
            wide = [
                intervals_at(result.details[row.key.place], [row.metric], BEYOND_DOUBT)[row.metric]
                for row in rows
            ]
            clear = outcome in ("meets", "misses") and self._outcome(wide)[0] == outcome
            # A run that starts empty and is cut short understates the queues: it can only miss.
            if not (result.converged or (clear and outcome == "misses")):
                outcome, missed, clear = "not converged", frozenset(self.targets), False
        gap = max(
            math.inf if row.value is None else target.gap(row.value)
            for target, row in zip(self.targets, rows, strict=True)
        )
        # A plan says in its own words which method it used.
        notes = tuple(note for note in result.notes if not isinstance(note, MethodChoice))
        return Trial(value, outcome, missed, gap, tuple(rows), result.kind, notes, clear=clear)

    def _outcome(self, answers: Sequence[Any]) -> tuple[Outcome, frozenset[Target | str]]:
        """An answer with an interval meets a target only if all of the interval does."""
        met = {}
        for target, answer in zip(self.targets, answers, strict=True):
            if answer is None or answer.value is None:
                met[target] = [False]
            else:
                ends = [answer.value if end is None else end for end in (answer.low, answer.high)]
                met[target] = [target.met_by(end) for end in ends]
        missed = frozenset[Target | str](target for target in met if not all(met[target]))
        if not missed:
            return "meets", missed
        return ("too close to tell" if all(map(any, met.values())) else "misses"), missed
