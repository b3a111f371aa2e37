"""What a comparison comes to: each method at its worst, and the conclusion."""

import math
from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

from scenarios.model.network import Network
from scenarios.model.scenario import Scenario
from scenarios.results.formatting import percent
from validation.compare.groups import every_row, rows_shown
from validation.compare.headline import has_cycles
from validation.compare.result import PDF_DRIVEN, Comparison
from validation.compare.verdicts import ComparedRow, Verdict
from validation.plots.style import is_own
from validation.report.text import listed
from validation.tables.common import answer_in_words, gaps, key_figures

_ORDER_OF_KINDS = ("exact", "bound", "simulation", "approximate")
_MAIN_METRICS = ("mean_jobs", "unavailability")
#: The first of these that any stated figure has speaks for them all.
_SUPPORT: dict[Verdict | None, str] = {
    "differs": "but the simulation refutes it",
    "too noisy to tell": "but the simulation is too noisy to bear it out",
    "agrees": "and the simulation bears it out",
    None: "but the simulation cannot test it",
}


class Standing(NamedTuple):
    """One method, or exact ones that agree, with the row in which it does worst."""

    methods: list[str]
    kind: str
    row: ComparedRow


def standings(comparison: Comparison, metrics: Sequence[str] = ()) -> list[Standing]:
    """Exact methods and bounds, the simulation, a user's own, and the rest from the closest."""
    shown = [row for rows in rows_shown(comparison, metrics).values() for row in rows]
    others = [row for rows in every_row(comparison).values() for row in rows]
    delays = _delays(comparison.model)
    found: list[Standing] = []
    for name, about in comparison.methods.items():
        kind = about["kind"]
        own = [row for row in shown if row.method == name and row.value is not None]
        refuted = kind != "approximate" and about["verdict"] == "differs"
        if not metrics and (refuted or not own):  # The cause may lie outside the headline.
            beyond = [row for row in others if row.method == name and row.value is not None]
            own += [row for row in beyond if row.verdict == "differs" or not own]
        if not own or kind not in _ORDER_OF_KINDS:
            continue
        first = next((each for each in found if each.kind == "exact"), None)
        if kind == "exact" and first and not refuted:
            first.methods.append(name)
            continue
        found.append(Standing([name], kind, _worst_row(own, delays)))

    def order(each: Standing) -> tuple[int, bool, float]:
        approximate = each.kind == "approximate"
        size = _size(each.row) if approximate else 0.0
        return _ORDER_OF_KINDS.index(each.kind), approximate and not is_own(each.methods[0]), size

    return sorted(found, key=order)


def conclusion(comparison: Comparison, metrics: Sequence[str] = ()) -> str:
    """The answer, whether the simulation bears it out, and which approximation is closest."""
    ranked = standings(comparison, metrics)
    sentences = [*_answer(comparison, ranked, metrics), *_closest(comparison, ranked)]
    sentences += gaps(comparison, metrics)
    if comparison.failures:
        sentences.append("The comparison fails.")
    return " ".join(sentences)


def _delays(model: Scenario) -> set[str]:
    """The stations where no job has to wait, such as one where users think."""
    if not isinstance(model, Network):
        return set()
    everyone = model.visits.population if has_cycles(model) else math.inf
    return {name for name, s in model.stations.items() if s.infinite or s.server_count >= everyone}


def _worst_row(rows: Sequence[ComparedRow], delays: Collection[str]) -> ComparedRow:
    """In the main metric, unless only another shows the method to differ.

    The reference has no error, and so shows its longest queue.
    """

    def badness(row: ComparedRow) -> tuple[float, ...]:
        differs, is_judged = row.verdict == "differs", row.reference is not None
        is_main, queues = row.metric in _MAIN_METRICS, row.station not in delays
        return differs, is_judged, is_main, round(_size(row), 9), queues, row.value or 0.0

    return max(rows, key=badness)


def _size(row: ComparedRow) -> float:
    """An error has no size where the reference is zero, and may yet be a difference."""
    if row.error is None:
        return math.inf if row.verdict == "differs" else 0.0
    return abs(row.error)


def _answer(
    comparison: Comparison, ranked: Sequence[Standing], metrics: Sequence[str]
) -> Iterator[str]:
    best = next((each for each in ranked if each.kind != "approximate"), None)
    answer = best and answer_in_words(comparison[best.methods[0]], metrics)
    if not (best and answer):
        if not gaps(comparison, metrics):
            yield "No method gives these metrics."
    elif best.kind == "simulation":
        doubt = "" if comparison.converged else ", by a simulation that has not converged"
        exact = any(about["kind"] == "exact" for about in comparison.methods.values())
        why = f"no exact method {'gives that' if exact else 'answered'}"
        yield f"{answer}{doubt or f', by simulation, as {why}'}."
    else:
        name = best.methods[0]
        about, curves = comparison.methods[name], comparison.run.get("curves", {})
        refuted = "differs" in (about["verdict"], *(each["verdict"] for each in curves.values()))
        stated = {row.key for row in key_figures(comparison[name], metrics)}
        verdicts = {r.verdict for r in comparison.rows if r.method == name and r.key in stated}
        support = _SUPPORT["differs" if refuted else next(v for v in _SUPPORT if v in verdicts)]
        if not comparison.converged and not refuted:
            support = "but the simulation has not converged"
        standing = "exact" if best.kind == "exact" else "guaranteed"
        if refuted or is_own(name):
            standing = f"what {name} gives"
        yield f"{answer}. This is {standing}, {support}."


def _closest(comparison: Comparison, ranked: Sequence[Standing]) -> Iterator[str]:
    judged = [e for e in ranked if e.kind == "approximate" and e.row.error is not None]
    judged = [each for each in judged if each.methods != [PDF_DRIVEN]] or judged
    if not judged:
        return
    closest = min(judged, key=lambda each: _size(each.row))
    name, error = closest.methods[0], _error_in_words(closest, comparison)
    own = [e for e in judged if e is not closest and is_own(e.methods[0])]
    yours = listed([f"{e.methods[0]} is {_error_in_words(e, comparison)}" for e in own])
    if len(judged) == 1:
        yield f"The approximation {name} is {error}."
    else:
        yield f"The closest approximation is {name}, {error}{'; ' if yours else ''}{yours}."


def _error_in_words(standing: Standing, comparison: Comparison) -> str:
    row = standing.row
    assert row.error is not None
    if row.error_low is not None and row.error_low <= 0 <= (row.error_high or 0.0):
        return f"within the noise ({row.error_text})"
    where = f" in {row.metric}" if row.metric not in _MAIN_METRICS else ""
    if len(comparison.model.row_names) > 1 or row.job_class:
        where += f" at worst ({row.key.where})"
    if abs(row.error) < 1e-4:
        return "right to within 0.01%"
    size = percent(abs(row.error), signed=False)
    return f"{size} too {'high' if row.error > 0 else 'low'}{where}"
