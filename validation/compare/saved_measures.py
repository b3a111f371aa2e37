"""JMT's own results, where the model's file holds them, set beside ours.

They are shown and judged, but are never the reference and never fail a comparison: the file may
have been edited since they were saved.
"""

from dataclasses import replace
from statistics import NormalDist
from typing import TYPE_CHECKING, Any

from scenarios.model.network import Network
from scenarios.results.table import Result, Row, RowKey
from sim.simulate import SIMULATION
from validation.compare.answers import answers_of
from validation.compare.result import Comparison
from validation.compare.verdicts import FALSE_ALARM, Answer, ComparedRow, judged, worst

if TYPE_CHECKING:
    from scenarios.jmt.measures import Measure

JMT = "jmt"
#: A relative difference up to this is put down to the digits that JMT saves.
TOLERANCE = 1e-5


def with_saved_measures(comparison: Comparison) -> Comparison:
    model = comparison.model
    measures = model.saved_measures if isinstance(model, Network) else []
    if not measures or JMT in comparison.results:
        return comparison
    exact = [result for result in comparison.results.values() if result.kind == "exact"]
    references: dict[RowKey, Answer] = {}
    for result in reversed([*exact, comparison[SIMULATION]]):
        references |= answers_of(result)
    saved = [_answer(measure, bool(model.class_names), len(measures)) for measure in measures]
    answers = {answer.row.key: answer for answer in saved}
    rows = [
        judged(answer, references[key]) if key in references else ComparedRow(**vars(answer.row))
        for key, answer in answers.items()
    ]
    about: dict[str, Any] = {
        "kind": "saved",
        "verdict": worst([row.verdict for row in rows]),
        "seconds": None,
        "distance": {},
        "response_distance": {},
        "evidence": {"confidence": measures[0].confidence},
        "stability_unknown": [],
    }
    notes = []
    if differing := sum(row.verdict == "differs" for row in rows):
        notes.append(
            f"JMT's saved results differ from ours in {differing} of {len(rows)}. They may be "
            "older than the file's last edit, or from a short run, so they fail nothing."
        )
    own = tuple(answer.row for answer in answers.values())
    return replace(
        comparison,
        rows=(*comparison.rows, *rows),
        notes=(*comparison.notes, *notes),
        methods={**comparison.methods, JMT: about},
        results={**comparison.results, JMT: Result(model, own, tuple(notes), {}, JMT, "saved")},
    )


def _answer(measure: "Measure", has_classes: bool, count: int) -> Answer:
    """Its interval is widened so that all of JMT's hold at once (Bonferroni)."""
    station, job_class, metric, value, low, high, confidence = measure
    row = Row(JMT, station, metric, value, low, high, job_class=job_class if has_classes else None)
    if low is None or high is None or not (confidence and 0 < confidence < 1):
        return Answer(row, value, value, TOLERANCE)
    quantile = NormalDist().inv_cdf
    half = (high - low) / 2 * quantile(FALSE_ALARM / count / 2) / quantile((1 - confidence) / 2)
    return Answer(row, value - half, value + half, TOLERANCE)
