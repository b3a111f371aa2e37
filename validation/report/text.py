"""The lines and phrases that the terminal and the reports share."""

from collections.abc import Mapping, Sequence
from itertools import groupby
from typing import Any

from analytic.load.approximation import STABILITY_UNKNOWN
from scenarios.results.formatting import duration, level, percent, with_interval
from scenarios.results.table import RowKey, Table
from sim.simulate import SIMULATION
from validation.compare.methods import AUTO
from validation.compare.result import Comparison
from validation.compare.verdicts import ComparedRow
from validation.sweep.point import MODEL_STATUSES
from validation.sweep.result import Sweep, written

METHOD_HEADINGS = ("method", "kind", "time", "distance", "verdict")


def listed(words: Sequence[str], last: str = "and") -> str:
    """As in "a, b and c"."""
    return f" {last} ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def counted(count: int, noun: str) -> str:
    """As in "1 point" and "1,200 points"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def reasons(skipped: Mapping[str, str]) -> list[str]:
    """A line for each reason why methods were not used."""
    names: dict[str, list[str]] = {}
    for name, reason in skipped.items():
        names.setdefault(reason, []).append(name)
    lines = [f"{', '.join(own)}: {reason}" for reason, own in names.items()]
    if len(lines) == 1:
        return [f"Not used: {lines[0]}"]
    return ["Not used:", *(f"  {line}" for line in lines)] if lines else []


def seed_and_level(run: Mapping[str, Any]) -> str:
    """The end of a sentence about a study; nothing if it simulated nothing."""
    if "seed" not in run:
        return ""
    return f"; ± is a {level(run['confidence'])} interval; seed {run['seed']}"


def row_line(row: ComparedRow, comparison: Comparison) -> list[str]:
    """The method, the value, the error and the verdict, after any doubt about stability."""
    verdict: str = row.verdict or ""
    if comparison.methods[row.method].get("stability_unknown"):
        verdict = f"{STABILITY_UNKNOWN};\n{verdict}" if verdict else STABILITY_UNKNOWN
    return [row.method, with_interval(row), row.error_text, verdict]


def curve_verdicts(result: Table) -> list[str]:
    """Only a comparison over a horizon has any."""
    return [
        f"Over time at {name}: {about['verdict']}. The largest gap is "
        f"{about['largest_gap']:+.2g} jobs, at time {about['at_time']:g}."
        for name, about in result.run.get("curves", {}).items()
    ]


def method_lines(comparison: Comparison) -> list[list[str]]:
    return [
        [
            name,
            about["kind"],
            "" if about["kind"] == "saved" else duration(about["seconds"] or 0.0),
            f"{max(about['distance'].values()):.2g}" if about["distance"] else "",
            about["verdict"] or "",
        ]
        for name, about in comparison.methods.items()
    ]


def wide_table(sweep: Sweep, keys: Sequence[RowKey]) -> list[list[str]]:
    """A line of headings, then one for each method at each point, with a column for each key."""
    with_errors = [key for key in keys if sweep.has_errors(key)]
    several = len({key.station for key in keys}) > 1 or len(sweep.model.station_names) > 1
    headings = [*sweep.varied, "method"]
    for key in keys:
        station = key.station if several else None
        headings.append(".".join(filter(None, [station, key.job_class, key.metric])))
        if key in with_errors:
            headings.append("error")

    lines = [[*headings, ""]]
    for _, group in groupby(sweep.rows, lambda row: (row.point, row.method)):
        rows = list(group)
        first, found = rows[0], {row.key: row for row in rows}
        line = [*map(written, first.point.values()), first.method]
        for key in keys:
            row = found.get(key) if first.status in ("ok", "not converged") else None
            line.append(with_interval(row) if row else "")
            if key in with_errors:
                error = row.error if row and row.method != row.reference_method else None
                line.append("" if error is None else percent(error))
        if first.status in MODEL_STATUSES:
            line[len(sweep.varied)] = f"({first.status})"
            line.append("")
        else:
            line.append((first.note or "") if first.status == "ok" else first.status)
        if first.method == AUTO and sweep.methods.keys() == {SIMULATION} and line[-1]:
            continue  # It answered nowhere, which one note says.
        said = first.status != "ok" or any(line[len(sweep.varied) + 1 :])
        if said and line != lines[-1]:
            lines.append(line)
    return lines
