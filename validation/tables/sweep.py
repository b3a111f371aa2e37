"""A sweep: a line for each method at each point."""

from collections import Counter
from collections.abc import Iterator, Sequence

from scenarios.model.scenario import SYSTEM
from scenarios.results.formatting import duration, number, percent
from scenarios.results.layout import Grid, Hint, Part, View, layout
from scenarios.results.table import RowKey
from sim.simulate import SIMULATION
from validation.plots.style import is_own
from validation.report.text import counted, listed, seed_and_level, wide_table
from validation.sweep.grid import key_of
from validation.sweep.result import Sweep, SweepRow, label
from validation.tables.common import methods_lacking, title

#: How many columns of numbers are shown unless more are asked for.
MAX_COLUMNS = 4
#: All but so many metrics give way, so that the table fits so many characters.
MIN_KEYS, MAX_WIDTH = 2, 80


@layout.register
def sweep_layout(sweep: Sweep, view: View) -> Iterator[Part]:
    every = sweep.headline(view.metrics)
    keys = every if view.metrics or view.verbose else _first_keys(sweep, every)
    if not keys:
        advice = "" if SIMULATION in sweep.methods else " Add --simulate."
        yield f"No method gave {listed(view.metrics, 'or')}.{advice}"
    else:
        yield " ".join(_conclusion(sweep, keys[0], every))
        yield from title(sweep.model)
        yield _grid(sweep, keys)
    yield from methods_lacking(sweep, sweep.methods, view.metrics)
    yield from sweep.notes
    points, seconds = sweep.run["points"], sweep.run["seconds"]
    yield f"{counted(points, 'point')} in {duration(seconds)}{seed_and_level(sweep.run)}."
    if len(keys) < len(every):
        yield Hint("For more, pass --verbose, or --metric NAME.")


def _first_keys(sweep: Sweep, keys: Sequence[RowKey]) -> list[RowKey]:
    """Those that the most methods give, and of those the ones about the whole system."""
    given = Counter(
        key for key, _ in {(r.key, r.method) for r in sweep.rows if r.value is not None}
    )
    ranked = sorted(keys, key=lambda key: (-given[key], key.station != SYSTEM))
    kept = ranked[: MAX_COLUMNS // 2 if keys and sweep.has_errors(ranked[0]) else MAX_COLUMNS]
    while len(kept) > MIN_KEYS and _width(_grid(sweep, kept)) > MAX_WIDTH:
        kept.pop()
    return kept


def _width(grid: Grid) -> int:
    return (
        sum(max(map(len, column)) + 2 for column in zip(grid.headings, *grid.lines, strict=True))
        - 2
    )


def _grid(sweep: Sweep, keys: Sequence[RowKey]) -> Grid:
    """A line's status follows its method, so that it is beside every number that it is about."""
    table, labels = wide_table(sweep, keys), len(sweep.varied) + 1
    for line in table:
        if status := line.pop():
            line[labels - 1] += f" ({status})"
    headings, *lines = table
    numeric = [i for i in range(len(headings)) if i != labels - 1]
    errors = [i for i in range(labels, len(headings)) if headings[i] == "error"]
    return Grid(headings, lines, numeric, labels, errors)


def _conclusion(sweep: Sweep, key: RowKey, keys: Sequence[RowKey]) -> Iterator[str]:
    wanted = set(keys)
    rows = [row for row in sweep.rows if row.key in wanted and row.value is not None]
    best = [r for r in rows if r.key == key and r.reference_method in (None, r.method)]
    exact = {key_of(r.point) for r in best if sweep.methods[r.method]["kind"] == "exact"}
    if not best:
        yield f"No point has a value of {key}."
        return
    least, most = (pick(best, key=lambda row: row.value or 0.0) for pick in (min, max))
    span = f"runs from {_at(least)} to {_at(most)}" if least is not most else f"is {_at(least)}"
    sources = {row.method: sweep.methods[row.method]["kind"] for row in best}
    doubt = ", which is not exact" if "approximate" in sources.values() else ""
    yield f"{key} {span}, by {listed(list(sources))}{doubt}."
    checks = [r for r in rows if r.method == SIMULATION and key_of(r.point) in exact]
    if points := {key_of(row.point) for row in checks}:
        agreed = {key_of(row.point) for row in checks if row.verdict == "agrees"}
        refuted = {key_of(row.point) for row in checks if row.verdict == "differs"}
        agreed -= refuted
        share = f"{len(agreed):,} of {counted(len(points), 'point')}"
        yield f"The simulation bears this out at {share}."
        noisy = {key_of(row.point) for row in checks if row.verdict == "too noisy to tell"}
        if undecided := noisy - agreed - refuted:
            yield f"It is too noisy to tell at {len(undecided):,}."
    yield from _closest(sweep, rows)
    if sweep.failures:
        yield "Methods that should agree do not."


def _closest(sweep: Sweep, rows: Sequence[SweepRow]) -> Iterator[str]:
    errors: dict[str, float] = {}
    for row in rows:
        if row.error is not None and sweep.methods[row.method]["kind"] == "approximate":
            errors[row.method] = max(errors.get(row.method, 0.0), abs(row.error))
    for rank, name in enumerate(sorted(errors, key=errors.__getitem__)):
        size = percent(max(errors[name], 1e-4), signed=False)
        if not rank and len(errors) > 1:
            yield f"The closest approximation is {name}, off by up to {size}."
        elif not rank or is_own(name):
            yield f"The approximation {name} is off by up to {size}."


def _at(row: SweepRow) -> str:
    return f"{number(row.value, 4)} ({label(row.point)})"
