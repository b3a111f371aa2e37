"""A model fitted to measured times, set beside the data."""

import json
import math
import textwrap
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from analytic.fitting.cycles import (
    BINS_A_DAY,
    Folded,
    ScheduledGaps,
    dispersion,
    sample_autocorrelation,
)
from analytic.fitting.interarrival import Gaps
from analytic.fitting.model_selection import MAX_PERIODS, Model, choose, choose_schedule, cycle_in
from analytic.markov.dense import Array
from scenarios.errors import UsageError, require_known
from scenarios.model.streams import Source
from scenarios.results.formatting import number
from scenarios.results.records import Records
from scenarios.results.table import defined
from scenarios.traces.headings import meaning_of
from scenarios.traces.trace import Trace
from scenarios.version import FORMAT, __version__
from validation.plots.figure import Width, drawing, require_result, sized
from validation.plots.fit import PANELS, Cycle, Fitted, draw_panel, fit_figure

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Of = Literal["arrivals", "service"]

ARRIVAL_MODELS = ("modulated", "batch", "schedule")
MIN_TIMES = 5
MAX_DISPERSION = 1.5
LAGS, SHOWN_LAGS = 30, (1, 2, 5, 10)
#: The probability of taking independent times for correlated ones.
FALSE_ALARM = 1e-3


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Records):
    """`keys` go into a source, for "arrivals", or a station, for "service"; `toml` spells them."""

    times: Array
    of: Of
    description: str
    keys: dict[str, Any]
    _gaps: Gaps | ScheduledGaps
    _remarks: tuple[str, ...] = ()
    _cycle: Cycle | None = None

    @property
    def columns(self) -> list[str]:
        return ["statistic", "data", "fit"]

    @property
    def toml(self) -> str:
        table = "[sources.NAME]" if self.of == "arrivals" else "[stations.NAME]"
        lines = [f"{key} = {_as_toml(value)}" for key, value in self.keys.items()]
        return "\n".join([f"# Paste under {table}.", *lines]) + "\n"

    def sf(self, times: Any) -> Array:
        """The fitted probability that a time is longer than each of these."""
        return self._gaps.sf(times)

    @cached_property
    def autocorrelation(self) -> tuple[Array, Array]:
        """Of the data and of the fit, from lag 1 on."""
        measured = autocorrelation(self.times)
        return measured, self._gaps.autocorrelation(len(measured))

    @cached_property
    def distance(self) -> float:
        """The largest gap between the two distribution functions, at 200 of the data."""
        ordered = np.sort(self.times)
        at = np.unique(ordered[np.linspace(0, len(ordered) - 1, 200).astype(int)])
        fitted = 1 - self.sf(at)
        below, upto = np.searchsorted(ordered, at), np.searchsorted(ordered, at, "right")
        gaps = upto / len(ordered) - fitted, np.where(at > 0, fitted, 0.0) - below / len(ordered)
        return float(np.max(gaps))

    @cached_property
    def statistics(self) -> dict[str, tuple[float | None, float | None]]:
        """Each of the data, and of the fit."""
        mean = self.times.mean()
        measured = _shape(*(np.mean((self.times / mean) ** k) for k in (1, 2, 3)))
        fitted = _shape(*(self._gaps.moment(k) / mean**k for k in (1, 2, 3)))
        pairs = {"mean": (mean, self._gaps.moment(1))}
        pairs |= {key: (measured[key], fitted[key]) for key in measured}
        for p in 50, 95, 99:
            pairs[f"p{p}"] = np.quantile(self.times, p / 100), self._gaps.quantile(p / 100)
        for lag, pair in enumerate(zip(*self.autocorrelation, strict=True), start=1):
            if lag in SHOWN_LAGS:
                pairs[f"autocorrelation_{lag}"] = pair
        return {key: (defined(data), defined(fit)) for key, (data, fit) in pairs.items()}

    @cached_property
    def notes(self) -> tuple[str, ...]:
        return (*self._remarks, *self._shortfalls())

    def figure(self, width: Width = None) -> "Figure":
        """Any cycle, the distribution, its tail and the autocorrelation, against the data.

        `plot_fit` draws one of them, on axes of your own if you wish.

        Args:
            width: "column", "page" or a number of inches.
        """
        with sized(width):
            return fit_figure(self._fitted(), self.description)

    def to_dict(self) -> dict[str, Any]:
        lines = ((name, *pair) for name, pair in self.statistics.items())
        return {
            "format": FORMAT,
            "version": __version__,
            "kind": "fit",
            "of": self.of,
            "description": self.description,
            "count": len(self.times),
            "distance": self.distance,
            "rows": [dict(zip(self.columns, line, strict=True)) for line in lines],
            "notes": list(self.notes),
            "keys": self.keys,
            "toml": self.toml,
        }

    def __repr__(self) -> str:
        return "\n".join([self.to_frame().to_string(index=False), *self.notes, self.toml])

    def _fitted(self) -> Fitted:
        quantity = "time between jobs" if self.of == "arrivals" else "service time"
        return Fitted(self.times, self.sf, self.autocorrelation, quantity, self._cycle)

    def _shortfalls(self) -> Iterator[str]:
        count, (measured, fitted) = len(self.times), self.statistics["scv"]
        if count < 100:
            yield f"{count} times say little about the tail or the correlation. Measure more."
        if self._cycle:
            return  # The remedies below are for other models.
        if self.distance > max(0.03, 1.63 / math.sqrt(count)):
            yield (
                "The fit differs from the data by more than chance explains. Allow more phases, "
                "or simulate with the empirical distribution."
            )
        if measured and fitted and abs(fitted - measured) > 0.1 * (1 + measured):
            yield (
                f"The fit has scv {fitted:.3g} and the data {measured:.3g}, and waits grow with "
                "it. The model `moments` keeps it."
            )
        if is_correlated(self.times) and not self.autocorrelation[1].any():
            yield (
                "Successive times are correlated, and this fit is not, so it may misjudge the "
                "queue. An empirical distribution with replay = true keeps their order."
            )


