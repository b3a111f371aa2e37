"""A fitted model against the measured times."""

import math
import textwrap
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from analytic.fitting.cycles import Folded
from analytic.markov.dense import Array
from validation.plots.figure import is_narrow, new_figure, panel_height, styled, whole_ticks
from validation.plots.legends import add_legend, share_legend
from validation.plots.style import SIMULATION_GREY, line_style

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

POINTS = 150
WEEKDAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")


class Cycle(NamedTuple):
    """Arrivals over a period, and their schedule. `day` is given if that is a day or a week."""

    folded: Folded
    schedule: dict[str, Any]
    day: float | None


def fit_figure(
    times: Array,
    sf: Callable[[Array], Array],
    correlations: tuple[Array, Array],
    quantity: str,
    description: str,
    cycle: Cycle | None = None,
) -> "Figure":
    """`sf` is the fit's survival function, and `correlations` are the data's and the fit's."""
    rows = ["c", "b", "t", "l"] if is_narrow() else ["ccc", "btl"]
    rows = rows if cycle else rows[1:]
    figure = new_figure(12, 0.3 + len(rows) * panel_height(3.4, 12, len(rows[0])))
    panels = figure.subplot_mosaic(";".join(rows))
    body, tail, lags = (styled(panels[key]) for key in "btl")
    if cycle:
        _plot_cycle(styled(panels["c"]), cycle)
    ordered, count = np.sort(times), len(times)

    for axes, end in (body, np.quantile(ordered, 0.98) or ordered[-1]), (tail, ordered[-1]):
        fine, coarse = (np.linspace(0, 1.05 * end, points) for points in (10 * POINTS, POINTS))
        measured, fitted = 1 - np.searchsorted(ordered, fine, "right") / count, sf(coarse)
        if axes is body:
            measured, fitted = 1 - measured, 1 - fitted
        axes.step(fine, measured, where="post", color=SIMULATION_GREY, linewidth=3, label="data")
        axes.plot(coarse, fitted, label="fit", linewidth=1.4, **line_style(0))
        axes.set_xlabel(f"{quantity}, $t$")
    body.set(title="distribution", ylabel=r"$P(T \leq t)$", ylim=(0, 1.02))
    tail.set(title="tail", ylabel="$P(T > t)$", ylim=(0.5 / count, 1.3), yscale="log")
    add_legend(body)
    _plot_autocorrelation(lags, *correlations, count)
    share_legend(figure)
    title = f"{count:,} times, fitted as {description}"
    figure.suptitle(textwrap.fill(title, int(11 * figure.get_figwidth())))
    return figure


def _plot_cycle(axes: "Axes", cycle: Cycle) -> None:
    folded, schedule, day = cycle
    unit, weekly = day / 24 if day else 1.0, bool(day and folded.period > day)
    counts, exposure = (
        each.sum(axis=0).reshape(-1, 4 if weekly else 2).sum(axis=1) for each in folded[:2]
    )
    edges = np.linspace(0, folded.period / unit, len(counts) + 1)
    axes.stairs(unit * counts / exposure, edges, fill=True, color=SIMULATION_GREY, label="data")
    parts = np.array([*schedule["starts"], folded.period]) / unit
    rates = unit * np.array(schedule["rates"])
    axes.stairs(rates, parts, baseline=None, label="fit", linewidth=1.8, **line_style(0))
    axes.set(title="cycle", xlim=(0, edges[-1]))
    axes.set(xlabel="time within the period", ylabel="arrivals per hour" if day else "arrival rate")
    if weekly:
        axes.set(
            xlabel="day of the week, from midnight", xticks=range(0, 168, 24), xticklabels=WEEKDAYS
        )
    elif day:
        axes.set(xlabel="hour of the day", xticks=range(0, 25, 3))


def _plot_autocorrelation(axes: "Axes", measured: Array, fitted: Array, count: int) -> None:
    lags, noise = np.arange(1, len(measured) + 1), 1.96 / math.sqrt(count)
    axes.axhspan(-noise, noise, color="0.9", zorder=0, label="95% range if independent")
    axes.bar(lags, measured, width=0.6, color=SIMULATION_GREY, label="data")
    axes.plot(lags, fitted, label="fit", linewidth=1.4, marker=".", **line_style(0))
    axes.set(title="autocorrelation", xlabel="lag, in jobs")
    whole_ticks(axes)
    add_legend(axes)
