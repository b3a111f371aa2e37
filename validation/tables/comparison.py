"""A comparison: a row for each method, or with `verbose` every method in every metric."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import chain

from scenarios.notes import Detail, Gap
from scenarios.results.formatting import level, percent, with_interval
from scenarios.results.layout import Grid, Hint, Part, View, grouped, layout
from scenarios.results.selection import EVERY_METRIC
from scenarios.results.table import Estimate, RowKey
from sim.simulate import SIMULATION
from validation.compare.groups import rows_shown
from validation.compare.result import Comparison, Diagnosis, Finding
from validation.compare.saved_measures import JMT
from validation.compare.verdicts import ComparedRow
from validation.plots.style import is_own
from validation.report.text import (
    METHOD_HEADINGS,
    curve_verdicts,
    method_lines,
    reasons,
    row_line,
)
from validation.tables import common
from validation.tables.over_time import curves_layout
from validation.tables.result import numbers_layout
from validation.tables.standings import Standing, conclusion, standings

MAX_SAVED_SHOWN = 12


@layout.register
def comparison_layout(comparison: Comparison, view: View) -> Iterator[Part]:
    run = comparison.run
    findings = comparison.findings if isinstance(comparison, Diagnosis) else []
    sentences = {finding.sentence for finding in findings}
    yield conclusion(comparison, [each for each in view.metrics if each != EVERY_METRIC])
    yield from common.title(comparison.model)
    if view.verbose or EVERY_METRIC in view.metrics:
        yield _every_row(comparison, view.metrics)
        yield from _chance_misses(chain(*rows_shown(comparison, view.metrics).values()))
    elif comparison.methods.keys() <= {SIMULATION, JMT}:  # There is no error to show.
        yield from (p for p in numbers_layout(comparison[SIMULATION], view) if isinstance(p, Grid))
    else:
        yield from _each_method(comparison, view.metrics)
    if view.verbose:
        yield Grid(METHOD_HEADINGS, method_lines(comparison), [2, 3])
    yield from _saved(comparison, view)
    yield from curves_layout(comparison, view)
    for about, verdict in zip(
        run.get("curves", {}).values(), curve_verdicts(comparison), strict=True
    ):
        yield Detail(verdict) if about["verdict"] == "agrees" else verdict
    yield from _diagnosis(findings, view)
    yield from common.methods_lacking(comparison, comparison.methods, view.metrics)
    for note in (note for note in comparison.notes if not isinstance(note, Gap)):
        yield Detail(note) if note in sentences else note
    yield from reasons(
        {k: why for k, why in comparison.skipped.items() if view.verbose or type(why) is not Detail}
    )
    yield from common.simulation_summary(comparison.model, run)
    if "pdf_driven" in run:
        yield Detail(common.rounds_summary(run["pdf_driven"]))
    yield from map(Detail, _legend(comparison))
    yield Hint("--verbose gives more numbers, every note, and why other methods were not used.")


def _each_method(comparison: Comparison, metrics: Sequence[str]) -> Iterator[Part]:
    """A line for each method; and for each metric, if some are named."""
    ranked = [
        each for named in [[m] for m in metrics] or [[]] for each in standings(comparison, named)
    ]
    if not ranked:
        return
    keys = [each.row.key for each in ranked]
    one_metric = len({key.metric for key in keys}) == 1
    one_place = len({key.place for key in (*rows_shown(comparison, metrics), *keys)}) == 1

    def line(each: Standing) -> list[str]:
        key = each.row.key
        _, value, error, verdict = row_line(each.row, comparison)
        about = [*(() if one_place else [key.where]), *(() if one_metric else [key.metric])]
        return [
            ", ".join(each.methods),
            *([" ".join(about)] if about else ()),
            value,
            error,
            verdict,
        ]

    where = [] if one_place and one_metric else ["metric" if one_place else "worst at"]
    headings = ["method", *where, keys[0].metric if one_metric else "value", "error", "verdict"]
    yield Grid(headings, list(map(line, ranked)), [len(headings) - 3, len(headings) - 2])
    yield from _chance_misses(each.row for each in ranked)


def _chance_misses(rows: Iterable[ComparedRow]) -> Iterator[str]:
    """Why a simulated value agrees, if the interval that is printed misses the reference."""
    agreeing = (row for row in rows if row.method == SIMULATION and row.verdict == "agrees")
    if any((row.error_low or 0.0) > 0 or (row.error_high or 0.0) < 0 for row in agreeing):
        yield (
            "The simulation is off by more than its ± and still agrees. Of the many values tested, "
            "some miss by chance, so the verdict uses wider intervals."
        )


def _every_row(comparison: Comparison, metrics: Sequence[str]) -> Grid:
    lines = []
    for key, rows in rows_shown(comparison, metrics).items():
        lines.append([f"{key.where} {key.metric}", "", "", ""])
        for row in rows:
            method, *rest = row_line(row, comparison)
            lines.append([f"  {method}", *rest])
    return Grid(["", "value", "error", "verdict"], lines, [1, 2])


def _saved(comparison: Comparison, view: View) -> Iterator[Part]:
    """JMT's numbers beside ours. If there are many, those that differ come first."""
    if comparison.methods.get(JMT, {}).get("kind") != "saved":
        return
    rows = [row for row in comparison.rows if row.method == JMT]
    most = len(rows) if view.verbose else MAX_SAVED_SHOWN
    kept = sorted(rows, key=lambda row: row.verdict != "differs")[:most]
    lines = []
    for row in (row for row in rows if row in kept):
        ours = comparison[row.reference_method].by_key[row.key] if row.reference_method else None
        numbers = with_interval(ours) if ours else "", with_interval(row)
        lines.append([row.key.where, row.metric, *numbers, row.verdict or ""])
    yield Grid(["station", "metric", "ours", JMT, "verdict"], grouped(lines), [2, 3])
    confidence = comparison.methods[JMT]["evidence"]["confidence"]
    intervals = f", with {level(confidence)} intervals" if confidence else ""
    some = f" These are {len(kept)} of the {len(rows)}." if len(kept) < len(rows) else ""
    yield f"JMT saved its results in the file{intervals}.{some}"


def _diagnosis(findings: Sequence[Finding], view: View) -> Iterator[Part]:
    """Unless `verbose`, each method's worst station alone, with a user's own method first."""
    if not findings:
        return
    if not view.verbose:
        worst = {each.method: each for each in sorted(findings, key=lambda f: abs(f.error))}
        findings = sorted(worst.values(), key=lambda f: (not is_own(f.method), abs(f.error)))
    lines = [
        [
            each.method,
            RowKey(each.station, "", each.job_class).where,
            percent(each.error),
            *map(_part, (each.shape, each.independence)),
            each.dominant or "",
        ]
        for each in findings
    ]
    yield Grid(["method", "at", "error", "shape", "independence", "larger"], lines, [2, 3, 4])
    if not view.verbose:
        yield findings[0].sentence


def _part(part: Estimate) -> str:
    return f"{part:+.1%} ±{(part.high or 0.0) - part:.1%}"


def _legend(comparison: Comparison) -> Iterator[str]:
    methods = comparison.methods.values()
    yield "Errors are relative to the line that is marked as the reference."
    if any(about["kind"] == "bound" for about in methods):
        yield "The range of bounds is guaranteed."
    if any(about["distance"] for about in methods):
        yield "Distance is the largest gap between the queue-length distribution functions."
