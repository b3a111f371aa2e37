"""A metric against a parameter: methods as lines, the simulation as points, and their errors."""

import textwrap
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import islice, product
from numbers import Real
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from scenarios.errors import UsageError, suggestion
from scenarios.results.table import RowKey
from sim.simulate import SIMULATION
from validation.plots.figure import (
    Width,
    add_title,
    asked_width,
    drawing,
    is_narrow,
    new_figure,
    panel_height,
    whole_ticks,
)
from validation.plots.legends import add_legend, entries_of, share_legend
from validation.plots.style import is_own, line_style, literal, marker, method_styles
from validation.plots.sweep_panels import MAX_PANELS, MAX_STACKED, key_named
from validation.sweep.grid import Point
from validation.sweep.point import UNSTABLE
from validation.sweep.result import Sweep, SweepRow, label, written

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MAX_LEGEND_ENTRIES = 24
MAX_MARKERS = 10
#: Values that span more than this factor are drawn on a logarithmic scale.
WIDEST_LINEAR_SPAN = 100.0
#: Of a metric and of its error, in inches where they are stacked in one column.
_HEIGHTS = (1.15, 0.7)


class _Curve(NamedTuple):
    """One method's rows, or None, at each value along the axis."""

    method: str
    label: str | None
    style: dict[str, Any]
    rows: list[SweepRow | None]

    def column(self, name: str) -> Any:
        return np.array([row and getattr(row, name) for row in self.rows], dtype=float)

    def errors(self) -> Any:
        """In per cent, with their ends. A simulation that is the reference has its noise."""
        found = np.array([self.column(name) for name in ("error", "error_low", "error_high")])
        if self.method == SIMULATION:
            own = np.array([self.column(name) for name in ("value", "low", "high")])
            is_reference = np.isnan(self.column("reference")) & (own[0] > 0)
            found[:, is_reference] = own[:, is_reference] / own[0, is_reference] - 1
        return 100 * found

    def has_status(self, status: str) -> Any:
        return np.array([row is not None and row.status == status for row in self.rows])