class SavedFit(Fit):
    """A fit out of its JSON, which has all but the measured times."""

    def __init__(self, saved: dict[str, Any]) -> None:
        of, keys = saved["of"], saved["keys"]
        arrivals = keys if of == "arrivals" else {"interarrival": keys["service"]["time"]}
        super().__init__(np.zeros(0), of, saved["description"], keys, _gaps_of(arrivals))
        self._saved = saved
        self.distance, self.notes = saved["distance"], tuple(saved["notes"])
        self.statistics = {row["statistic"]: (row["data"], row["fit"]) for row in saved["rows"]}

    @cached_property
    def autocorrelation(self) -> tuple[Array, Array]:
        raise UsageError("A saved fit does not hold the measured times. Fit them afresh.")

    def to_dict(self) -> dict[str, Any]:
        return dict(self._saved)


def plot_fit(
    fit: Fit, panel: str | None = None, *, width: Width = None, ax: "Axes | None" = None
) -> "Axes":
    """Draw one aspect of a fit against the measured times.

    Args:
        fit: From `fit`. One that was saved holds no times.
        panel: "cycle", "distribution", "tail" or "autocorrelation". By default the cycle of a
            schedule, and otherwise the distribution.
        width: Of a new figure: "column", "page" or a number of inches.
        ax: The Matplotlib axes to draw on; by default new ones.

    Returns:
        The axes.

    Raises:
        UsageError: The fit has no such panel, or was saved.
    """
    require_result(fit, Fit, "fit")
    fitted = fit._fitted()
    panel = panel or ("cycle" if fitted.cycle else "distribution")
    require_known("panel", panel, PANELS)
    with drawing(ax, width) as ax:
        draw_panel(ax, fitted, panel)
    return ax


def fit_trace(
    trace: Trace, of: Of | None, model: Model, phases: int | None, period: float | None = None
) -> Fit:
    times, notes = np.array(trace.times), list(trace.notes)
    if len(times) < MIN_TIMES:
        raise UsageError(f"A fit needs {MIN_TIMES} times or more, not {len(times)}. Measure more.")
    if period and model not in ("auto", "schedule"):
        raise UsageError(f"A period has no effect on the model {model}. Remove one of the two.")
    model = "schedule" if period else model
    if of == "service" and model in ARRIVAL_MODELS:
        raise UsageError(f"The model {model} is for arrivals. Use phase-type for service times.")
    if of is None:
        of = _kind_of_times(trace, model, notes)
    if of == "arrivals" and (model == "schedule" or (model == "auto" and phases is None)):
        if trace.calendar and not period:
            period = cycle_in(times, *trace.calendar)
        if period or model == "schedule":
            return _scheduled(trace, period, notes)

    ties = int((times == 0).sum())
    description, keys = choose(times, model, of == "arrivals", phases)
    if "batch" in keys and times[times > 0].min() > 0.05 * times.mean():
        notes.append(f"{ties:,} gaps of zero make batches here, but may come from a coarse clock.")
    elif model == "batch" and not ties:
        notes.append("No two jobs arrive together, so every batch is one job.")
    gaps = _gaps_of(keys)
    if of == "service":
        keys = {"service": {"time": keys["interarrival"]}}
    return Fit(times, of, description, keys, gaps, tuple(notes))


