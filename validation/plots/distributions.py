"""The methods' distributions, drawn over the simulation's confidence band."""

import textwrap
from typing import TYPE_CHECKING, Any

import numpy as np

from scenarios.errors import UsageError, suggestion
from sim.simulate import SIMULATION
from validation.comparison import Comparison
from validation.distance import distribution
from validation.plots.style import SIMULATION_GREY, axes_or_new, line_style, literal, new_figure

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MOST_STATIONS = 6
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
    """The distribution `of` "jobs" or "response" at a station; with `tail`, on a log scale."""
    station = station or comparison.model.station_names[0]
    simulated = _simulated(comparison, station, of)
    ax, x = axes_or_new(ax), grid(simulated, of, tail)
    steps = of == "jobs" and len(x) < 60

    def shown(beyond: Any) -> Any:
        return beyond if tail else 1 - beyond

    label = f"simulation, {simulated.confidence:.0%} band"
    low, high = map(shown, simulated.sf_band(x))
    ax.fill_between(
        x,
        low,
        high,
        step="post" if steps else None,
        color=SIMULATION_GREY,
        alpha=0.6,
        linewidth=0.5,
        label=label,
    )
    for index, (name, result) in enumerate(comparison.results.items()):
        if name != SIMULATION and (own := distribution(result, station, of)) is not None:
            style = {**line_style(index), "drawstyle": "steps-post" if steps else "default"}
            ax.plot(x, shown(own.sf(x)), label=literal(name), linewidth=1.4, **style)

    ax.set(xlabel=_LABELS[of][0], ylabel=_LABELS[of][1 + tail], title=literal(station))
    if tail:
        ax.set(yscale="log", ylim=(DEEPEST_TAIL / 2, 1.3))
    else:
        ax.set_ylim(0, 1.02)
    if of == "jobs":
        ax.xaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
    ax.legend(frameon=False, fontsize="small")
    return ax


def plot_distribution_error(
    comparison: Comparison,
    station: str | None = None,
    *,
    of: str = "jobs",
    ax: "Axes | None" = None,
) -> "Axes":
    """Each distribution function less the reference's, over the simulation's band."""
    station = station or comparison.model.station_names[0]
    simulated = _simulated(comparison, station, of)
    ax, x = axes_or_new(ax), grid(simulated, of, tail=False)
    base = distribution(comparison[comparison.reference], station, of) or simulated
    expected = base.sf(x)
    low, high = (expected - end for end in simulated.sf_band(x))
    label = f"simulation, {simulated.confidence:.0%} band"
    ax.fill_between(x, low, high, color=SIMULATION_GREY, alpha=0.6, linewidth=0.5, label=label)
    for index, (name, result) in enumerate(comparison.results.items()):
        if name != SIMULATION and (own := distribution(result, station, of)) is not None:
            error = expected - own.sf(x)
            ax.plot(x, error, label=literal(name), linewidth=1.4, **line_style(index))
    reference = SIMULATION if base is simulated else comparison.reference
    ax.set(xlabel=_LABELS[of][0], ylabel=f"error in {_LABELS[of][1]}")
    ax.set_title(literal(f"{station}: against {reference}"))
    if of == "jobs":
        ax.xaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
    ax.legend(frameon=False, fontsize="small")
    return ax


def distributions_shown(comparison: Comparison) -> list[tuple[str, str]]:
    """Each station and what it has a distribution of; in a large network, the fullest stations."""
    simulation = comparison[SIMULATION]
    names = [
        name for name in comparison.model.station_names if distribution(simulation, name, "jobs")
    ]
    busiest = sorted(names, key=lambda name: -(simulation[name].mean_jobs or 0))[:MOST_STATIONS]
    panels = [(name, "jobs") for name in names if name in busiest]
    timed = names if len(names) == 1 else ["system"]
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
    title = comparison.model.title or ""
    if len(comparison.model.station_names) > MOST_STATIONS:
        title += f" (the {MOST_STATIONS} stations with most jobs)"
    if not comparison.converged:
        title += " (simulation not converged)"
    figure.suptitle(literal(textwrap.fill(title, 100)))
    return figure


def grid(simulated: Any, of: str, tail: bool) -> Any:
    """Points that span what the simulation saw often enough to estimate."""
    low = simulated.quantile(1e-3) or 0.0
    high = simulated.quantile(1 - (DEEPEST_TAIL if tail else 0.01)) or simulated.edges[-2]
    x = np.linspace(low if low > high / 2 else 0.0, high + (of == "jobs"), POINTS)
    return np.unique(x.round()) if of == "jobs" else x


def _simulated(comparison: Comparison, station: str, of: str) -> Any:
    if of not in _LABELS:
        raise UsageError(f"There is no distribution of {of}. {suggestion(of, _LABELS)}")
    simulation = comparison[SIMULATION]
    if station not in simulation.stations:
        raise UsageError(
            f"There is no station {station}. {suggestion(station, simulation.stations)}"
        )
    if (simulated := distribution(simulation, station, of)) is None:
        raise UsageError(
            f"This comparison holds no distribution of {of} at {station}. Run it afresh."
        )
    return simulated
