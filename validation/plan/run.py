"""The least resource, or the highest load, that meets some targets, confirmed by simulation."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

from analytic.auto.atlas_ranks import with_arguments
from analytic.load.stability import station_loads
from analytic.solve import MethodLike
from scenarios.errors import UsageError
from scenarios.model.scenario import Scenario
from scenarios.names import find
from scenarios.results.formatting import number, with_interval
from scenarios.results.selection import is_time_percentile
from scenarios.results.table import Row
from sim.settings import Settings
from sim.simulate import SIMULATION
from validation.compare.methods import AUTO
from validation.plan.result import Plan, PlanRow, Role, Verdict
from validation.plan.search import Search
from validation.plan.targets import Target, targets_in
from validation.plan.trials import Evaluator, Trial
from validation.plan.variable import Variable, variable_of

#: A plan runs many simulations, so each has less time than one alone.
DEFAULT_SECONDS = 60.0
#: An exact answer needs no confirming, so its simulation is not waited for any longer.
SECONDS_TO_CONFIRM_EXACT = 10.0

_STANDINGS = {"approximate": ", an approximation,", "exact": ", which is exact,"}
_VERDICTS: dict[Verdict, str] = {
    "confirmed": "An independent simulation confirms it",
    "consistent": "An independent simulation is consistent with it, to within its noise",
    "too noisy to tell": "An independent simulation did not converge, so it confirms nothing",
    "refuted": "An independent simulation refutes it",
}


def plan(
    model: Scenario,
    targets: Sequence[str],
    least: str | None,
    most: str | None,
    settings: Settings,
    method: MethodLike = AUTO,
    options: Mapping[str, Any] | None = None,
    confirm: bool = True,
) -> Plan:
    if bool(least) == bool(most):
        raise UsageError("Give one of --least and --most, as in --least servers or --most load.")
    if not targets:
        raise UsageError('There is no target. Give one, as in --target "response_p95 <= 2".')
    variable = variable_of(model, least or most or "", bool(least))
    wanted = list(dict.fromkeys(each for text in targets for each in targets_in(text, model)))
    method = (isinstance(method, str) and find(method, [AUTO, SIMULATION])) or method
    percentiles = any(is_time_percentile(target.metric) for target in wanted)
    max_time = settings.max_time
    if not (max_time or settings.completions):
        settings = replace(settings, max_time=DEFAULT_SECONDS)
    options = {"percentiles": percentiles, **(options or {})}
    evaluator = Evaluator(variable, wanted, method, settings, options, max_time)
    # A value that was chosen for passing on one seed must be confirmed on another.
    checker = replace(
        evaluator, method=SIMULATION, settings=replace(settings, seed=(settings.seed or 0) + 1)
    )

    search, notes = Search(variable, evaluator), []
    answer = search.best()
    if answer and answer.kind == "exact" and not (max_time or settings.completions):
        brief = replace(checker.settings, max_time=SECONDS_TO_CONFIRM_EXACT)
        checker = replace(checker, settings=brief)
    check = checker(answer.value, pilot=False) if answer and confirm else None
    if confirm and _needs_simulating(search, answer, check, checker):
        notes.append(_overruled(variable, search, answer))
        search = Search(variable, replace(evaluator, method=SIMULATION))
        answer = search.best()
        check = checker(answer.value, pilot=False) if answer else None

    trials = [trial for trial in search.in_order() if trial.outcome != "invalid"]
    if not trials:
        raise UsageError(search.in_order()[-1].reason)
    verdict = _verdict(check) if check else None
    rows = [r for t in trials for r in _rows(t, wanted, "answer" if t is answer else "trial")]
    rows += _rows(check, wanted, "confirmation") if check else ()
    if answer:
        notes = [*_success(variable, wanted, trials, answer, check), *notes]
        if answer.kind != "bound":  # Bounds note every step.
            sets = [f"{path}={value}" for path, value in variable.settings_at(answer.value).items()]
            notes += (with_arguments(note, sets=sets) for note in answer.notes)
    else:
        notes = [*_failure(variable, wanted, trials), *notes]
    simulated = check or any(trial.kind == "simulation" for trial in trials)
    how = ("engine", "precision", "confidence", "seed", "max_time", "completions")
    return Plan(
        model,
        tuple(rows),
        tuple(dict.fromkeys(notes)),
        {"wanted": "least" if least else "most", "options": evaluator.options}
        | ({key: getattr(settings, key) for key in how} | settings.unusual if simulated else {}),
        variable.name,
        tuple(map(str, wanted)),
        answer.value if answer else None,
        verdict,
        variable.model_at(answer.value) if answer else None,
    )


def _needs_simulating(
    search: Search, answer: Trial | None, check: Trial | None, checker: Evaluator
) -> bool:
    """Whether an approximation's answer is seen to be too bold, or too cautious."""
    trials = search.in_order()
    if not any(trial.kind == "approximate" for trial in trials):
        return False
    if answer is None or check is None:
        return checker(min(trials, key=lambda trial: trial.gap).value).outcome == "meets"
    if not checker.variable.whole and check.outcome == "too close to tell":
        return False
    if check.outcome != "meets":
        return check.outcome != "not converged"
    position = trials.index(answer)
    return position > 0 and checker(trials[position - 1].value).outcome == "meets"


