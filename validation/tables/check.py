"""What `check` found."""

from collections.abc import Iterator

from scenarios.results.formatting import number
from scenarios.results.layout import Grid, Hint, Part, View
from scenarios.results.table import Result
from validation.check import closed_stations, why_not_each
from validation.report.text import listed, reasons
from validation.tables.common import title

_STEADY = {True: "yes", False: "no", None: "not known"}


def check_layout(result: Result, view: View) -> Iterator[Part]:
    stations, closed = result.run["stations"], closed_stations(result.model)
    loads = {name: result[name].metrics for name in stations if name not in closed}
    yield " ".join(_conclusion(result, {name: own["load"] for name, own in loads.items()}))
    yield from title(result.model)
    if loads:
        lines = [line for name in loads for line in _lines(result, name)]
        yield Grid(
            ["station", "arrival rate", "service capacity", "load", "stable"], lines, [1, 2, 3]
        )
    yield from result.notes
    yield f"Methods that apply: {', '.join(result.run['applicable']) or 'none, so simulate'}."
    yield Hint("--verbose says why the others do not.")
    if view.verbose:
        yield from reasons(why_not_each(result.model))


def _lines(result: Result, station: str) -> Iterator[list[str]]:
    """The station's, and then one for each class there."""
    cells: dict[str, list[str]] = {}
    for row in (row for row in result.rows if row.station == station):
        cells.setdefault(row.key.where, []).append("" if row.value is None else number(row.value))
    stable = _STEADY[result.run["stations"][station]["stable"]]
    for where, own in cells.items():
        yield [where, *own, stable if where == station else ""]


def _conclusion(result: Result, loads: dict[str, float | None]) -> Iterator[str]:
    unknown = [name for name, about in result.run["stations"].items() if about["stable"] is None]
    if result.run["stable"] is False:
        yield "The scenario is valid, but it has no steady state."
    elif unknown:
        yield f"The scenario is valid, but stability is not known at {listed(unknown)}."
    else:
        yield f"The scenario is valid{' and stable' if result.run['stations'] else ''}."
    if known := {name: load for name, load in loads.items() if load}:
        top = max(known, key=known.__getitem__)
        about = result.run["stations"][top]
        aside = f", not counting {listed(about['left_out'])}" if "left_out" in about else ""
        exact = about["exact"] or result.run["stable"] is False
        which = "highest load" if len(known) > 1 else "load"
        size = f"{'' if exact else 'at most '}{number(known[top], 4)}"
        yield f"The {which} is {size}, at {top}{aside}."
