"""The main job: every method that applies, beside a simulation, with errors and verdicts."""

import math
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from analytic.auto.choose import QUICK_TIME_BUDGET
from analytic.registry import METHODS
from analytic.solve import MethodLike
from scenarios.errors import UsageError
from scenarios.model.scenario import Scenario
from scenarios.names import find
from scenarios.notes import Detail
from scenarios.results.selection import selector_of
from scenarios.results.table import Result, RowKey
from sim.settings import Settings
from validation.compare.answers import compared_rows, disputes
from validation.compare.confirmation import check_of, left_undecided, tested_method, with_second_run
from validation.compare.distance import distances
from validation.compare.headline import headline, is_fixed
from validation.compare.methods import AUTO, check_request, solve_each
from validation.compare.overlap import solve_and_simulate
from validation.compare.result import Comparison
from validation.compare.verdicts import APPROXIMATE_TOLERANCE, ComparedRow, Verdict, worst
from validation.derived import with_derived
from validation.simulation import simulate_steady_state


@dataclass(frozen=True)
class Choices:
    """Which methods to compare, and how to judge them."""

    methods: Sequence[MethodLike]
    options: Mapping[str, Any]
    #: It applies to the headline metrics, or else to those named in `metrics`.
    max_error: float | None
    metrics: Sequence[str]

    def __post_init__(self) -> None:
        if (limit := self.max_error) is not None and not 0 <= limit < math.inf:
            raise UsageError(f"max-error = {limit}: must be 0 or more, such as 0.05 for 5%.")


def compare(model: Scenario, settings: Settings, choices: Choices) -> Comparison:
    check_request(model, choices.methods, choices.options, settings.max_time)
    solve = partial(_solve, model, choices, settings.max_time)
    simulate = partial(simulate_steady_state, model)
    # A user's own method stays in this process, as it may print or keep what it finds.
    built_in = all(isinstance(m, str) and find(m, [AUTO, *METHODS]) for m in choices.methods)
    (solved, skipped), simulation = solve_and_simulate(
        solve, simulate, settings, may_overlap=built_in
    )
    solved = [replace(result, model=model) for result in solved]  # They may hold a copy.
    simulation = with_derived(simulation, choices.metrics)
    simulation = confirmed(solved, simulation, settings)
    comparison = judge(solved, simulation, skipped, choices.max_error, choices.metrics)
    return replace(comparison, run={**comparison.run, "options": dict(choices.options)})


def _solve(
    model: Scenario, choices: Choices, max_time: float | None
) -> tuple[list[Result], dict[str, str]]:
    solved, skipped = solve_each(model, choices.methods, choices.options, max_time)
    max_time = max_time or (None if choices.methods else QUICK_TIME_BUDGET)
    return [with_derived(result, choices.metrics, max_time) for result in solved], skipped


def confirmed(solved: Sequence[Result], simulation: Result, settings: Settings) -> Result:
    """A simulation of the steady state, checked by a second run if it refutes a method."""

    def simulate(again: Settings) -> Result:
        return with_derived(simulate_steady_state(simulation.model, again))

    return with_second_run(simulation, disputes(solved, simulation), settings, simulate)


def require_known_metrics(metrics: Sequence[str], model: Scenario) -> None:
    for metric in metrics:
        selector_of(metric, model)