def _scheduled(trace: Trace, period: float | None, notes: list[str]) -> Fit:
    times, (start, day) = np.array(trace.times), trace.calendar or (0.0, None)
    if len(trace.skipped):
        raise UsageError("A schedule needs the nights too. Set overnight to keep.")
    if not (period := period or day):
        raise UsageError("The times have no dates, so a day's length is not known. Give a period.")
    if not period <= times.sum() <= MAX_PERIODS * period:
        raise UsageError(
            f"The times span {times.sum() / period:.3g} periods, but a schedule needs from 1 to "
            f"{MAX_PERIODS:,}. Give another period, or another model."
        )
    weekly = bool(day and period == 7 * day)
    (description, keys), folded = choose_schedule(
        times, start, period, BINS_A_DAY * (7 if weekly else 1)
    )
    zero = "midnight on Monday" if weekly else "midnight" if period == day else None
    if zero:
        cycle = "week" if weekly else "day"
        notes.append(f"The rate repeats every {cycle}, and time 0 is {zero} (UTC, for Unix times).")
        notes += _per_hour(keys["schedule"]["rates"], period / (7 * 24 if weekly else 24))
    elif not day:
        notes.append("Time 0 of the schedule is that of the first job.")
    notes += _unsteady(folded)
    cycle_shown = Cycle(folded, keys["schedule"], day if zero else None)
    return Fit(times, "arrivals", description, keys, _gaps_of(keys), tuple(notes), cycle_shown)


def _per_hour(rates: list[float], hour: float) -> Iterator[str]:
    least, most = (number(hour * pick(rates), 3) for pick in (min, max))
    if least != most:
        yield f"It runs from {least} to {most} arrivals an hour."


def _unsteady(folded: Folded) -> Iterator[str]:
    if (excess := dispersion(folded)) > MAX_DISPERSION:
        yield (
            f"From one period to the next the arrivals vary {excess:.2g} times as much as the "
            "schedule's do, so it may understate the queue. An empirical distribution with "
            "replay = true keeps that."
        )


def _gaps_of(keys: dict[str, Any]) -> Gaps | ScheduledGaps:
    source = Source(**keys, to={"station": 1.0})
    return ScheduledGaps(source.schedule, source.batch) if source.schedule else Gaps(source)


def _kind_of_times(trace: Trace, model: Model, notes: list[str]) -> Of:
    if trace.from_timestamps or model in ARRIVAL_MODELS:
        return "arrivals"
    meaning = meaning_of(trace.heading)
    if meaning == "gaps" or "arriv" in trace.heading.casefold():
        return "arrivals"
    if meaning == "service":
        return "service"
    times = np.array(trace.times)
    bursty = is_correlated(times) or (times == 0).mean() > 0.05
    of: Of = "arrivals" if bursty and meaning != "length" else "service"
    notes.append(f"No heading tells what the times are. They are taken as --of {of}.")
    return of


def autocorrelation(times: Array) -> Array:
    """From lag 1 on. Equal times have none."""
    return sample_autocorrelation(times, min(LAGS, len(times) // 4))


def is_correlated(times: Array) -> bool:
    """Box and Pierce's (1970) test, on ranks so that a heavy tail does not upset it."""
    from scipy.special import chdtri

    ranks = np.searchsorted(np.sort(times), times).astype(np.float64) + 1
    first = autocorrelation(ranks)[:10]
    return bool(len(times) * (first @ first) > chdtri(len(first), FALSE_ALARM))


def _shape(first: float, second: float, third: float) -> dict[str, float]:
    variance = second - first**2 if second > first**2 * (1 + 1e-12) else 0.0
    central = third - 3 * first * variance - first**3
    skewness = central / variance**1.5 if variance > 1e-8 else math.nan
    return {"scv": variance / first**2, "skewness": skewness}


def _as_toml(value: Any) -> str:
    """Inline, with a long list's numbers on lines of their own."""
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {_as_toml(item)}" for key, item in value.items()) + " }"
    if not isinstance(value, list) or len(json.dumps(value)) <= 36:
        return json.dumps(value)
    rows = map(json.dumps, value) if isinstance(value[0], list) else [json.dumps(value)[1:-1]]
    lines = [line for row in rows for line in textwrap.wrap(f"{row},", 76, break_on_hyphens=False)]
    return "[\n" + "".join(f"  {line}\n" for line in lines) + "]"
