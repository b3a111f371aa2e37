"""The methods' distributions, drawn over the simulation's confidence band."""

from collections.abc import Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from scenarios.errors import UsageError, require_known
from scenarios.model.scenario import SYSTEM
from scenarios.results.formatting import level
from scenarios.results.selection import selector_of
from scenarios.results.table import Result, RowKey, percentile_of
from sim.simulate import SIMULATION
from validation.compare.headline import headline
from validation.compare.result import Comparison
from validation.plots.figure import (
    MAX_STATIONS,
    Width,
    add_title,
    drawing,
    fullest,
    is_narrow,
    new_figure,
    panel_height,
    require_result,
    whole_ticks,
)
from validation.plots.legends import add_legend, entries_of, share_legend
from validation.plots.style import (
    SIMULATION_GREY,
    Style,
    is_own,
    literal,
    method_styles,
    sparse_markers,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

POINTS = 150
MAX_ROWS, MAX_NARROW_ROWS = 12, 4
DEEPEST_TAIL = 1e-4

_LABELS = {
    "jobs": ("jobs present, $n$", r"$P(N \leq n)$", "$P(N > n)$"),
    "response": ("response time, $t$", r"$P(T \leq t)$", "$P(T > t)$"),
    "wait": ("wait, $t$", r"$P(W \leq t)$", "$P(W > t)$"),
}
_MEANS = {"mean_jobs": "jobs", "mean_response": "response", "mean_wait": "wait", "p_wait": "wait"}


class Subject(NamedTuple):
    """A distribution `of` "jobs", "response" or "wait", at a station and for a class or all."""

    station: str
    of: str
    job_class: str | None = None

    @property
    def where(self) -> str:
        return RowKey(*self).where

    def within(self, result: Result) -> Any:
        """None if the result has none ready. That of a time is ready if its percentile is."""
        key = RowKey(self.station, f"{self.of}_p95", self.job_class)
        percentile = result.by_key.get(key)
        if self.of != "jobs" and (percentile is None or percentile.value is None):
            return None
        return getattr(result.details.get(key.place), self.of, None)


def plot_distribution(
    comparison: Comparison,
    station: str | None = None,
    *,
    of: str = "jobs",
    tail: bool = False,
    job_class: str | None = None,
    width: Width = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw each method's distribution function over the simulation's confidence band.

    Args:
        comparison: From `compare`. One that was saved holds no distributions.
        station: By default the first. "system" has the time through a whole network.
        of: "jobs" for the number present, "response" for the response time, or "wait".
        tail: Draw the probability of exceeding each value instead, on a logarithmic scale.
        job_class: One class of job; by default all together.
        width: Of a new figure: "column", "page" or a number of inches.
        ax: The Matplotlib axes to draw on; by default new ones.

    Returns:
        The axes.

    Raises:
        UsageError: The comparison has no such station or distribution.
    """
    subject, simulated = _simulated(comparison, station, of, job_class)
    x = _grid(simulated, of, tail)
    steps = of == "jobs" and len(x) < 60

    def shown(beyond: Any) -> Any:
        return beyond if tail else 1 - beyond

    with drawing(ax, width) as ax:
        band = map(shown, simulated.sf_band(x))
        _draw_band(ax, x, band, simulated, step="post" if steps else None)
        for own, style in solved_distributions(comparison, subject):
            ax.plot(x, shown(own.sf(x)), drawstyle="steps-post" if steps else "default", **style)
        if tail:
            ax.set(yscale="log", ylim=(DEEPEST_TAIL / 2, 1.3))
        else:
            ax.set_ylim(0, 1.02)
        _label(ax, comparison, subject, _LABELS[of][2 if tail else 1], subject.where)
    return ax


def plot_distribution_error(
    comparison: Comparison,
    station: str | None = None,
    *,
    of: str = "jobs",
    job_class: str | None = None,
    width: Width = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw each method's distribution function less the reference's, over the simulation's band.

    Args:
        comparison: From `compare`. One that was saved holds no distributions.
        station: By default the first. "system" has the time through a whole network.
        of: "jobs" for the number present, "response" for the response time, or "wait".
        job_class: One class of job; by default all together.
        width: Of a new figure: "column", "page" or a number of inches.
        ax: The Matplotlib axes to draw on; by default new ones.

    Returns:
        The axes.

    Raises:
        UsageError: The comparison has no such station or distribution.
    """
    subject, simulated = _simulated(comparison, station, of, job_class)
    x = _grid(simulated, of, tail=False)
    base = subject.within(comparison[comparison.reference]) or simulated
    expected = base.sf(x)
    title = f"{subject.where}: against {SIMULATION if base is simulated else comparison.reference}"
    with drawing(ax, width) as ax:
        _draw_band(ax, x, (expected - end for end in simulated.sf_band(x)), simulated)
        for own, style in solved_distributions(comparison, subject):
            ax.plot(x, expected - own.sf(x), **style)
        _label(ax, comparison, subject, f"error in {_LABELS[of][1]}", title)
    return ax


def solved_distributions(comparison: Comparison, subject: Subject) -> Iterator[tuple[Any, Style]]:
    """Each distribution but the simulation's, with how its line looks."""
    styles = method_styles(name for name in comparison.results if name != SIMULATION)
    for position, (name, style) in enumerate(styles.items()):
        if (own := subject.within(comparison[name])) is not None:
            yield own, {"label": literal(name), **style, **sparse_markers(position, len(styles))}


def distributions_shown(comparison: Comparison, metrics: Sequence[str] = ()) -> list[Subject]:
    """Those that the `metrics` are taken from. By default: jobs, and then times, by class too."""
    model, simulation = comparison.model, comparison[SIMULATION]
    named = [text for text in metrics if _source(selector_of(text, model).metric)]
    if not named:
        waits = ["mean_wait"] if len(model.station_names) == 1 else []
        keys = headline(model, simulation.rows) + headline(model, simulation.rows, waits)
        keys = [key for key in keys if key.metric != "mean_jobs" or not key.job_class]
    else:
        keys = headline(model, simulation.rows, named)
    subjects = {
        Subject(k.station, of, k.job_class): None for k in keys if (of := _source(k.metric))
    }
    found = [subject for subject in subjects if subject.within(simulation) is not None]
    names = {subject.station for subject in found} - {SYSTEM}
    kept = {SYSTEM, *fullest({name: simulation[name].mean_jobs or 0.0 for name in sorted(names)})}
    return [subject for subject in found if subject.station in kept]


def distributions_figure(comparison: Comparison, metrics: Sequence[str] = ()) -> "Figure":
    """Body, tail and error of each of `distributions_shown`. A narrow figure has only the tails."""
    if not (every := distributions_shown(comparison, metrics)):
        raise UsageError("This model has no distribution to plot. Leave out --figure.")
    subjects = every[: MAX_NARROW_ROWS if is_narrow() and not metrics else MAX_ROWS]
    solved = any(any(solved_distributions(comparison, subject)) for subject in subjects)
    across = 1 if is_narrow() else 3 if solved else 2
    width = 4.3 * across
    figure = new_figure(width, panel_height(3.0, width, across, len(subjects)) * len(subjects))
    panels = figure.subplots(len(subjects), across, squeeze=False)
    for subject, row in zip(subjects, panels, strict=True):
        chosen: Any = subject._asdict()
        tail = plot_distribution(comparison, **chosen, tail=True, ax=row[across // 2])
        tail.set_title(literal(f"{subject.where}: tail"))
        if across > 1:
            plot_distribution(comparison, **chosen, ax=row[0])
        if across > 2:
            plot_distribution_error(comparison, **chosen, ax=row[2])
    share_legend(figure)
    crowded = len(comparison.model.station_names) > MAX_STATIONS
    left_out = f"the {MAX_STATIONS} stations with most jobs" if crowded else ""
    add_title(
        figure,
        comparison,
        left_out if every == subjects else f"the first {len(subjects)} of {len(every)}",
    )
    return figure


def _source(metric: str) -> str | None:
    """The distribution that a metric is taken from."""
    percentile = percentile_of(metric)
    return percentile[0] if percentile else _MEANS.get(metric)


def _draw_band(ax: "Axes", x: Any, ends: Iterable[Any], simulated: Any, **more: Any) -> None:
    (low, high), label = ends, f"simulation, {level(simulated.confidence)} band"
    look: dict[str, Any] = {"color": SIMULATION_GREY, "alpha": 0.6, "linewidth": 0.5}
    ax.fill_between(x, low, high, label=label, **look | more)


def _label(ax: "Axes", comparison: Comparison, subject: Subject, y_label: str, title: str) -> None:
    """The legend names a user's method that gives no distribution, so that it is not missed."""
    from matplotlib.lines import Line2D

    ax.set(xlabel=_LABELS[subject.of][0], ylabel=y_label, title=literal(title))
    if subject.of == "jobs":
        whole_ticks(ax)
    entries = entries_of(ax)
    for name in filter(is_own, comparison.results):
        if literal(name) not in entries:
            entries[literal(f"{name} (no distribution)")] = Line2D([], [], linestyle="none")
    add_legend(ax, entries)


def _grid(simulated: Any, of: str, tail: bool) -> Any:
    """Points that span what the simulation saw often enough to estimate."""
    low = simulated.quantile(1e-3) or 0.0
    high = simulated.quantile(1 - (DEEPEST_TAIL if tail else 0.01)) or 0.0
    high = high or simulated.quantile(1 - DEEPEST_TAIL) or 1.0  # Nearly all may be at zero.
    x = np.linspace(low if low > high / 2 else 0.0, high + 1 if of == "jobs" else high, POINTS)
    return np.unique(x.round()) if of == "jobs" else x


def _simulated(
    comparison: Comparison, station: str | None, of: str, job_class: str | None
) -> tuple[Subject, Any]:
    """What was asked for, by default at the first station, and the simulation's distribution."""
    require_result(comparison, Comparison, "compare")
    require_known("distribution of", of, _LABELS)
    simulation = comparison[SIMULATION]
    if job_class is not None:
        require_known("class", job_class, comparison.model.class_names)
    visited = (row.station for row in simulation.rows if row.job_class == job_class)
    subject = Subject(station or next(visited, SYSTEM), of, job_class)
    require_known("station", subject.station, simulation.stations)
    if (simulated := subject.within(simulation)) is None:
        why = "" if simulation.details else " One that was saved keeps none: run it afresh."
        raise UsageError(f"This comparison holds no distribution of {of} at {subject.where}.{why}")
    return subject, simulated
