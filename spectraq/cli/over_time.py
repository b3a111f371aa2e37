"""What the commands show and write when they are given a horizon."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from scenarios.files import write_whole
from scenarios.model.scenario import SYSTEM
from scenarios.results.formatting import number, with_interval
from scenarios.results.table import Row
from scenarios.results.transient import OverTime
from spectraq.cli import tables
from spectraq.cli.output import Output
from validation.plots.transient import transient_figure
from validation.report.text import curve_verdicts

MAX_STATIONS_SHOWN = 4
STEPS_SHOWN = 10


def write_curves(output: Output, result: object, metrics: Sequence[str] = ()) -> None:
    """The series and the plot, where they were asked for. Nothing for a steady state."""
    if isinstance(result, OverTime):
        output.file("series", lambda path: write_whole(path, result.series_csv()))
        output.plot(lambda: transient_figure(result, metrics))


def curves_table(result: object) -> list[Any]:
    """mean_jobs at a few of the times, a column for each method. Nothing for a steady state."""
    if not isinstance(result, OverTime):
        return []
    names, times = result.model.station_names, result.run["times"]
    methods = list(dict.fromkeys(each["method"] for each in result.run["series"]))
    shown = np.unique(np.linspace(0, len(times) - 1, STEPS_SHOWN + 1).round().astype(int))
    lines = []
    for name in names if len(names) <= MAX_STATIONS_SHOWN else [SYSTEM]:
        curves = [np.transpose(result.curve(name, method=method)[1:]) for method in methods]
        for at in shown:
            cells = [with_interval(Row("", name, "", *curve[at])) for curve in curves]
            lines.append([f"{name} mean_jobs", number(times[at]), *cells])
    numeric = range(1, 2 + len(methods))
    return [
        "",
        tables.table(["", "time", *methods], tables.grouped(lines), numeric),
        "",
        *curve_verdicts(result),
        "For every metric at every time, pass --series FILE.csv or --plot FILE.",
    ]
