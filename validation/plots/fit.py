"""A fitted model against the measured times."""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from analytic.markov.dense import Array
from validation.plots.style import (
    SIMULATION_GREY,
    add_legend,
    axes_or_new,
    line_style,
    new_figure,
    whole_ticks,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

POINTS = 150


def fit_figure(
    times: Array,
    sf: Callable[[Array], Array],
    correlations: tuple[Array, Array],
    quantity: str,
    description: str,
) -> "Figure":
    """`sf` is the fit's survival function, and `correlations` are the data's and the fit's."""
    figure = new_figure(12, 3.8)
    body, tail, lags = map(axes_or_new, figure.subplots(1, 3))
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
    add_legend(body, loc="lower right")
    _plot_autocorrelation(lags, *correlations, count)
    figure.suptitle(f"{count:,} times, fitted as {description}")
    return figure


def _plot_autocorrelation(axes: "Axes", measured: Array, fitted: Array, count: int) -> None:
    lags, noise = np.arange(1, len(measured) + 1), 1.96 / math.sqrt(count)
    axes.axhspan(-noise, noise, color="0.9", zorder=0, label="95% range if independent")
    axes.bar(lags, measured, width=0.6, color=SIMULATION_GREY, label="data")
    axes.plot(lags, fitted, label="fit", linewidth=1.4, marker=".", **line_style(0))
    axes.set(title="autocorrelation", xlabel="lag, in jobs")
    whole_ticks(axes)
    axes.set_ylim(top=1.8 * max(noise, measured.max(), fitted.max()))
    add_legend(axes, loc="upper right")
