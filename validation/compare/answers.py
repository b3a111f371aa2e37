"""Sets each row of some results beside its reference, and finds what the simulation disputes."""

from collections.abc import Sequence
from dataclasses import replace

from scenarios.results.table import Result, Row, RowKey
from validation.compare.confirmation import Dispute, check_of, tested_method
from validation.compare.verdicts import (
    APPROXIMATE_TOLERANCE,
    EXACT_TOLERANCE,
    FALSE_ALARM,
    Answer,
    ComparedRow,
    interval_of,
    judged,
)
from validation.derived import intervals_at


def compared_rows(solved: Sequence[Result], simulation: Result) -> list[ComparedRow]:
    """Where a second run was made, its verdicts replace those that it checked."""
    results = [*solved, simulation]
    references = [*(result for result in solved if result.kind == "exact"), simulation]
    answers = {result.method: answers_of(result) for result in results}
    return [
        _rechecked(_compared(row, answers, references, simulation.method), simulation)
        for result in results
        for row in result.rows
    ]


def disputes(solved: Sequence[Result], simulation: Result) -> list[Dispute]:
    """The answers that must be right, and that this one run says are not."""
    sure = [result for result in solved if result.kind != "approximate"]
    if not (sure and simulation.rows):
        return []
    claims = {result.method: answers_of(result) for result in sure}
    return [
        Dispute(claims[row.method][row.key], simulation.by_key[row.key].value or 0.0)
        for row in compared_rows(sure, simulation)
        if row.verdict == "differs" and tested_method(row, simulation) == row.method
    ]


def _rechecked(row: ComparedRow, simulation: Result) -> ComparedRow:
    check = check_of(simulation, tested_method(row, simulation), row.key)
    return replace(row, verdict=check["verdict"]) if check else row


def answers_of(result: Result) -> dict[RowKey, Answer]:
    """Each row that has a value, with the range that it holds against other methods."""
    rows = {key: row for key, row in result.by_key.items() if row.value is not None}
    if result.kind != "simulation":
        own = APPROXIMATE_TOLERANCE if result.kind == "approximate" else EXACT_TOLERANCE
        tolerance = max(own, result.run.get("accuracy", 0.0))
        return {key: Answer(row, *interval_of(row), tolerance) for key, row in rows.items()}

    # Bonferroni: each interval is widened so that all of them hold at once.
    noisy = sum(row.low != row.high for row in rows.values())
    confidence = 1 - FALSE_ALARM / max(noisy, 1)
    metrics = {key.metric for key in rows}
    places = {key.place for key in rows}
    strict = {place: intervals_at(result.details[place], metrics, confidence) for place in places}
    answers = {}
    for key, row in rows.items():
        wide = strict[key.place][key.metric]
        trusted = result.converged and wide.low is not None and wide.high is not None
        answers[key] = Answer(row, *interval_of(wide), 0.0, trusted)
    return answers


def _compared(
    row: Row, answers: dict[str, dict[RowKey, Answer]], references: list[Result], simulation: str
) -> ComparedRow:
    key = row.key
    own = answers[row.method].get(key)
    base = next((answers[r.method][key] for r in references if key in answers[r.method]), None)
    if own is None or base is None or (base is own and row.method == simulation):
        return ComparedRow(**vars(row))
    if base is not own:
        return judged(own, base)
    # An exact reference has no error. Its verdict is whether the simulation bears it out.
    check = answers[simulation].get(key)
    return replace(judged(own, own), verdict=judged(check, own).verdict if check else None)
