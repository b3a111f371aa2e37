"""Metrics over time: the simulation's confidence band, and the exact curve over it."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from scenarios.errors import UsageError
from scenarios.model.scenario import SYSTEM
from scenarios.results.formatting import level
from scenarios.results.transient import AT_AN_INSTANT, SO_FAR, OverTime
from sim.simulate import SIMULATION
from validation.plots.style import (
    SIMULATION_GREY,
    add_legend,
    add_title,
    axes_or_new,
    fullest,
    line_style,
    literal,
    new_figure,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MAX_LINES = 12
_SECOND_METRICS = ("loss_probability", "availability", "throughput")


def plot_transient(
    result: OverTime,
    station: str | None = None,
    metric: str = "mean_jobs",
    *,
    job_class: str | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw a metric over time: the exact curve, the simulation's confidence band, or both.

    Args:
        result: From `solve`, `simulate` or `compare` with a horizon.
        station: By default the first.
        metric: Any that the result follows over time.
        job_class: One class of job; by default all together.
        ax: The Matplotlib axes to draw on; by default new ones.

    Returns:
        The axes.

    Raises:
        UsageError: The result is of a steady state, or has no such curve.
    """
    if not isinstance(result, OverTime):
        raise UsageError("This result is of a steady state. Give a horizon to get curves.")
    station = station or result.model.station_names[0]
    result.curve(station, metric, job_class=job_class)  # Refuses what it does not hold.
    ax, stepwise = axes_or_new(ax), metric not in (*AT_AN_INSTANT, *SO_FAR)
    for method in _methods(result, station, metric, job_class):
        times, *columns = result.curve(station, metric, method, job_class=job_class)
        if stepwise:  # A value over a step is drawn at the middle of it.
            times, columns = (times[:-1] + times[1:]) / 2, [column[1:] for column in columns]
        values, low, high = columns
        if method == SIMULATION:
            label = f"simulation, {level(result.run['confidence'])} band"
            ax.fill_between(times, low, high, color=SIMULATION_GREY, alpha=0.6, lw=0, label=label)
            ax.plot(times, values, color="0.35", linewidth=0.8)
        else:
            ax.plot(times, values, label=literal(method), linewidth=1.4, zorder=3, **line_style(0))
    title = literal(f"{station}, {job_class}" if job_class else station)
    ax.set(xlabel="time", ylabel=metric, title=title, xlim=(0, result.run["horizon"]))
    ax.set_ylim(0, 1.05 * ax.get_ylim()[1])
    add_legend(ax)
    return ax


def transient_figure(result: OverTime, metrics: Sequence[str] = ()) -> "Figure":
    """A line of panels for each station, or in a large network for those with the most jobs.

    Each class has a line of its own too, if they all fit.
    """
    model = result.model
    names = fullest({name: result.curve(name).values.mean() for name in model.station_names})
    followed = dict.fromkeys(
        each["metric"] for each in result.run["series"] if each["station"] != SYSTEM
    )
    named = [metric for metric in metrics if metric in followed]

    places = dict.fromkeys((each["station"], each.get("class")) for each in result.run["series"])
    lines = [place for name in names for place in places if place[0] == name]
    if len({own for _, own in lines if own}) < 2 or len(lines) > MAX_LINES:
        lines = [(name, None) for name in names]

    figure = new_figure(5 * max(len(named) or 2, 1.3), 0.4 + 3.0 * len(lines))
    panels = figure.subplots(len(lines), len(named) or 2, squeeze=False)
    for (name, job_class), line in zip(lines, panels, strict=True):
        fixed = model.constants_from_start(name, job_class)
        second = next(
            m for m in _SECOND_METRICS if m not in fixed and _methods(result, name, m, job_class)
        )
        for metric, ax in zip(named or ("mean_jobs", second), line, strict=True):
            if _methods(result, name, metric, job_class):
                plot_transient(result, name, metric, job_class=job_class, ax=ax)
            else:
                ax.remove()
    for ax in figure.axes[1:]:
        ax.legend().remove()
    add_title(figure, result, 60 if len(named) == 1 else 100)
    return figure


def _methods(result: OverTime, station: str, metric: str, job_class: str | None) -> list[str]:
    series, wanted = result.run["series"], (station, metric, job_class)
    return [s["method"] for s in series if (s["station"], s["metric"], s.get("class")) == wanted]
