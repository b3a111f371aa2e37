"""The main job: every method that applies, beside a simulation, with errors and verdicts."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import islice
from typing import Any

from analytic.method import Method
from analytic.registry import configured
from analytic.solve import (
    MethodLike,
    every_method,
    expected_seconds,
    method_for,
    require_known_options,
    run_method,
    solve,
    why_skip,
)
from analytic.stability import require_steady_state
from scenarios.errors import (
    ConvergenceError,
    LimitError,
    NotApplicableError,
    UnstableError,
    UsageError,
    suggestion,
)
from scenarios.model.scenario import Scenario
from scenarios.results import METRICS, Result, Row
from sim.settings import Settings
from sim.simulate import SIMULATION
from validation.comparison import Comparison, headline
from validation.distance import distances
from validation.simulation import simulate_steady_state
from validation.verdicts import (
    APPROXIMATE_TOLERANCE,
    EXACT_TOLERANCE,
    FALSE_ALARM,
    Answer,
    ComparedRow,
    judged,
    worst,
)

#: A method that expects to take longer than this is run only when it is named.
PATIENCE_SECONDS = 2.0

Key = tuple[str, str]


def compare(
    model: Scenario,
    settings: Settings,
    methods: Sequence[MethodLike] = (),
    max_error: float | None = None,
    metrics: Sequence[str] = (),
    options: Mapping[str, Any] | None = None,
) -> Comparison:
    """`max_error` applies to the headline metrics, or else to those named in `metrics`."""
    if max_error is not None and not 0 <= max_error < math.inf:
        raise UsageError(f"max-error = {max_error}: must be 0 or more, such as 0.05 for 5%.")
    require_known_metrics(metrics)
    solved, skipped = solve_each(model, methods, options or {})
    return judge(solved, simulate_steady_state(model, settings), skipped, max_error, metrics)


def require_known_metrics(metrics: Sequence[str]) -> None:
    for metric in metrics:
        if metric not in (known := ("all", *METRICS)):
            raise UsageError(f"There is no metric {metric}. {suggestion(metric, known)}")


def solve_each(
    model: Scenario, methods: Sequence[MethodLike], options: Mapping[str, Any]
) -> tuple[list[Result], dict[str, str]]:
    """The results of the named methods, or of all that apply; and why any other gave none.

    If no named method is exact, an exact one that applies is added as the reference.
    """
    named = [method_for(method) for method in methods if method != "auto"]
    require_known_options(options, [*every_method().values(), *named])
    require_steady_state(model)
    others = [configured(method, options) for method in every_method().values()]
    skipped: dict[str, str] = {}
    if not methods:
        return list(_try_each(model, others, skipped)), skipped

    for method in named:
        if method.name == SIMULATION or any(m.name == method.name and m != method for m in named):
            raise UsageError(f"Two methods are named {method.name}. Rename yours.")
    results = [solve(model, configured(method, options)) for method in named]
    results += [solve(model)] if "auto" in methods else []
    solved = {result.method: result for result in results}
    if not any(result.kind == "exact" for result in solved.values()):
        exact = [m for m in others if m.kind == "exact" and m.name not in solved]
        return [*islice(_try_each(model, exact, {}), 1), *solved.values()], skipped
    return list(solved.values()), skipped


def _try_each(model: Scenario, methods: list[Method], skipped: dict[str, str]) -> Iterator[Result]:
    for method in methods:
        try:
            reason = why_skip(method, model)
            if reason is None and expected_seconds(method, model) > PATIENCE_SECONDS:
                reason = "it would be slow; ask for it with --method"
            if reason is None:
                yield run_method(method, model)
        except (ConvergenceError, LimitError, UnstableError, NotApplicableError) as error:
            reason = f"it gave no answer: {error}"
        if reason:
            skipped[method.name] = reason


def judge(
    solved: Sequence[Result],
    simulation: Result,
    skipped: dict[str, str] | None = None,
    max_error: float | None = None,
    metrics: Sequence[str] = (),
) -> Comparison:
    """Set finished results against each other."""
    model, results = simulation.model, [*solved, simulation]
    exact = [result for result in solved if result.kind == "exact"]
    reference = exact[0] if exact else simulation
    answers = {result.method: _answers(result) for result in results}
    rows = [
        _compared(row, answers, [*exact, simulation], simulation.method)
        for result in results
        for row in result.rows
    ]

    shown = set(headline(model, rows, metrics))
    apart = {of: distances(results, reference, simulation, of) for of in ("jobs", "response")}
    summaries: dict[str, dict[str, Any]] = {}
    for result in results:
        own = [row for row in rows if row.method == result.method]
        if result.kind == "approximate":
            own = [row for row in own if (row.station, row.metric) in shown]
        summaries[result.method] = {
            "kind": result.kind,
            "verdict": worst(
                [r.verdict for r in own if r.metric not in model.constants(r.station)]
            ),
            "seconds": result.run.get("seconds"),
            "distance": apart["jobs"][result.method],
            "response_distance": apart["response"][result.method],
            "evidence": result.run.get("evidence", {}),
        }
    failures = [*_refutations(rows, summaries), *_excesses(rows, summaries, shown, max_error)]
    return Comparison(
        model,
        tuple(rows),
        tuple(_notes(simulation, solved)),
        {key: value for key, value in simulation.run.items() if key != "evidence"},
        reference.method,
        summaries,
        skipped or {},
        tuple(failures),
        {result.method: result for result in results},
    )


def _notes(simulation: Result, solved: Sequence[Result]) -> Iterator[str]:
    """Each note once, under the names of its methods unless it names one itself."""
    yield from simulation.notes
    authors: dict[str, list[str]] = defaultdict(list)
    for result in solved:
        for note in result.notes:
            authors[note].append(result.method)
    for note, names in authors.items():
        yield note if any(name in note for name in names) else f"{', '.join(names)}: {note}"


def _answers(result: Result) -> dict[Key, Answer]:
    rows = {(row.station, row.metric): row for row in result.rows if row.value is not None}
    if result.kind != "simulation":
        own = APPROXIMATE_TOLERANCE if result.kind == "approximate" else EXACT_TOLERANCE
        tolerance = max(own, result.run.get("accuracy", 0.0))
        return {key: Answer(row, *_range(row, row), tolerance) for key, row in rows.items()}

    # Bonferroni: each interval is widened so that all of them hold at once.
    noisy = sum(row.low != row.high for row in rows.values())
    confidence = 1 - FALSE_ALARM / max(noisy, 1)
    strict = {name: detail.at_confidence(confidence) for name, detail in result.details.items()}
    answers = {}
    for (station, metric), row in rows.items():
        wide = strict[station][metric]
        trusted = result.converged and wide.low is not None and wide.high is not None
        answers[station, metric] = Answer(row, *_range(row, wide), 0.0, trusted)
    return answers


def _range(row: Row, ends: Any) -> tuple[float, float]:
    value = row.value or 0.0
    return (value, value) if ends.low is None or ends.high is None else (ends.low, ends.high)


def _compared(
    row: Row, answers: dict[str, dict[Key, Answer]], references: list[Result], simulation: str
) -> ComparedRow:
    key = row.station, row.metric
    own = answers[row.method].get(key)
    base = next((answers[r.method][key] for r in references if key in answers[r.method]), None)
    if own is None or base is None or (base is own and row.method == simulation):
        return ComparedRow(**vars(row))
    if base is not own:
        return judged(own, base)
    # An exact reference has no error. Its verdict is whether the simulation bears it out.
    check = answers[simulation].get(key)
    return replace(judged(own, own), verdict=judged(check, own).verdict if check else None)


def _refutations(rows: list[ComparedRow], methods: dict[str, dict[str, Any]]) -> Iterator[str]:
    for row in rows:
        refuted = row.verdict == "differs" and row.method != row.reference_method
        if refuted and methods[row.method]["kind"] != "approximate":
            yield (
                f"{row.method} and {row.reference_method} should agree, but give {row.value:.6g} "
                f"and {row.reference:.6g} for {row.metric} at {row.station}."
            )


def _excesses(
    rows: list[ComparedRow],
    methods: dict[str, dict[str, Any]],
    shown: set[Key],
    limit: float | None,
) -> Iterator[str]:
    for row in rows:
        if limit is None or row.error is None or (row.station, row.metric) not in shown:
            continue
        # The error that is certain: the end of its interval that is nearer to zero.
        ends = [row.error if end is None else end for end in (row.error_low, row.error_high)]
        if methods[row.method]["kind"] == "approximate" and max(ends[0], -ends[1]) > limit:
            yield (
                f"{row.method} is off by {row.error:+.2%} in {row.metric} at {row.station}, "
                f"more than the {limit:.2%} allowed."
            )
