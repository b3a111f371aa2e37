"""The report on a sweep."""

from collections import Counter
from collections.abc import Iterator, Sequence
from statistics import median
from typing import cast

from scenarios.results.formatting import duration, percent
from scenarios.results.table import RowKey
from validation.plots.figure import sized
from validation.plots.sweep import sweep_figure
from validation.plots.sweep_panels import covering, panels_of
from validation.report import common
from validation.report.page import Bullets, Gallery, Grid, Page, Section, Tone, picture
from validation.report.text import listed, wide_table
from validation.sweep.grid import key_of
from validation.sweep.result import Sweep, SweepRow, label, written

MAX_PLOTS = 12
PLOT_WIDTH = 3.8


def sweep_page(sweep: Sweep, command: Sequence[str] | None, metrics: Sequence[str]) -> Page:
    keys = sweep.headline(metrics)
    keys = keys if metrics else covering(sweep, keys)
    shown = [r for r in sweep.rows if r.key in keys and r.value is not None]
    headings, *lines = wide_table(sweep, keys)
    numeric = [i for i, heading in enumerate(headings[:-1]) if i != len(sweep.varied)]
    table = common.long_grid(Grid(headings, lines, numeric))
    folded = Section(f"All {len(lines):,} lines", table, folded=True)
    methods = [[name, m["kind"], duration(m["seconds"])] for name, m in sweep.methods.items()]

    rebuilt = ["sweep", "model.toml", *(["--simulate"] if "seed" in sweep.run else [])]
    for name, values in sweep.varied.items():
        rebuilt += ["--vary", f"{name}={','.join(map(str, values))}"]
    sections = [
        _plots(sweep, {row.key for row in shown}, keys),
        common.model_section(sweep.model, sweep.varied),
        Section("Results", table if len(lines) <= common.MAX_UNFOLDED_LINES else [folded]),
        Section("Methods", [Grid(["method", "kind", "time in all"], methods, [2])]),
        Section("Notes", [Bullets(sweep.notes)]),
        common.repeat_section(sweep, command, rebuilt, sweep.methods),
    ]
    conclusion, tone = common.conclusion(sweep, metrics), _tone(sweep, shown)
    key_points = [*sweep.failures[: common.MAX_FAILURES], *_key_points(sweep, shown)]
    return Page(sweep.model.title or "Sweep", conclusion, tone, key_points, sections)


def _tone(sweep: Sweep, shown: list[SweepRow]) -> Tone:
    """It calls for caution if an approximation is all that a point has."""
    if sweep.failures or not shown:
        return "bad"
    best = (row for row in shown if row.reference_method in (None, row.method))
    unchecked = any(sweep.methods[row.method]["kind"] == "approximate" for row in best)
    return "good" if sweep.converged and not unchecked else "caution"


def _key_points(sweep: Sweep, shown: list[SweepRow]) -> Iterator[str]:
    spans = [
        f"{k} ({len(v)} values, {written(v[0])} to {written(v[-1])})"
        for k, v in sweep.varied.items()
    ]
    yield f"The sweep varies {listed(spans)}."
    for worst in cast(list[SweepRow], common.worst_rows(shown, sweep.methods)):
        errors = [abs(r.error) for r in shown if r.method == worst.method and r.error is not None]
        yield (
            f"{worst.method} has a median error of {percent(median(errors), signed=False)}. Its "
            f"worst is {worst.error_text}, in {worst.key} with "
            f"{label(worst.point)}."
        )
    marked = {(key_of(row.point), row.status) for row in sweep.rows if row.status != "ok"}
    for status, count in sorted(Counter(status for _, status in marked).items()):
        yield f"{status.capitalize()}: {count:,} of {sweep.run['points']:,} points. See the notes."


def _plots(sweep: Sweep, answered: set[RowKey], keys: list[RowKey]) -> Section:
    panels = [(key, where) for key in keys if key in answered for where in panels_of(sweep)]
    pictures = Gallery()
    for key, where in panels[:MAX_PLOTS]:
        with sized(PLOT_WIDTH):
            figure = sweep_figure(sweep, [(key, where)], titled=False)
        pictures.append(picture(figure, f"{key} {label(where)}".strip()))
    note = [f"These are the first {MAX_PLOTS} of {len(panels)}."] if len(panels) > MAX_PLOTS else []
    return Section("Plots", [*note, pictures])
