"""One method's answer."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from analytic.load.approximation import STABILITY_UNKNOWN
from scenarios.model.network import Network
from scenarios.notes import Detail, Gap, MethodChoice
from scenarios.results.formatting import level, number, with_interval
from scenarios.results.layout import Grid, Hint, Part, View, grouped, layout
from scenarios.results.selection import EVERY_METRIC
from scenarios.results.table import Result, Row
from validation.compare.headline import LOSSES, headline
from validation.report.text import listed
from validation.tables import common
from validation.tables.check import check_layout
from validation.tables.over_time import curves_layout

MAX_LENGTHS_SHOWN = 12
#: What a network shows of each station, unless more is asked for.
_AT_A_GLANCE = (
    *("mean_jobs", "throughput", "mean_response", "utilization"),
    *("mean_working", "mean_retrying", "unavailability", *LOSSES),
)
_STANDINGS = {
    "exact": "This is exact, by {}.",
    "approximate": "This is an approximation, by {}.",
    "bound": "The ranges are guaranteed, by {}.",
    "saved": "This is what {} saved.",
}


@layout.register
def result_layout(result: Result, view: View) -> Iterator[Part]:
    run = result.run
    if "applicable" in run:
        yield from check_layout(result, view)
        return
    yield " ".join(_conclusion(result, view.metrics))
    yield from common.title(result.model)
    yield from numbers_layout(result, view)
    yield from curves_layout(result, view)
    if "measures" in run:
        headings = ["station", "jobs found", "interarrival", "scv", "batch", "scv"]
        yield Grid(headings, grouped(_given_lines(run["measures"])), range(1, 6))
        yield Hint("For every queue length, and the distributions, pass --format json.")
    for note in (note for note in result.notes if not isinstance(note, Gap)):
        yield Detail(note) if isinstance(note, MethodChoice) else note
    if "rounds" in run:
        yield common.rounds_summary(run)
    elif "events" in run:
        yield from common.simulation_summary(result.model, run)


def numbers_layout(result: Result, view: View) -> Iterator[Part]:
    """Every metric of a lone station; of a network, the main ones."""
    keys = headline(result.model, result.rows, view.metrics or [EVERY_METRIC])
    rows = [result.by_key[key] for key in keys]
    several = len({key.place for key in keys}) > 1 and EVERY_METRIC not in view.metrics
    by_place = several and not view.verbose
    if by_place and not view.metrics:
        regions = result.model.regions if isinstance(result.model, Network) else {}
        rows = [
            row
            for row in rows
            if row.value is not None
            and (
                row.metric in _AT_A_GLANCE or (row.metric == "mean_wait" and row.station in regions)
            )
        ]
    if rows:
        yield _by_place(result, rows) if by_place else _by_metric(result, rows)
    if len(rows) < len(keys):
        yield Hint("For more, pass --verbose, or --metric NAME.")


def _conclusion(result: Result, metrics: Sequence[str]) -> Iterator[str]:
    answer, gaps = common.answer_in_words(result, metrics), common.gaps(result, metrics)
    if answer:
        yield f"{answer}."
    elif metrics and not gaps:
        yield f"Here {listed(metrics)} {'are' if metrics[1:] else 'is'} undefined."
    if answer or not gaps:
        yield from _standing(result)
    yield from gaps
    if not metrics and (busiest := _busiest(result)):
        yield f"The busiest station is {busiest}."


def _standing(result: Result) -> Iterator[str]:
    if result.run.get("stability_unknown"):
        yield f"This is an approximation, by {result.method}, with {STABILITY_UNKNOWN}."
    elif result.kind != "simulation":
        yield _STANDINGS[result.kind].format(result.method)
    elif not result.converged:
        yield "The simulation has not converged, so this may mislead."
    elif "rounds" in result.run:
        yield "This is an approximation, as each station was simulated alone."


def _busiest(result: Result) -> str | None:
    """None if there is no other queue, or one that is as busy."""
    stations = result.model.stations if isinstance(result.model, Network) else {}
    queues = {name for name, station in stations.items() if not station.infinite}
    busy = [r for r in result.rows if r.metric == "utilization" and r.key.place in queues]
    busy.sort(key=lambda row: -(row.value or 0.0))
    if len(busy) < 2 or math.isclose(busy[0].value or 0.0, busy[1].value or 0.0, rel_tol=1e-6):
        return None
    return busy[0].station


def _by_metric(result: Result, rows: Sequence[Row]) -> Grid:
    """A line for each number."""
    heading = result.method
    if confidence := result.run.get("confidence"):
        heading = f"{heading} ({level(confidence)} interval)"
    if result.run.get("stability_unknown"):
        heading = f"{heading} ({STABILITY_UNKNOWN})"
    headings = ["station", "metric", heading]
    lines = grouped([row.key.where, row.metric, with_interval(row)] for row in rows)
    name, errors = _estimated_errors(result, rows)
    if errors:
        headings.append(name)
        for line, row in zip(lines, rows, strict=True):
            line.append(errors.get(row.key.where, "") if row.metric == "mean_jobs" else "")
    return Grid(headings, lines, [2, 3])


def _by_place(result: Result, rows: Sequence[Row]) -> Grid:
    """A line for each station and class, and a column for each metric."""
    in_order = headline(result.model, result.rows, [EVERY_METRIC])
    places: dict[str, dict[str, str]] = {key.where: {} for key in in_order}
    for row in rows:
        places.setdefault(row.key.where, {})[row.metric] = with_interval(row)
    columns = list(dict.fromkeys(row.metric for row in rows))
    name, errors = _estimated_errors(result, rows)
    if errors:
        columns.insert(columns.index("mean_jobs") + 1, name)
    lines = [
        [where, *((own | {name: errors.get(where, "")}).get(column, "") for column in columns)]
        for where, own in places.items()
        if own
    ]
    return Grid(["station", *columns], lines, range(1, len(columns) + 1), labels=1)


def _estimated_errors(result: Result, rows: Sequence[Row]) -> tuple[str, dict[str, str]]:
    """A heading, and an approximation's own estimate of its error in each mean_jobs shown."""
    evidence = result.run.get("evidence", {})
    estimates = evidence.get("estimated_error") or {}
    errors = {
        row.station: f"{estimates[row.station]:.2%}"
        for row in rows
        if row.metric == "mean_jobs" and row.key.place in estimates
    }
    whose = " of the fitted model" if evidence.get("fitted_times") else ""
    return f"estimated error{whose}", errors


def _given_lines(measures: Mapping[str, Any]) -> Iterator[list[str]]:
    for station, own in measures.items():
        found = own["arrivals_given"]
        for given in found[:: math.ceil(len(found) / MAX_LENGTHS_SHOWN) or 1]:
            line = [station, " to ".join(map(str, sorted({given["jobs"], given["most_jobs"]})))]
            for what in ("interarrival", "batch"):
                mean = (given[f"mean_{what}{end}"] for end in ("", "_low", "_high"))
                line.append(with_interval(Row("", station, what, *mean)))
                line.append(number(given[f"{what}_scv"], 3))
            yield line
