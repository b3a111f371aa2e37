"""A metric against a parameter: methods as lines, the simulation as points, and their errors."""

import textwrap
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from itertools import product
from numbers import Real
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from scenarios.errors import UsageError, suggestion
from scenarios.results.table import RowKey
from sim.simulate import SIMULATION
from validation.plots.style import (
    add_legend,
    axes_or_new,
    line_style,
    literal,
    marker,
    new_figure,
    whole_ticks,
)
from validation.sweep.grid import Point
from validation.sweep.point import UNSTABLE
from validation.sweep.result import Sweep, SweepRow, label, written

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MAX_PANELS = 6
MAX_LEGEND_ENTRIES = 16
#: Values that span more than this factor are drawn on a logarithmic scale.
WIDEST_LINEAR_SPAN = 100.0


class _Curve(NamedTuple):
    """One method's rows, or None, at each value along the axis."""

    method: str
    label: str | None
    style: dict[str, Any]
    rows: list[SweepRow | None]

    def column(self, name: str) -> Any:
        return np.array([row and getattr(row, name) for row in self.rows], dtype=float)

    def has_status(self, status: str) -> Any:
        return np.array([row is not None and row.status == status for row in self.rows])


def plot_sweep(
    sweep: Sweep,
    metric: str | None = None,
    station: str | None = None,
    *,
    x: str | None = None,
    where: Mapping[str, Any] | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw a metric against a varied name: methods as lines, and the simulation as points.

    Args:
        sweep: From `sweep`, or from `load_result`.
        metric: By default the first headline metric.
        station: By default the first that has the metric.
        x: The varied name along the axis; by default the first.
        where: Values that fix other varied names. Each value of the rest gets its own curve.
        ax: The Matplotlib axes to draw on; by default new ones.

    Returns:
        The axes.

    Raises:
        UsageError: The sweep has no such metric, station, name or value.
    """
    key, x = _key(sweep, metric, station), _axis(sweep, x)
    curves = list(_curves(sweep, key, x, where or {}))
    ax = axes_or_new(ax)
    positions = _lay_out_x(ax, x, sweep.varied[x])
    for curve in curves:
        _draw(ax, positions, curve, *map(curve.column, ("value", "low", "high")))
    values = np.concatenate([curve.column("value") for curve in curves])
    values = values[np.isfinite(values)]
    if len(values) and values.min() > 0 and values.max() > WIDEST_LINEAR_SPAN * values.min():
        ax.set_yscale("log")
    _mark_unstable(ax, positions, curves)
    ax.set_ylabel(literal(str(key)))
    _legend(ax)
    return ax


def plot_sweep_error(
    sweep: Sweep,
    metric: str | None = None,
    station: str | None = None,
    *,
    x: str | None = None,
    where: Mapping[str, Any] | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw the relative errors of the curves of `plot_sweep`, in per cent, with their intervals.

    Args:
        sweep: From `sweep`, or from `load_result`.
        metric: By default the first headline metric.
        station: By default the first that has the metric.
        x: The varied name along the axis; by default the first.
        where: Values that fix other varied names. Each value of the rest gets its own curve.
        ax: The Matplotlib axes to draw on; by default new ones.

    Returns:
        The axes.

    Raises:
        UsageError: The sweep has no such metric, station, name or value, or has no reference.
    """
    key, x = _key(sweep, metric, station), _axis(sweep, x)
    if not sweep.has_errors(key):
        raise UsageError(
            f"There is nothing to compare {key.metric} with. Simulate, or add a method."
        )
    curves = list(_curves(sweep, key, x, where or {}))
    ax = axes_or_new(ax)
    positions = _lay_out_x(ax, x, sweep.varied[x])
    for curve in curves:
        errors = [100 * curve.column(name) for name in ("error", "error_low", "error_high")]
        _draw(ax, positions, curve, *errors)
    ax.axhline(0, color="0.5", linewidth=0.7, zorder=1)
    low, high = ax.get_ylim()
    if max(-low, high) > 300:
        ax.set_yscale("symlog", linthresh=10)
        ax.yaxis.set_major_formatter("{x:g}")
    references = {r.reference_method: None for c in curves for r in c.rows if r and r.reference}
    against = next(iter(references)) if len(references) == 1 else "the reference"
    ax.set_ylabel(literal(f"error against\n{against} (%)"))
    _legend(ax)
    return ax


def panels_of(sweep: Sweep) -> list[Point]:
    """With several lines to a curve, each value of the other names gets a panel of its own."""
    others = list(sweep.varied)[1:]
    if len(sweep.methods.keys() - {SIMULATION}) <= 1:
        return [{}]
    return [dict(zip(others, v, strict=True)) for v in product(*map(sweep.varied.get, others))]  # type: ignore[arg-type]


def sweep_figure(
    sweep: Sweep, panels: Sequence[tuple[RowKey, Point]], title: str | None = None
) -> "Figure":
    """For each key and its fixed values, the metric over its error."""
    if len(panels) > MAX_PANELS:
        title = f"{title or ''} (the first {MAX_PANELS} of {len(panels)} panels)"
    panels = panels[:MAX_PANELS]
    across = 2 if len(panels) == 4 else min(len(panels), 3)
    down = -(-len(panels) // across)
    tall = any(sweep.has_errors(key) for key, _ in panels)
    figure = new_figure(6.4 if across == 1 else 4.8 * across, (5.2 if tall else 3.8) * down)
    cells = figure.add_gridspec(down, across)
    for i, (key, where) in enumerate(panels):
        station, metric = key.station, key.metric
        if sweep.has_errors(key):
            upper, lower = cells[i].subgridspec(2, 1, height_ratios=[2, 1]).subplots(sharex=True)  # type: ignore[misc]
            plot_sweep(sweep, metric, station, where=where, ax=upper).set_xlabel("")
            plot_sweep_error(sweep, metric, station, where=where, ax=lower).legend().remove()
        else:
            upper = plot_sweep(sweep, metric, station, where=where, ax=figure.add_subplot(cells[i]))
        unnamed = len(sweep.varied) > 1 and not where
        heading = " and ".join(sweep.methods) if unnamed else label(where)
        upper.set_title(literal(heading), fontsize="medium")
    if title:
        figure.suptitle(literal(textwrap.fill(title, 70 if across == 1 else 50 * across)), size=11)
    return figure


def _key(sweep: Sweep, metric: str | None, station: str | None) -> RowKey:
    present = dict.fromkeys(row.key for row in sweep.rows if row.value is not None)
    if not present:
        raise UsageError("No point of this sweep has an answer, so there is nothing to plot.")
    if station not in (stations := dict.fromkeys([None, *(key.station for key in present)])):
        raise UsageError(f"There is no {station}. {suggestion(station, filter(None, stations))}")  # type: ignore[arg-type]
    for key in [*sweep.headline([metric] if metric else ()), *present]:
        if key in present and station in (None, key.station) and metric in (None, key.metric):
            return key
    known = dict.fromkeys(key.metric for key in present if station in (None, key.station))
    raise UsageError(f"This sweep has no {metric}. {suggestion(str(metric), known)}")


def _axis(sweep: Sweep, name: str | None) -> str:
    if name is not None and name not in sweep.varied:
        raise UsageError(f"This sweep does not vary {name}. {suggestion(name, sweep.varied)}")
    return name or next(iter(sweep.varied))


def _curves(sweep: Sweep, key: RowKey, x: str, where: Point) -> Iterator[_Curve]:
    for name, value in where.items():
        if value not in sweep.varied[_axis(sweep, name)]:
            hint = suggestion("", map(written, sweep.varied[name]))
            raise UsageError(f"This sweep has no point with {name} = {value}. {hint}")
    found: dict[str, dict[str, dict[str, SweepRow]]] = defaultdict(lambda: defaultdict(dict))
    for row in sweep.rows:
        wanted = row.key == key or row.status in UNSTABLE
        if wanted and all(row.point[name] == value for name, value in where.items()):
            group = label({k: v for k, v in row.point.items() if k != x and k not in where})
            found[group][row.method][repr(row.point[x])] = row

    lines = [name for name in sweep.methods if name != SIMULATION]
    for g, (group, by_method) in enumerate(found.items()):
        for method in (name for name in sweep.methods if name in by_method):
            rows = [by_method[method].get(repr(value)) for value in _ordered(sweep.varied[x])]
            index = lines.index(method) if method in lines else 0
            style = line_style(g if len(lines) <= 1 else index) | {"marker": marker(g + index)}
            if len(found) > 1:
                style["color"] = line_style(g)["color"]
            elif method == SIMULATION:
                style["color"] = "black"
            # Simulated points have the colour of their line, so they need no legend of their own.
            name = method if not group or (lines and method == SIMULATION) else f"{method}, {group}"
            if group and lines == [method]:
                name = group
            yield _Curve(method, literal(name), style, rows)


def _are_numbers(values: Sequence[Any]) -> bool:
    return all(isinstance(value, Real) and not isinstance(value, bool) for value in values)


def _ordered(values: Sequence[Any]) -> list[Any]:
    return sorted(values) if _are_numbers(values) else list(values)


def _lay_out_x(ax: "Axes", name: str, values: Sequence[Any]) -> Any:
    ax.set_xlabel(literal(name))
    if not _are_numbers(values):
        ax.set_xticks(range(len(values)), [literal(written(value)) for value in values])
        return np.arange(len(values))
    positions = np.array(sorted(values), dtype=float)
    steps = np.diff(positions)
    if (
        len(positions) > 2
        and positions[0] > 0
        and positions[-1] >= 10 * positions[0]
        and np.ptp(steps) > 0
    ):
        ratios = np.diff(np.log(positions))
        if ratios.std() / ratios.mean() < steps.std() / steps.mean():
            ax.set_xscale("log")
            return positions
    if all(isinstance(value, int) for value in values):
        whole_ticks(ax)
    return positions


def _draw(ax: "Axes", x: Any, curve: _Curve, y: Any, low: Any, high: Any) -> None:
    style = dict(curve.style, markersize=4)
    if not np.isfinite(y).any():
        return
    if curve.method != SIMULATION:
        # A value between two gaps has no line to show it.
        known = np.pad(np.isfinite(y), 1)
        alone = known[1:-1] & ~known[:-2] & ~known[2:]
        marks = {"markevery": list(alone)} if alone.any() else {"marker": ""}
        ax.plot(x, y, label=curve.label, linewidth=1.5, **style | marks)
        ax.fill_between(x, low, high, color=style["color"], alpha=0.15, linewidth=0)
        return
    doubtful = curve.has_status("not converged")
    bars = np.abs([y - low, high - y])
    style |= {"linestyle": "none", "capsize": 2, "elinewidth": 1, "zorder": 3}
    for these, more in (
        (~doubtful, {"label": curve.label}),
        (doubtful, {"label": "not converged", "markerfacecolor": "white"}),
    ):
        if np.isfinite(y[these]).any():
            ax.errorbar(x[these], y[these], bars[:, these], **style | more)


def _mark_unstable(ax: "Axes", x: Any, curves: list[_Curve]) -> None:
    """Crosses above the plot, in a line for each colour if there are several curves."""
    marks: dict[tuple[str, str], Any] = {}
    groups = {curve.style["marker"] for curve in curves if curve.method == curves[0].method}
    for curve, status in product(curves, UNSTABLE):
        if (these := curve.has_status(status)).any():
            marks.setdefault((curve.style["color"] if len(groups) > 1 else "0.3", status), these)
    for i, ((colour, status), these) in enumerate(marks.items()):
        ax.plot(
            x[these],
            np.full(these.sum(), 1.0 - 0.03 * i),
            "x+1"[UNSTABLE.index(status)],
            color=colour,
            markersize=5,
            label=status,
            transform=ax.get_xaxis_transform(),
            clip_on=False,
        )


def _legend(ax: "Axes") -> None:
    entries: dict[str, Any] = {}
    for handle, text in zip(*ax.get_legend_handles_labels(), strict=True):
        entries.setdefault(text, handle)
    labels = sorted(entries, key=lambda text: text in ("not converged", *UNSTABLE))
    handles = [entries[text] for text in labels]
    step = -(-len(handles) // MAX_LEGEND_ENTRIES) or 1
    title = f"one curve in {step}" if step > 1 else None
    add_legend(ax, handles[::step], labels[::step], title=title)