def _verdict(check: Trial) -> Verdict:
    if check.outcome == "meets":
        return "confirmed"
    if check.outcome == "not converged":
        return "too noisy to tell"
    return "refuted" if check.clear else "consistent"


def _rows(trial: Trial, targets: Sequence[Target], role: Role) -> list[PlanRow]:
    rows = trial.rows or [
        Row("", t.station, t.metric, None, job_class=t.job_class) for t in targets
    ]
    return [PlanRow(**vars(r), tried=trial.value, outcome=trial.outcome, role=role) for r in rows]


def _figures(trial: Trial) -> str:
    return ", ".join(f"{row.key.where}.{row.metric} = {with_interval(row)}" for row in trial.rows)


def _overruled(variable: Variable, search: Search, answer: Trial | None) -> str:
    method = next(t.rows[0].method for t in search.in_order() if t.kind == "approximate")
    gave = f"{variable.name} = {number(answer.value)}" if answer else "no value"
    return f"The approximation {method} gave {gave}. Simulation disagreed, and took over."


def _success(
    variable: Variable,
    targets: Sequence[Target],
    trials: list[Trial],
    answer: Trial,
    check: Trial | None,
) -> Iterator[str]:
    goal, which = " and ".join(map(str, targets)), "least" if variable.least else "most"
    times = " times the scenario's arrivals" if variable.path is None else ""
    yield f"{variable.name} = {number(answer.value)}{times} is the {which} that meets {goal}."
    standing = _STANDINGS.get(answer.kind or "", "")
    yield f"There, {answer.rows[0].method}{standing} gives {_figures(answer)}."
    if check:
        yield f"{_VERDICTS[_verdict(check)]}: {_figures(check) or check.reason}."
    loads = [load for load in station_loads(variable.model_at(answer.value)) if load.exact]
    if not variable.whole and (top := max(loads, key=lambda load: load.load, default=None)):
        yield f"Jobs reach {top.station} at rate {top.arrival_rate:.4g}, a load of {top.load:.3g}."
    before = trials[: trials.index(answer)]
    if not before and not (variable.whole and variable.least and not variable.ranged):
        yield "That is the end of the range searched, so the targets set no limit within it."
    unsure = [t for t in before if t.outcome in ("too close to tell", "not converged")]
    if unsure:
        yield (
            f"{variable.name} = {number(unsure[0].value)} may do too, but that is not shown "
            f"({unsure[0].outcome}). {_remedy(unsure[0])} would tell."
        )


def _remedy(trial: Trial) -> str:
    if trial.outcome == "not converged":
        return "A longer --max-time"
    return f"A finer {'--precision' if trial.kind == 'simulation' else '--tolerance'}"


def _failure(variable: Variable, targets: Sequence[Target], trials: list[Trial]) -> Iterator[str]:
    low, high = sorted((trials[0].value, trials[-1].value))
    unsure = any(
        trial.outcome in ("too close to tell", "not converged", "no answer") for trial in trials
    )
    yield (
        f"No value of {variable.name} that was tried, from {number(low)} to {number(high)}, "
        f"{'is shown to meet' if unsure else 'meets'} {' and '.join(map(str, targets))}."
    )
    closest = min(trials, key=lambda trial: trial.gap)
    at = f"The closest is {variable.name} = {number(closest.value)}"
    if closest.rows:
        yield f"{at}, where {closest.rows[0].method} gives {_figures(closest)}."
    else:
        yield f"{at}, where {closest.reason}"
    further = "" if variable.ranged else f", or search further with {variable.name}=LOW:HIGH"
    yield f"Ease the target, or change something else{further}."
