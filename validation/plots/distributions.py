"""The methods' distributions, drawn over the simulation's confidence band."""

from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from scenarios.errors import UsageError, require_known
from scenarios.model.scenario import SYSTEM
from scenarios.results.formatting import level
from sim.simulate import SIMULATION
from validation.compare.distance import distribution
from validation.compare.result import Comparison
from validation.plots.style import (
    SIMULATION_GREY,
    add_legend,
    add_title,
    axes_or_new,
    fullest,
    line_style,
    literal,
    new_figure,
    whole_ticks,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

POINTS = 150
DEEPEST_TAIL = 1e-4

_LABELS = {
    "jobs": ("jobs present, $n$", r"$P(N \leq n)$", "$P(N > n)$"),
    "response": ("response time, $t$", r"$P(T \leq t)$", "$P(T > t)$"),
}


def plot_distribution(
    comparison: Comparison,
    station: str | None = None,
    *,
    of: str = "jobs",
    tail: bool = False,
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw each method's distribution function over the simulation's confidence band.

    Args:
        comparison: From `compare`. One that was saved holds no distributions.
        station: By default the first. "system" has the time through a whole network.
        of: "jobs" for the number present, or "response" for the response time.
        tail: Draw the probability of exceeding each value instead, on a logarithmic scale.
        ax: The Matplotlib axes to draw on; by default new ones.

    Returns:
        The axes.

    Raises:
        UsageError: The comparison has no such station or distribution.
    """
    station, simulated = _simulated(comparison, station, of)
    ax, x = axes_or_new(ax), _grid(simulated, of, tail)
    steps = of == "jobs" and len(x) < 60

    def shown(beyond: Any) -> Any:
        return beyond if tail else 1 - beyond

    _draw_band(ax, x, map(shown, simulated.sf_band(x)), simulated, step="post" if steps else None)
    for own, style in solved_distributions(comparison, station, of):
        ax.plot(x, shown(own.sf(x)), drawstyle="steps-post" if steps else "default", **style)
    if tail:
        ax.set(yscale="log", ylim=(DEEPEST_TAIL / 2, 1.3))
    else:
        ax.set_ylim(0, 1.02)
    return _labelled(ax, of, _LABELS[of][2 if tail else 1], station)


def plot_distribution_error(
    comparison: Comparison,
    station: str | None = None,
    *,
    of: str = "jobs",
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw each method's distribution function less the reference's, over the simulation's band.

    Args:
        comparison: From `compare`. One that was saved holds no distributions.
        station: By default the first. "system" has the time through a whole network.
        of: "jobs" for the number present, or "response" for the response time.
        ax: The Matplotlib axes to draw on; by default new ones.

    Returns:
        The axes.

    Raises:
        UsageError: The comparison has no such station or distribution.
    """
    station, simulated = _simulated(comparison, station, of)
    ax, x = axes_or_new(ax), _grid(simulated, of, tail=False)
    base = distribution(comparison[comparison.reference], station, of) or simulated
    expected = base.sf(x)
    _draw_band(ax, x, (expected - end for end in simulated.sf_band(x)), simulated)
    for own, style in solved_distributions(comparison, station, of):
        ax.plot(x, expected - own.sf(x), **style)
    reference = SIMULATION if base is simulated else comparison.reference
    return _labelled(ax, of, f"error in {_LABELS[of][1]}", f"{station}: against {reference}")


def solved_distributions(
    comparison: Comparison, station: str, of: str
) -> Iterator[tuple[Any, dict[str, Any]]]:
    """Each distribution but the simulation's, with how its line looks."""
    for index, (name, result) in enumerate(comparison.results.items()):
        if name != SIMULATION and (own := distribution(result, station, of)) is not None:
            yield own, {"label": literal(name), "linewidth": 1.4, **line_style(index)}


def distributions_shown(comparison: Comparison) -> list[tuple[str, str]]:
    """Each station and what it has a distribution of; in a large network, the fullest stations."""
    simulation = comparison[SIMULATION]
    names = [
        name for name in comparison.model.station_names if distribution(simulation, name, "jobs")
    ]
    shown = fullest({name: simulation[name].mean_jobs or 0.0 for name in names})
    panels, timed = [(name, "jobs") for name in shown], names if len(names) == 1 else [SYSTEM]
    return panels + [(n, "response") for n in timed if distribution(simulation, n, "response")]


def distributions_figure(comparison: Comparison) -> "Figure":
    """Body, tail and error of each of `distributions_shown`."""
    if not (panels := distributions_shown(comparison)):
        raise UsageError("This model has no distribution to plot. Leave out --plot.")
    figure = new_figure(13, 0.4 + 3.2 * len(panels))
    for (name, of), row in zip(panels, figure.subplots(len(panels), 3, squeeze=False), strict=True):
        plot_distribution(comparison, name, of=of, ax=row[0])
        plot_distribution(comparison, name, of=of, tail=True, ax=row[1]).set_title(
            literal(f"{name}: tail")
        )
        plot_distribution_error(comparison, name, of=of, ax=row[2])
        for ax in row[1:]:
            ax.legend().remove()
    add_title(figure, comparison)
    return figure


def _draw_band(ax: "Axes", x: Any, ends: Iterable[Any], simulated: Any, **more: Any) -> None:
    (low, high), label = ends, f"simulation, {level(simulated.confidence)} band"
    look: dict[str, Any] = {"color": SIMULATION_GREY, "alpha": 0.6, "linewidth": 0.5}
    ax.fill_between(x, low, high, label=label, **look | more)


def _labelled(ax: "Axes", of: str, quantity: str, title: str) -> "Axes":
    ax.set(xlabel=_LABELS[of][0], ylabel=quantity, title=literal(title))
    if of == "jobs":
        whole_ticks(ax)
    add_legend(ax)
    return ax


def _grid(simulated: Any, of: str, tail: bool) -> Any:
    """Points that span what the simulation saw often enough to estimate."""
    low = simulated.quantile(1e-3) or 0.0
    high = simulated.quantile(1 - (DEEPEST_TAIL if tail else 0.01)) or simulated.edges[-2]
    x = np.linspace(low if low > high / 2 else 0.0, high + 1 if of == "jobs" else high, POINTS)
    return np.unique(x.round()) if of == "jobs" else x


def _simulated(comparison: Comparison, station: str | None, of: str) -> tuple[str, Any]:
    """The station, by default the first, and the simulation's distribution there."""
    require_known("distribution of", of, _LABELS)
    simulation = comparison[SIMULATION]
    station = station or [*comparison.model.station_names, SYSTEM][0]
    require_known("station", station, simulation.stations)
    if (simulated := distribution(simulation, station, of)) is None:
        raise UsageError(
            f"This comparison holds no distribution of {of} at {station}. One that was saved "
            "keeps none: run it afresh."
        )
    return station, simulated
