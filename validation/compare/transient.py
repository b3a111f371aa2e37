"""The exact transient beside a simulated one."""

from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import Any

from analytic.runtime import budget
from analytic.solve import MethodLike
from scenarios.errors import ConvergenceError, LimitError, NotApplicableError, UsageError
from scenarios.model.scenario import Scenario
from scenarios.names import find
from scenarios.results.table import Result, Row, RowKey
from scenarios.results.transient import Transient, time_grid
from sim.settings import Settings
from validation.compare.answers import disputes
from validation.compare.confirmation import Dispute, check_of, with_second_run
from validation.compare.methods import AUTO
from validation.compare.result import TransientComparison
from validation.compare.run import Choices, judge
from validation.compare.verdicts import EXACT_TOLERANCE, WIDEST_AGREEMENT, Answer, Verdict
from validation.derived import with_derived
from validation.simulation import Request, simulate_as_asked

EXACT = "ctmc"
#: Unless it is asked for by name, ctmc is left out of a comparison if it would take longer.
MAX_EXPECTED_SECONDS = 10.0
#: And without a `max_time`, it is then stopped here.
TIME_BUDGET = 30.0
#: The probability, over all the points of all the curves, of calling a right curve wrong.
FALSE_ALARM = 0.001


def solve_over(
    model: Scenario,
    method: MethodLike,
    horizon: float,
    steps: int | None,
    options: Mapping[str, Any],
    max_time: float | None = None,
    **limits: float,
) -> Transient:
    from analytic.ctmc.transient.solve import solve_transient

    _require_exact([method], options)
    budget.require_time_limit(max_time)
    solving = partial(solve_transient, model, time_grid(horizon, steps), **options, **limits)
    return budget.within(max_time, EXACT, solving)


def compare_over(
    model: Scenario, settings: Settings, request: Request, choices: Choices
) -> TransientComparison:
    assert request.horizon is not None
    if choices.max_error is not None:
        raise UsageError("max-error has no effect with a horizon, where no approximation applies.")
    methods, options = choices.methods, choices.options
    _require_exact(methods, options)
    solved, skipped = [], {}
    try:
        max_time = settings.max_time or (None if methods else TIME_BUDGET)
        limits = {} if methods else {"max_seconds": MAX_EXPECTED_SECONDS}
        horizon, steps = request.horizon, request.steps
        solved = [solve_over(model, EXACT, horizon, steps, options, max_time, **limits)]
    except budget.OutOfTimeError as error:
        skipped = {EXACT: error.reason}
    except (NotApplicableError, LimitError, ConvergenceError) as error:
        if methods:
            raise
        skipped = {EXACT: str(error).removeprefix(f"{EXACT} does not apply: ").split(". ")[0]}

    simulate = partial(simulate_as_asked, model, request=request)
    simulation = with_derived(simulate(settings), choices.metrics)
    gaps = list(_largest_gaps(solved[0], simulation)) if solved else []
    in_dispute = disputes(solved, simulation) + [gap for gap, v in gaps if v == "differs"]
    simulation = with_second_run(simulation, in_dispute, settings, simulate)
    plain = judge(solved, simulation, skipped, metrics=choices.metrics)
    curves = {gap.claim.row.key.where: _about(gap, verdict, simulation) for gap, verdict in gaps}
    refuted = [
        f"{EXACT} and the simulation should agree, but differ by {about['largest_gap']:.3g} "
        f"in mean_jobs at {station}, at time {about['at_time']:g}. A second run confirms it."
        for station, about in curves.items()
        if about["verdict"] == "differs"
    ]
    series = [each for result in (*solved, simulation) for each in result.run["series"]]
    changes: dict[str, Any] = {
        "run": {**plain.run, "series": series, "curves": curves, "options": dict(options)},
        "failures": (*plain.failures, *refuted),
    }
    return TransientComparison(**vars(plain) | changes)


def _require_exact(methods: Sequence[MethodLike], options: Mapping[str, Any]) -> None:
    for method in methods:
        if not (isinstance(method, str) and find(method, [AUTO, EXACT])):
            name = getattr(method, "name", method)
            raise NotApplicableError(f"{name} gives only a steady state. With a horizon, use ctmc.")
    for name in options.keys() - {"tolerance"}:
        raise UsageError(f"With a horizon, {EXACT} has no option {name}. Leave it out.")


def _about(gap: Dispute, verdict: Verdict, simulation: Result) -> dict[str, Any]:
    claim = gap.claim.row
    check = check_of(simulation, claim.method, claim.key, gap.time)
    return {
        "largest_gap": gap.simulated - (claim.value or 0.0),
        "at_time": gap.time,
        "verdict": check["verdict"] if check else verdict,
    }


def _largest_gaps(exact: Transient, simulation: Result) -> Iterator[tuple[Dispute, Verdict]]:
    """Each exact curve of mean_jobs against a band that holds at all times at once (Bonferroni).

    A point whose interval is very wide rests on few jobs, and its interval is not trusted.
    """
    times, stations = exact.run["times"], exact.model.station_names
    curves = (RowKey(s["station"], s["metric"], s.get("class")) for s in exact.run["series"])
    keys = [key for key in curves if key.metric == "mean_jobs" and key.station in stations]
    confidence = 1 - FALSE_ALARM / (len(keys) * len(times))
    tolerance = max(EXACT_TOLERANCE, exact.run["accuracy"])
    for key in keys:
        band = simulation.details[key.place].curve(key.metric, confidence)
        values = exact.curve(key.station, job_class=key.job_class).values.tolist()
        points = list(zip(times, values, band, strict=True))
        sharp = [
            (time, value, seen)
            for time, value, seen in points[1:]
            if seen.low is not None and 1e-9 * seen < seen.high - seen.low < seen
        ]
        outside = [
            (time, value, seen)
            for time, value, seen in sharp
            if not seen.low * (1 - tolerance) <= value <= seen.high * (1 + tolerance)
        ]
        verdict: Verdict = "too noisy to tell"
        if simulation.converged and outside:
            verdict = "differs"
        elif simulation.converged and any(
            seen.high - seen.low <= 4 * WIDEST_AGREEMENT * seen for *_, seen in sharp
        ):
            verdict = "agrees"
        time, value, seen = max(outside or points, key=lambda point: abs(point[2] - point[1]))
        row = Row(exact.method, key.station, key.metric, value, job_class=key.job_class)
        yield Dispute(Answer(row, value, value, tolerance), float(seen), time), verdict
