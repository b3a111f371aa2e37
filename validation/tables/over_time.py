"""What a result over a horizon adds."""

from collections.abc import Iterator

import numpy as np

from scenarios.model.scenario import SYSTEM
from scenarios.results.formatting import number, with_interval
from scenarios.results.layout import Grid, Hint, Part, View, grouped
from scenarios.results.table import Row, Table
from scenarios.results.transient import OverTime

MAX_STATIONS_SHOWN = 4
STEPS_SHOWN = 10


def curves_layout(result: Table, view: View) -> Iterator[Part]:
    """mean_jobs at a few of the times, a column for each method. Nothing for a steady state."""
    if not isinstance(result, OverTime):
        return
    names, times = result.model.station_names, result.run["times"]
    if len(names) > (MAX_STATIONS_SHOWN if view.verbose else 1):
        closed = getattr(result.model, "closed", False)  # Then the total never changes.
        names = names[:MAX_STATIONS_SHOWN] if closed else [SYSTEM]
    methods = list(dict.fromkeys(each["method"] for each in result.run["series"]))
    shown = np.unique(np.linspace(0, len(times) - 1, STEPS_SHOWN + 1).round().astype(int))
    lines = []
    for name in names:
        curves = [np.transpose(result.curve(name, method=method)[1:]) for method in methods]
        for at in shown:
            cells = [with_interval(Row("", name, "", *curve[at])) for curve in curves]
            lines.append([f"{name} mean_jobs", number(times[at]), *cells])
    yield Grid(["", "time", *methods], grouped(lines), range(1, 2 + len(methods)))
    yield Hint("For every metric at every time, pass --series FILE.csv or --plot FILE.")
