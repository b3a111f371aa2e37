"""The lines and phrases that the terminal and the reports share."""

from collections.abc import Mapping, Sequence
from typing import Any

from analytic.load.approximation import STABILITY_UNKNOWN
from scenarios.results.formatting import duration, level, with_interval
from scenarios.results.table import RowKey, Table
from validation.compare.result import PARTS, Comparison, headline
from validation.compare.verdicts import ComparedRow

METHOD_HEADINGS = ("method", "kind", "time", "distance", "verdict")

Groups = dict[RowKey, list[ComparedRow]]


def listed(words: Sequence[str]) -> str:
    """As in "a, b and c"."""
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def seed_and_level(run: Mapping[str, Any]) -> str:
    """The end of a sentence about a study; nothing if it simulated nothing."""
    if "seed" not in run:
        return ""
    return f"; ± is a {level(run['confidence'])} interval; seed {run['seed']}"


def every_row(comparison: Comparison) -> Groups:
    """The methods' rows by their key. The parts of a diagnosis are not among them."""
    groups: Groups = {}
    for row in comparison.rows:
        if row.metric not in PARTS:
            groups.setdefault(row.key, []).append(row)
    return groups


def rows_shown(comparison: Comparison, metrics: Sequence[str]) -> Groups:
    """Those of the headline metrics, or of the named `metrics`."""
    groups = every_row(comparison)
    firsts = [rows[0] for rows in groups.values()]
    return {key: groups[key] for key in headline(comparison.model, firsts, metrics)}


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
            duration(about["seconds"] or 0.0),
            f"{max(about['distance'].values()):.2g}" if about["distance"] else "",
            about["verdict"] or "",
        ]
        for name, about in comparison.methods.items()
    ]
