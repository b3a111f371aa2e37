"""Each method's signed error at each station, beside the simulation's uncertainty."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import chain
from typing import TYPE_CHECKING, Any

import numpy as np

from scenarios.errors import UsageError, require_known
from scenarios.results.formatting import level
from scenarios.results.selection import EVERY_METRIC
from scenarios.results.table import Estimate, RowKey
from sim.simulate import SIMULATION
from validation.compare.diagnose import METRIC
from validation.compare.groups import every_row
from validation.compare.headline import headline
from validation.compare.result import PARTS, Comparison, Diagnosis
from validation.compare.verdicts import ComparedRow
from validation.plots.figure import (
    Width,
    add_title,
    drawing,
    is_narrow,
    new_figure,
    require_result,
    styled,
)
from validation.plots.legends import add_legend, share_legend
from validation.plots.style import Style, literal, method_styles

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

WIDTH, MAX_HEIGHT = 8.0, 14.0
MAX_KEYS = 60
#: With a larger error than this, in per cent, the axis is logarithmic beyond LINEAR_WITHIN.
WIDEST_LINEAR, LINEAR_WITHIN = 150.0, 10.0
SPLIT = ("shape", "independence")

#: Relative errors, by method and then by what was measured.
Errors = Mapping[str, Mapping[RowKey, Estimate]]


def plot_errors(
    comparison: Comparison,
    metrics: str | Sequence[str] = (),
    *,
    part: str | None = None,
    width: Width = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw each method's signed error at each station, over the simulation's interval.

    Args:
        comparison: From `compare`, or from `load_result`.
        metrics: Such as "mean_wait" or "cpu.batch.wait_p80", from those that were compared. By
            default the headline metrics, and others for a method that gives none of them.
        part: "shape" or "independence", for that part of a diagnosed error.
        width: Of a new figure: "column", "page" or a number of inches.
        ax: The Matplotlib axes to draw on; by default new ones.

    Returns:
        The axes.

    Raises:
        UsageError: The comparison has no such metric, or was not diagnosed.
    """
    require_result(comparison, Comparison, "compare")
    keys = _keys(comparison, [metrics] if isinstance(metrics, str) else metrics)[:MAX_KEYS]
    errors = _errors(comparison) if part is None else _parts(comparison, part)
    with drawing(ax, width, (WIDTH, _height(comparison, keys))) as ax:
        _draw(ax, comparison, keys, errors, with_simulation=part is None)
        if part:
            _scale(ax, f"error from {part}")
    return ax


def errors_figure(comparison: Comparison, metrics: Sequence[str] = ()) -> "Figure":
    """The errors and, if they were diagnosed, their two parts on the same scale."""
    every = _keys(comparison, metrics)
    keys, parts = every[:MAX_KEYS], SPLIT if _diagnosed(comparison) else ()
    figure = new_figure(11 if parts else WIDTH, _height(comparison, keys))
    whole, *rest = figure.subplots(1, 1 + len(parts), sharex=True, sharey=True, squeeze=False)[0]
    _draw(styled(whole), comparison, keys, _errors(comparison), with_simulation=True)
    for ax, part, sign in zip(rest, parts, "=+", strict=False):
        _draw(styled(ax), comparison, keys, _parts(comparison, part), with_simulation=False)
        ax.legend([], []).remove()
        ax.set(title=f"{sign} {part}", ylabel="", xlabel="")
    if parts:
        rest[0].set_xlabel(whole.get_xlabel())
        whole.set(title="error", xlabel="")
    if parts or not _is_wide(whole):
        share_legend(figure)
    left_out = f"the first {MAX_KEYS} rows" if every != keys else ""
    add_title(figure, comparison, left_out if len(comparison.methods) > 1 else "no method answered")
    return figure


def _diagnosed(comparison: Comparison) -> list[RowKey]:
    findings = comparison.findings if isinstance(comparison, Diagnosis) else []
    return list({RowKey(each.station, METRIC, each.job_class): None for each in findings})


def _keys(comparison: Comparison, metrics: Sequence[str]) -> list[RowKey]:
    """Those that were named; or the headline, and more until every method has one."""
    model, errors = comparison.model, _errors(comparison)
    rows = [row for row in comparison.rows if row.metric not in PARTS and row.value is not None]
    keys = headline(model, rows, metrics) if metrics or not _diagnosed(comparison) else []
    keys = list(dict.fromkeys([*_diagnosed(comparison), *keys]))
    for method, own in errors.items():
        if not (metrics or method == SIMULATION or own.keys() & keys):
            given = [key for key in headline(model, rows, [EVERY_METRIC]) if key in own] or list(
                own
            )
            keys += [key for key in given if key.metric == given[0].metric]
    if not keys:
        raise UsageError(
            f"This comparison has no {', '.join(metrics) or 'rows'} to plot. Name the metrics "
            "when you compare."
        )
    return keys


def _errors(comparison: Comparison) -> Errors:
    errors: dict[str, dict[RowKey, Estimate]] = {name: {} for name in comparison.methods}
    for row in chain(*every_row(comparison).values()):
        if (error := _error(row)) is not None:
            errors[row.method][row.key] = error
    return errors


def _error(row: ComparedRow) -> Estimate | None:
    """With the row's own interval. That of a simulated reference is drawn once, about zero."""
    is_reference = row.method == SIMULATION and row.reference is None
    error, base = (0.0, row.value) if is_reference else (row.error, row.reference)
    if error is None or row.value is None:
        return None
    if not base or row.low is None or row.high is None:
        return Estimate(error)
    return Estimate(error, row.low / base - 1, row.high / base - 1)


