"""What the commands show and write when they are given a horizon."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from scenarios.digits import number, with_interval
from scenarios.errors import UsageError
from scenarios.results import Row
from scenarios.text import require_writable, write_whole
from scenarios.transient import OverTime
from spectraq.cli import tables
from spectraq.cli.output import say
from validation.plots.style import require_plot_path, save
from validation.plots.transient import transient_figure

MOST_STATIONS_SHOWN = 4
STEPS_SHOWN = 10


class CurveFiles:
    """The files that curves go to. They are checked at once, so that no long run is lost."""

    def __init__(self, horizon: float | None, plot: Path | None, series: Path | None) -> None:
        self._plot, self._series = plot, series
        for name, path in ("--plot", plot), ("--series", series):
            if path and horizon is None:
                raise UsageError(f"{name} needs --horizon, as it shows metrics over time.")
        if plot:
            require_plot_path(plot)
        if series:
            require_writable(series)

    def write(self, result: Any, metrics: Sequence[str] = ()) -> None:
        if self._series:
            write_whole(self._series, result.series_csv())
            say(f"Wrote {self._series}")
        if self._plot:
            save(transient_figure(result, metrics), self._plot)
            say(f"Wrote {self._plot}")


def curves_table(result: object) -> list[Any]:
    """mean_jobs at a few of the times, a column for each method. Nothing for a steady state."""
    if not isinstance(result, OverTime):
        return []
    names, times = result.model.station_names, result.run["times"]
    methods = list(dict.fromkeys(each["method"] for each in result.run["series"]))
    shown = np.unique(np.linspace(0, len(times) - 1, STEPS_SHOWN + 1).round().astype(int))
    lines = []
    for name in names if len(names) <= MOST_STATIONS_SHOWN else ["system"]:
        curves = [np.transpose(result.curve(name, method=method)[1:]) for method in methods]
        for at in shown:
            cells = [with_interval(Row("", name, "", *curve[at])) for curve in curves]
            lines.append([f"{name} mean_jobs", number(times[at]), *cells])
    numeric = range(1, 2 + len(methods))
    verdicts = [
        f"Over time at {name}: {about['verdict']}. The largest gap is "
        f"{about['largest_gap']:+.2g} jobs, at time {about['at_time']:g}."
        for name, about in result.run.get("curves", {}).items()
    ]
    return [
        "",
        tables.table(["", "time", *methods], tables.grouped(lines), numeric),
        "",
        *verdicts,
        "For every metric at every time, pass --series FILE.csv or --plot FILE.",
    ]
