"""What stands behind a solver's answer: its eigenvalues, and how it converged."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from scenarios.errors import UsageError, require_known
from scenarios.results.table import Result
from validation.plots.figure import Width, drawing, whole_ticks
from validation.plots.legends import add_legend, entries_of
from validation.plots.style import line_style, literal, method_styles

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def eigenvalues_of(result: Result, station: str) -> Any:
    """Those inside the unit disc; none if the method finds none."""
    return getattr(result.details.get(station), "eigenvalues", np.zeros(0, complex))


def plot_eigenvalues(
    result: Result, station: str | None = None, *, width: Width = None, ax: "Axes | None" = None
) -> "Axes":
    """Draw the eigenvalues in the unit disc. The dominant one sets how fast the tail decays.

    Args:
        result: From `solve`, by spectral or matrix-geometric.
        station: By default the first that has eigenvalues.
        width: Of a new figure: "column", "page" or a number of inches.
        ax: The Matplotlib axes to draw on; by default new ones.

    Returns:
        The axes.

    Raises:
        UsageError: The result has no such station, or no eigenvalues.
    """
    if station is not None:
        require_known("station", station, result.stations)
    stations = [station] if station else result.stations
    station = next((name for name in stations if len(eigenvalues_of(result, name))), None)
    if station is None:
        raise UsageError(
            f"{result.method} found no eigenvalues here. They come from spectral and "
            "matrix-geometric, for a queue that can hold more jobs than it has servers."
        )
    with drawing(ax, width) as ax:
        _draw_eigenvalues(ax, eigenvalues_of(result, station), station)
    return ax


def _draw_eigenvalues(ax: "Axes", values: Any, station: str) -> None:
    circle = np.exp(np.linspace(0, 2j * np.pi, 200))
    ax.plot(circle.real, circle.imag, color="0.4", linewidth=0.8)
    rest, dominant = values[:-1], values[-1]
    if len(rest):
        look = {"color": line_style(0)["color"], "markerfacecolor": "none", "markersize": 5}
        ax.plot(rest.real, rest.imag, "o", label=f"{len(rest)} more", **look)
    label = f"dominant,\n{abs(dominant):.6g}"
    ax.plot(dominant.real, dominant.imag, "*", color=line_style(1)["color"], ms=11, label=label)
    ax.set(xlabel="real part", ylabel="imaginary part", aspect="equal")
    ax.locator_params(nbins=5)
    ax.set_title(literal(f"{station}: eigenvalues"))
    add_legend(ax, dict(reversed(entries_of(ax).items())), beside=True)


class Progress(NamedTuple):
    """What an iterative method recorded: what a step is, what it measured, and the measures."""

    step: str
    measure: str
    values: list[float]


def progress_of(result: Result) -> Progress:
    evidence = result.run.get("evidence") or {}
    if history := evidence.get("history"):
        return Progress("iteration", "largest relative change", list(history))
    widths = [1 - step["low"] / step["high"] for step in evidence.get("steps", ()) if step["high"]]
    return Progress("refinement", "relative width of the bounds", widths)


def plot_convergence(*results: Result, width: Width = None, ax: "Axes | None" = None) -> "Axes":
    """Draw how each decomposition converged, or how bounds narrowed, step by step.

    Args:
        *results: From `solve`. Each one that recorded its steps gets a line.
        width: Of a new figure: "column", "page" or a number of inches.
        ax: The Matplotlib axes to draw on; by default new ones.

    Returns:
        The axes.

    Raises:
        UsageError: None of the results recorded any steps.
    """
    recorded = [(r.method, progress) for r in results if (progress := progress_of(r)).values]
    if not recorded:
        names = ", ".join(result.method for result in results)
        raise UsageError(f"There are no steps to plot for {names}. Use a decomposition or bounds.")
    styles = method_styles(dict(recorded))
    with drawing(ax, width) as ax:
        for method, progress in recorded:
            y = np.maximum(progress.values, np.finfo(float).eps)
            ax.plot(1 + np.arange(len(y)), y, label=literal(method), **styles[method])
        ax.set(
            xlabel=" or ".join({progress.step: None for _, progress in recorded}),
            ylabel=" or\n".join({progress.measure: None for _, progress in recorded}),
            yscale="log",
            title="convergence",
        )
        whole_ticks(ax)
        add_legend(ax)
    return ax
