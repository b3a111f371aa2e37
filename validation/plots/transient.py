"""Metrics over time: the simulation's confidence band, and the exact curve over it."""

from collections.abc import Iterator, Sequence
from itertools import islice
from typing import TYPE_CHECKING

from scenarios.errors import UsageError
from scenarios.model.scenario import SYSTEM
from scenarios.results.formatting import level
from scenarios.results.table import RowKey
from scenarios.results.transient import AT_AN_INSTANT, SO_FAR, OverTime
from sim.simulate import SIMULATION
from validation.compare.headline import headline
from validation.plots.figure import (
    MAX_STATIONS,
    Width,
    add_title,
    drawing,
    fullest,
    is_narrow,
    new_figure,
    panel_height,
)
from validation.plots.legends import add_legend, share_legend
from validation.plots.style import SIMULATION_GREY, literal, method_styles, sparse_markers

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MAX_PANELS = 18
_SECOND_METRICS = ("loss_probability", "availability", "throughput")


def plot_transient(
    result: OverTime,
    station: str | None = None,
    metric: str = "mean_jobs",
    *,
    job_class: str | None = None,
    width: Width = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw a metric over time: the exact curve, the simulation's confidence band, or both.

    Args:
        result: From `solve`, `simulate` or `compare` with a horizon.
        station: By default the first.
        metric: Any that the result follows over time.
        job_class: One class of job; by default all together.
        width: Of a new figure: "column", "page" or a number of inches.
        ax: The Matplotlib axes to draw on; by default new ones.

    Returns:
        The axes.

    Raises:
        UsageError: The result is of a steady state, or has no such curve.
    """
    if not isinstance(result, OverTime):
        raise UsageError("This result is of a steady state. Give a horizon to get curves.")
    visited = (key.station for key in curves_of(result) if key.job_class == job_class)
    key = RowKey(station or next(visited, SYSTEM), metric, job_class)
    result.curve(key.station, metric, job_class=job_class)  # Refuses what it does not hold.
    with drawing(ax, width) as ax:
        _draw(ax, result, key)
    return ax


def transient_figure(result: OverTime, metrics: Sequence[str] = ()) -> "Figure":
    """A panel for each metric at each station and class; in a large network, the fullest."""
    model, followed = result.model, curves_of(result)
    kept = fullest({name: result.curve(name).values.mean() for name in model.station_names})
    keys = [key for key in headline(model, result.rows, metrics) if metrics and key in followed]
    if len({key.station for key in keys} - {SYSTEM}) > MAX_STATIONS or not keys:
        keys = [key for key in keys or _usual(result) if key.station in (*kept, SYSTEM)]
        crowded = len(kept) < len(model.station_names)
    else:
        crowded = False
    left_out = f"the {MAX_STATIONS} stations with most jobs" if crowded else ""
    if len(keys) > MAX_PANELS and not metrics:
        keys = [key for key in keys if not key.job_class]
    if len(keys) > MAX_PANELS:
        keys, left_out = keys[:MAX_PANELS], f"the first {MAX_PANELS} of {len(keys)} panels"

    across = 1 if is_narrow() else min(len(keys), 2)
    down, width = -(-len(keys) // across), max(5 * across, 6.5)
    figure = new_figure(width, down * panel_height(3.0, width, across, down))
    for position, key in enumerate(keys, 1):
        ax = figure.add_subplot(down, across, position)
        plot_transient(result, key.station, key.metric, job_class=key.job_class, ax=ax)
        if across == 1 and position < len(keys):
            ax.set_xlabel("")
    share_legend(figure)
    add_title(figure, result, left_out)
    return figure


def _usual(result: OverTime) -> Iterator[RowKey]:
    """The jobs at each station or of each class there, and a second metric that can vary."""
    model, followed = result.model, curves_of(result)
    for key in headline(model, result.rows, ["mean_jobs"]):
        if key.station != SYSTEM and key in followed:
            fixed = model.constants_from_start(key.station, key.job_class)
            seconds = (key._replace(metric=m) for m in _SECOND_METRICS if m not in fixed)
            yield key
            if not is_narrow():
                yield from islice((second for second in seconds if second in followed), 1)


def _draw(ax: "Axes", result: OverTime, key: RowKey) -> None:
    styles = method_styles(curves_of(result)[key])
    for position, (method, style) in enumerate(styles.items()):
        times, *columns = result.curve(key.station, key.metric, method, job_class=key.job_class)
        if key.metric not in (*AT_AN_INSTANT, *SO_FAR):  # It is drawn at the middle of its step.
            times, columns = (times[:-1] + times[1:]) / 2, [column[1:] for column in columns]
        values, low, high = columns
        if method == SIMULATION:
            label = f"simulation, {level(result.run['confidence'])} band"
            ax.fill_between(times, low, high, color=SIMULATION_GREY, alpha=0.6, lw=0, label=label)
            ax.plot(times, values, color=style["color"], linewidth=style["linewidth"])
        else:
            look = {"zorder": 3, **style, **sparse_markers(position, len(styles))}
            ax.plot(times, values, label=literal(method), **look)
    title = literal(", ".join(filter(None, [key.station, key.job_class])))
    ax.set(xlabel="time", ylabel=key.metric, title=title, xlim=(0, result.run["horizon"]))
    ax.set_ylim(0, 1.05 * ax.get_ylim()[1])
    add_legend(ax)


def curves_of(result: OverTime) -> dict[RowKey, list[str]]:
    """The methods that have each curve."""
    found: dict[RowKey, list[str]] = {}
    for each in result.run["series"]:
        key = RowKey(each["station"], each["metric"], each.get("class"))
        found.setdefault(key, []).append(each["method"])
    return found
