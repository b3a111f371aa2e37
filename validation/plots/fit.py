"""A fitted model against the measured times."""

import math
import textwrap
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from analytic.fitting.cycles import Folded
from analytic.markov.dense import Array
from scenarios.errors import UsageError
from validation.plots.figure import (
    asked_width,
    is_narrow,
    new_figure,
    panel_height,
    styled,
    whole_ticks,
)
from validation.plots.legends import add_legend, share_legend
from validation.plots.style import SIMULATION_GREY, line_style

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

PANELS = ("cycle", "distribution", "tail", "autocorrelation")
POINTS = 150
WEEKDAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")


class Cycle(NamedTuple):
    """Arrivals over a period, and their schedule. `day` is given if that is a day or a week."""

    folded: Folded
    schedule: dict[str, Any]
    day: float | None


class Fitted(NamedTuple):
    """`sf` is the fit's survival function, and `correlations` are the data's and the fit's."""

    times: Array
    sf: Callable[[Array], Array]
    correlations: tuple[Array, Array]
    quantity: str
    cycle: Cycle | None


def fit_figure(fitted: Fitted, description: str) -> "Figure":
    """Every panel. A figure that is sized for print has a caption, and so no title."""
    rest = list(PANELS[1:])
    rows: Any = [[name] for name in PANELS] if is_narrow() else [["cycle"] * len(rest), rest]
    rows = rows if fitted.cycle else rows[1:]
    figure = new_figure(12, 0.3 + len(rows) * panel_height(3.4, 12, len(rows[0]), len(rows)))
    for name, axes in figure.subplot_mosaic(rows).items():
        draw_panel(styled(axes), fitted, name)
        axes.set_title(name)
    share_legend(figure)
    if not asked_width():
        figure.suptitle(textwrap.fill(f"{len(fitted.times):,} times, fitted as {description}", 130))
    return figure


def draw_panel(axes: "Axes", fitted: Fitted, name: str) -> None:
    if name == "autocorrelation":
        _plot_autocorrelation(axes, *fitted.correlations, len(fitted.times))
    elif name != "cycle":
        _plot_distribution(axes, fitted, tail=name == "tail")
    elif fitted.cycle:
        _plot_cycle(axes, fitted.cycle)
    else:
        raise UsageError('This fit has no cycle. Fit with model="schedule" to get one.')
    add_legend(axes)


def _plot_distribution(axes: "Axes", fitted: Fitted, tail: bool) -> None:
    ordered, count = np.sort(fitted.times), len(fitted.times)
    end = ordered[-1] if tail else np.quantile(ordered, 0.98) or ordered[-1]
    fine, coarse = (np.linspace(0, 1.05 * end, points) for points in (10 * POINTS, POINTS))
    measured, modelled = 1 - np.searchsorted(ordered, fine, "right") / count, fitted.sf(coarse)
    if tail:
        axes.set(ylabel="$P(T > t)$", ylim=(0.5 / count, 1.3), yscale="log")
    else:
        axes.set(ylabel=r"$P(T \leq t)$", ylim=(0, 1.02))
        measured, modelled = 1 - measured, 1 - modelled
    axes.step(fine, measured, where="post", color=SIMULATION_GREY, linewidth=3, label="data")
    axes.plot(coarse, modelled, label="fit", linewidth=1.4, **line_style(0))
    axes.set_xlabel(f"{fitted.quantity}, $t$")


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
    axes.set(xlim=(0, edges[-1]))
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
    axes.set(xlabel="lag, in jobs", ylabel="correlation")
    whole_ticks(axes)