def plot_sweep(
    sweep: Sweep,
    metric: str | None = None,
    station: str | None = None,
    *,
    x: str | None = None,
    where: Mapping[str, Any] | None = None,
    job_class: str | None = None,
    width: Width = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw a metric against a varied name: methods as lines, and the simulation as points.

    Args:
        sweep: From `sweep`, or from `load_result`.
        metric: By default one that the sweep's methods give.
        station: By default the first that has the metric.
        x: The varied name along the axis; by default the first.
        where: Values that fix other varied names. Each value of the rest gets its own curve.
        job_class: One class of job; by default all together.
        width: Of a new figure: "column", "page" or a number of inches.
        ax: The Matplotlib axes to draw on; by default new ones.

    Returns:
        The axes.

    Raises:
        UsageError: The sweep has no such metric, station, name or value.
    """
    key, x = key_named(sweep, metric, station, job_class), _axis(sweep, x)
    curves = list(_curves(sweep, key, x, where or {}))
    values = np.concatenate([curve.column("value") for curve in curves])
    values = values[np.isfinite(values)]
    with drawing(ax, width) as ax:
        positions = _lay_out_x(ax, x, sweep.varied[x])
        for curve in curves:
            _draw(ax, positions, curve, *map(curve.column, ("value", "low", "high")))
        if len(values) and values.min() > 0 and values.max() > WIDEST_LINEAR_SPAN * values.min():
            ax.set_yscale("log")
        _mark_unstable(ax, positions, curves)
        ax.set_ylabel(literal(textwrap.fill(str(key), 24)))
        _legend(ax, sweep, key)
    return ax


def plot_sweep_error(
    sweep: Sweep,
    metric: str | None = None,
    station: str | None = None,
    *,
    x: str | None = None,
    where: Mapping[str, Any] | None = None,
    job_class: str | None = None,
    width: Width = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw the relative errors of the curves of `plot_sweep`, in per cent, with their intervals.

    Args:
        sweep: From `sweep`, or from `load_result`.
        metric: By default one that the sweep's methods give.
        station: By default the first that has the metric.
        x: The varied name along the axis; by default the first.
        where: Values that fix other varied names. Each value of the rest gets its own curve.
        job_class: One class of job; by default all together.
        width: Of a new figure: "column", "page" or a number of inches.
        ax: The Matplotlib axes to draw on; by default new ones.

    Returns:
        The axes.

    Raises:
        UsageError: The sweep has no such metric, station, name or value, or has no reference.
    """
    key, x = key_named(sweep, metric, station, job_class), _axis(sweep, x)
    if not sweep.has_errors(key):
        raise UsageError(
            f"There is nothing to compare {key.metric} with. Simulate, or add a method."
        )
    curves = list(_curves(sweep, key, x, where or {}))
    against = _reference_of(row for curve in curves for row in curve.rows)
    with drawing(ax, width) as ax:
        positions = _lay_out_x(ax, x, sweep.varied[x])
        for curve in curves:
            _draw(ax, positions, curve, *curve.errors())
        ax.axhline(0, color="0.5", linewidth=0.7, zorder=1)
        low, high = ax.get_ylim()
        if max(-low, high) > 300:
            ax.set_yscale("symlog", linthresh=10)
            ax.yaxis.set_major_formatter("{x:g}")
        ax.set_ylabel(literal(f"error (%) against\n{against}"))
        _legend(ax, sweep, key)
    return ax


def sweep_figure(
    sweep: Sweep, panels: Sequence[tuple[RowKey, Point]], titled: bool = True
) -> "Figure":
    """For each key and its fixed values, the metric over its error."""
    most = MAX_STACKED if is_narrow() else MAX_PANELS
    left_out = f"the first {most} of {len(panels)} panels" if panels[most:] else ""
    panels = panels[:most]
    stacked = is_narrow() and len(panels) > 1
    crowded = asked_width() is not None and len(panels) > 1  # Long labels would collide.
    errors = [sweep.has_errors(key) for key, _ in panels]
    figure, axes = _stacked(errors) if stacked else _side_by_side(errors)
    for (key, where), (upper, *lower) in zip(panels, axes, strict=True):
        chosen: Any = {**key._asdict(), "where": where}
        plot_sweep(sweep, **chosen, ax=upper)
        for ax in lower:
            plot_sweep_error(sweep, **chosen, ax=ax)
            upper.set_xlabel("")
        unnamed = len(sweep.varied) > 1 and not where
        heading = " and ".join(sweep.methods) if unnamed else label(where)
        if where or not stacked or upper is axes[0][0]:
            upper.set_title(literal(heading), fontsize="medium")
        if crowded:
            upper.set_ylabel(literal(f"{key.metric}\n{key.where}"))
            for ax in lower:
                ax.set_ylabel("error (%)")
    if stacked:
        for ax in figure.axes:
            ax.label_outer()
        figure.align_ylabels()
    keys = {key for key, _ in panels}
    rows = [row for row in sweep.rows if row.key in keys and row.value is not None]
    share_legend(
        figure,
        without={_not_given(row.method) for row in rows},
        title=literal(f"errors are against {_reference_of(rows)}")
        if crowded and any(errors)
        else "",
    )
    if titled:
        add_title(figure, sweep, left_out)
    return figure


def _side_by_side(errors: Sequence[bool]) -> tuple["Figure", list[list["Axes"]]]:
    """The axes of each panel: one, or two if it has `errors`."""
    across = 2 if len(errors) == 4 else min(len(errors), 3)
    down, width = -(-len(errors) // across), max(4.8 * across, 6.4)
    height = panel_height(3.4, width, across) * (1.5 if any(errors) else 1)
    figure = new_figure(width, height * down)
    cells, axes = figure.add_gridspec(down, across), []
    for i, has_errors in enumerate(errors):
        heights = _HEIGHTS[: 1 + has_errors]
        panel = cells[i].subgridspec(len(heights), 1, height_ratios=heights)
        axes.append(list(panel.subplots(sharex=True, squeeze=False).flat))
    return figure, axes


def _stacked(errors: Sequence[bool]) -> tuple["Figure", list[list["Axes"]]]:
    """The same in one column, with one x axis for them all."""
    heights = [height for has_errors in errors for height in _HEIGHTS[: 1 + has_errors]]
    figure = new_figure(height=sum(heights) + 0.4)
    column = iter(figure.subplots(len(heights), sharex=True, height_ratios=heights))
    return figure, [list(islice(column, 1 + has_errors)) for has_errors in errors]


def _reference_of(rows: Iterable[SweepRow | None]) -> str:
    references = {str(row.reference_method) for row in rows if row and row.reference}
    return references.pop() if len(references) == 1 else "the reference"


def _not_given(method: str) -> str:
    return literal(f"{method} (not given)")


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
    styles = method_styles(sweep.methods)
    for g, (group, by_method) in enumerate(found.items()):
        for position, method in enumerate(name for name in styles if name in by_method):
            rows = [by_method[method].get(repr(value)) for value in _ordered(sweep.varied[x])]
            style, step = styles[method], 1 + len(rows) // MAX_MARKERS
            if len(found) > 1:  # The line tells the method, and the colour and marker the group.
                style = style | {"color": line_style(g)["color"], "marker": marker(g)}
                style |= {"markersize": 4, "fillstyle": "full" if method == SIMULATION else "none"}
            if method != SIMULATION:
                style = style | {"markevery": (position % step, step)}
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
    style = dict(curve.style)
    if not np.isfinite(y).any():
        return
    if curve.method != SIMULATION:
        # A value between two gaps has no line to show it.
        known = np.pad(np.isfinite(y), 1)
        alone = known[1:-1] & ~known[:-2] & ~known[2:]
        first, step = style["markevery"]
        alone[first::step] = True
        style["markevery"] = list(alone)
        ax.plot(x, y, label=curve.label, **style)
        ax.fill_between(x, low, high, color=style["color"], alpha=0.12, linewidth=0)
        return
    doubtful = curve.has_status("not converged")
    bars = np.abs([y - low, high - y])
    style |= {"linestyle": "none", "capsize": 2, "elinewidth": 1, "zorder": 5}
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
    if marks:  # They stand clear of the data.
        ax.set_ymargin(0.08 + 0.035 * len(marks))
    for i, ((colour, status), these) in enumerate(marks.items()):
        ax.plot(
            x[these],
            np.full(these.sum(), 1.0 - 0.035 * i),
            "x+1"[UNSTABLE.index(status)],
            color=colour,
            markersize=5,
            label=status,
            transform=ax.get_xaxis_transform(),
            clip_on=False,
        )


def _legend(ax: "Axes", sweep: Sweep, key: RowKey) -> None:
    """It names a user's method that does not give this metric too, so that it is not missed."""
    from matplotlib.lines import Line2D

    entries = entries_of(ax)
    given = {row.method for row in sweep.rows if row.key == key and row.value is not None}
    for name in (name for name in sweep.methods if is_own(name) and name not in given):
        entries[_not_given(name)] = Line2D([], [], ls="none")
    labels = sorted(entries, key=lambda text: text in ("not converged", *UNSTABLE))
    step = -(-len(labels) // MAX_LEGEND_ENTRIES) or 1
    title = f"one curve in {step}" if step > 1 else None
    add_legend(ax, {text: entries[text] for text in labels[::step]}, title=title)
