"""A comparison's rows as people are shown them: together for each thing that was measured."""

from collections.abc import Sequence
from dataclasses import replace

from scenarios.results.table import RowKey
from validation.compare.headline import headline
from validation.compare.result import PARTS, Comparison
from validation.compare.verdicts import Answer, ComparedRow, interval_of, judged

Groups = dict[RowKey, list[ComparedRow]]


def every_row(comparison: Comparison) -> Groups:
    """The methods' rows by their key. The parts of a diagnosis are not among them."""
    groups: Groups = {}
    for row in comparison.rows:
        if row.metric not in PARTS:
            groups.setdefault(row.key, []).append(row)
    return {key: _against_bounds(rows, comparison) for key, rows in groups.items()}


def _against_bounds(rows: list[ComparedRow], comparison: Comparison) -> list[ComparedRow]:
    """Where only bounds and the simulation answer, the narrower is shown as the reference."""
    kinds = [comparison.methods[row.method]["kind"] for row in rows]
    if kinds != ["bound", "simulation"] or rows[0].error is None:
        return rows
    bounds, simulated = (comparison[row.method].by_key[row.key] for row in rows)
    sure, noisy = (Answer(row, *interval_of(row), 0.0) for row in (bounds, simulated))
    if sure.most - sure.least >= noisy.most - noisy.least:
        return rows
    return [replace(judged(each, sure), verdict=rows[0].verdict) for each in (sure, noisy)]


def rows_shown(comparison: Comparison, metrics: Sequence[str]) -> Groups:
    """Those of the headline metrics, or of the named `metrics`."""
    groups = every_row(comparison)
    firsts = [rows[0] for rows in groups.values()]
    return {key: groups[key] for key in headline(comparison.model, firsts, metrics)}