def judge(
    solved: Sequence[Result],
    simulation: Result,
    skipped: dict[str, str] | None = None,
    max_error: float | None = None,
    metrics: Sequence[str] = (),
) -> Comparison:
    """Set finished results against each other. The simulation should have been `confirmed`."""
    model, results = simulation.model, [*solved, simulation]
    reference = next((result for result in solved if result.kind == "exact"), simulation)
    rows = compared_rows(solved, simulation)

    shown = set(headline(model, rows, metrics))
    apart = {of: distances(results, reference, simulation, of) for of in ("jobs", "response")}
    summaries: dict[str, dict[str, Any]] = {}
    excesses: list[str] = []
    notes = list(_notes(simulation, solved, shown))
    for result in results:
        own = [row for row in rows if row.method == result.method]
        if result.kind != "approximate":
            verdict = worst([row.verdict for row in own if not is_fixed(model, row.key)])
        else:
            own = [row for row in own if row.key in shown]
            verdict = _verdict_on_approximation(own)
            if max_error is not None:
                excesses += _excesses(own, max_error, simulation)
                if all(row.error is None for row in own):
                    notes.append(f"max-error cannot test {result.method} in the metrics shown.")
        summaries[result.method] = {
            "kind": result.kind,
            "verdict": verdict,
            "seconds": result.run.get("seconds"),
            "distance": apart["jobs"][result.method],
            "response_distance": apart["response"][result.method],
            "evidence": result.run.get("evidence", {}),
            "stability_unknown": result.run.get("stability_unknown", []),
        }
    return Comparison(
        model,
        tuple(rows),
        tuple(notes),
        {key: value for key, value in simulation.run.items() if key != "evidence"}
        | left_undecided(simulation),
        reference.method,
        summaries,
        skipped or {},
        (*_refutations(rows, summaries, simulation), *excesses),
        {result.method: result for result in results},
    )


def _notes(
    simulation: Result, solved: Sequence[Result], shown: Collection[RowKey]
) -> Iterator[str]:
    """Each note once, under the names of its methods unless it names one itself.

    It is a detail unless it is about a number that is taken on trust, or comes with a doubt.
    """
    yield from simulation.notes
    exact = [result for result in solved if result.kind == "exact"]
    references = {next((r for r in exact if key in r.by_key), simulation) for key in shown}
    authors: dict[str, list[str]] = defaultdict(list)
    warnings = set()
    for result in solved:
        trusted = result in references or result.kind == "bound"
        doubted = not result.converged or result.run.get("stability_unknown")
        for note in result.notes:
            authors[note].append(result.method)
            if (trusted or doubted or result.method not in METHODS) and type(note) is not Detail:
                warnings.add(note)
    for note, names in authors.items():
        if note not in simulation.notes:
            named = note if any(name in note for name in names) else f"{', '.join(names)}: {note}"
            yield named if note in warnings else Detail(named)


def _refutations(
    rows: list[ComparedRow], methods: dict[str, dict[str, Any]], simulation: Result
) -> Iterator[str]:
    for row in rows:
        refuted = row.verdict == "differs" and row.method != row.reference_method
        if refuted and methods[row.method]["kind"] != "approximate":
            check = check_of(simulation, tested_method(row, simulation), row.key)
            again = f" A second run gives {check['second']:.6g}." if check else ""
            yield (
                f"{row.method} and {row.reference_method} should agree, but give {row.value:.6g} "
                f"and {row.reference:.6g} for {row.key}.{again}"
            )


def _verdict_on_approximation(rows: list[ComparedRow]) -> Verdict | None:
    """Metrics that agree do not outweigh one that is likely to be off."""
    verdict = worst([row.verdict for row in rows])
    doubted = (row for row in rows if row.verdict == "too noisy to tell")
    if verdict == "agrees" and any(_least_error(row) > APPROXIMATE_TOLERANCE for row in doubted):
        return "too noisy to tell"
    return verdict


def _excesses(rows: list[ComparedRow], limit: float, simulation: Result) -> Iterator[str]:
    for row in rows:
        if _least_error(row) > limit:
            doubtful = row.reference_method == simulation.method and not simulation.converged
            caveat = ", but the simulation has not converged" if doubtful else ""
            yield (
                f"{row.method} {'seems' if doubtful else 'is'} off by {row.error:+.2%} in "
                f"{row.key}, more than the {limit:.2%} allowed{caveat}."
            )


def _least_error(row: ComparedRow) -> float:
    """The size of error that is beyond the noise: the end of its interval that is nearer to 0."""
    low, high = (
        (row.error or 0.0) if end is None else end for end in (row.error_low, row.error_high)
    )
    return max(low, -high, 0.0)