def _parts(comparison: Comparison, part: str) -> Errors:
    require_known("part", part, SPLIT)
    if not isinstance(comparison, Diagnosis):
        raise UsageError("These errors were not split. Compare with diagnose=True.")
    parts: dict[str, dict[RowKey, Estimate]] = {name: {} for name in comparison.methods}
    for each in comparison.findings:
        parts[each.method][RowKey(each.station, METRIC, each.job_class)] = getattr(each, part)
    return parts


def _height(comparison: Comparison, keys: Sequence[RowKey]) -> float:
    """A line for each method in each row, and no less than a legend beside them needs."""
    methods = len(comparison.methods)
    rows = len(keys) * max(0.085 * methods + 0.08, 0.34)
    return min(0.8 + max(rows, 0.2 * methods, 1.2), MAX_HEIGHT)


def _is_wide(ax: "Axes") -> bool:
    return bool(ax.bbox.width / ax.figure.dpi > 4.5)


def _draw(
    ax: "Axes", comparison: Comparison, keys: list[RowKey], errors: Errors, with_simulation: bool
) -> None:
    """A row for each key. Within it the methods come in the order of the legend."""
    from matplotlib.lines import Line2D

    styles = method_styles(name for name in comparison.methods if name != SIMULATION)
    rows = [row for key, own in every_row(comparison).items() if key in keys for row in own]
    answered = {row.method for row in rows if row.reference == 0}
    entries: dict[str, Any] = {}
    for position, (name, style) in enumerate(styles.items()):
        offset = 0.84 * ((position + 0.5) / len(styles) - 0.5)
        points = list(_points(errors[name], keys, offset))
        if points:
            _draw_method(ax, literal(name), style, np.array(points))
        lack = "its reference is zero" if name in answered else "not given"
        label = name if points or not with_simulation else f"{name} ({lack})"
        entries[literal(label)] = Line2D([], [], **style)
    if with_simulation and (points := list(_points(errors[SIMULATION], keys, 0.0))):
        y, value, low, high = np.array(points).T
        label = f"simulation, {level(comparison.run['confidence'])} interval"
        entries[label] = ax.barh(y, high - low, 0.92, low, color="0.82", zorder=1, label=label)
        ax.vlines(value, y - 0.46, y + 0.46, color="0.55", linewidth=0.8, zorder=1.5)
    ax.axvline(0, color="0.2", linewidth=0.7, zorder=1.8)
    _label_rows(ax, keys)
    references = {row.reference_method for row in rows} - {None}
    against = "the reference" if len(references) > 1 else next(iter(references), SIMULATION)
    _scale(ax, f"error against {against}")
    add_legend(ax, entries, beside=_is_wide(ax))


def _scale(ax: "Axes", label: str) -> None:
    """Large errors would leave no room to see the small ones on a linear axis."""
    from matplotlib.ticker import MaxNLocator, SymmetricalLogLocator

    room, unit = ax.bbox.width / ax.figure.dpi, "%"
    ax.use_sticky_edges = False
    if (largest := np.abs(ax.dataLim.intervalx).max()) > WIDEST_LINEAR:
        ax.set_xscale("symlog", linthresh=LINEAR_WITHIN)
        steps = (1.0, 3.0) if room > 2 * np.log10(largest) else (1.0,)
        ticks = SymmetricalLogLocator(linthresh=LINEAR_WITHIN, base=10, subs=steps)
        ticks.set_params(numticks=max(2, int(3 * room)))
        ax.xaxis.set_major_locator(ticks)
        unit = "%, log scale"
    elif ax.get_xscale() == "linear":
        ax.xaxis.set_major_locator(MaxNLocator(int(np.clip(2 * room, 3, 8)), steps=[1, 2, 5, 10]))
    ax.xaxis.set_major_formatter(
        lambda x, _: f"{x:+g}".replace("-", "\N{MINUS SIGN}") if x else "0"
    )
    ax.autoscale(axis="x")
    gap = "\n" if is_narrow() and len(label + unit) > 32 else " "
    ax.set_xlabel(f"{literal(label)}{gap}({unit})")


def _points(
    errors: Mapping[RowKey, Estimate], keys: Sequence[RowKey], offset: float
) -> Iterator[list[float]]:
    """The height, and then in per cent the error and its ends, or NaN."""
    for row, key in enumerate(keys):
        if (error := errors.get(key)) is not None:
            yield [row + offset, *100 * np.array([error, error.low, error.high], dtype=float)]


def _draw_method(ax: "Axes", label: str, style: Style, points: Any) -> None:
    y, value, low, high = points.T
    look = {"color": style["color"], "linewidth": 0.7 * style["linewidth"]}
    ax.hlines(y, 0, value, linestyles=style["linestyle"], **look)
    if np.isfinite(low).any():
        ax.hlines(y, low, high, color=style["color"], linewidth=4, alpha=0.3)
    (markers,) = ax.plot(value, y, label=label, **style)
    markers.set_linestyle("none")


def _label_rows(ax: "Axes", keys: Sequence[RowKey]) -> None:
    """What most rows share is said once, along the axis."""
    metrics, places = [key.metric for key in keys], {key.where for key in keys}
    if len(places) == 1 and len(keys) > 1:
        shared, labels = keys[0].where, metrics
    else:
        shared = next((each for each in metrics if 2 * metrics.count(each) > len(keys)), "")
        labels = [k.where if k.metric == shared else f"{k.where}\n{k.metric}" for k in keys]
    ax.set_yticks(range(len(keys)), list(map(literal, labels)))
    ax.set_yticks(np.arange(len(keys) - 1) + 0.5, minor=True)
    ax.set(ylabel=literal(shared), ylim=(len(keys) - 0.5, -0.5))
    ax.tick_params(axis="y", which="both", length=0)
    ax.grid(False, axis="y")
    ax.grid(True, axis="y", which="minor", color="0.75", linewidth=0.5)
