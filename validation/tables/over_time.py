"""What a result over a horizon adds."""

from collections.abc import Iterator

import numpy as np

from scenarios.model.scenario import SYSTEM
from scenarios.results.formatting import number, with_interval
from scenarios.results.layout import Grid, Hint, Part, View, grouped
from scenarios.results.selection import EVERY_METRIC
from scenarios.results.table import Row, RowKey, Table
from scenarios.results.transient import OverTime
from validation.compare.headline import headline
from validation.plots.transient import curves_of

MAX_CURVES_SHOWN = 4
STEPS_SHOWN = 10


def curves_layout(result: Table, view: View) -> Iterator[Part]:
    """Some curves at a few of the times, a column for each method. Nothing for a steady state."""
    if not isinstance(result, OverTime) or not (keys := _keys(result, view)):
        return
    times, followed = result.run["times"], curves_of(result)
    methods = list(dict.fromkeys(method for key in keys for method in followed[key]))
    shown = np.unique(np.linspace(0, len(times) - 1, STEPS_SHOWN + 1).round().astype(int))

    def cells(key: RowKey, method: str) -> list[str]:
        if method not in followed[key]:
            return [""] * len(shown)
        curve = result.curve(key.station, key.metric, method=method, job_class=key.job_class)
        return [with_interval(Row("", "", "", *each)) for each in np.transpose(curve[1:])[shown]]

    lines = [
        [f"{key.where} {key.metric}", number(times[at]), *own]
        for key in keys
        for at, *own in zip(shown, *(cells(key, method) for method in methods), strict=True)
    ]
    yield Grid(["", "time", *methods], grouped(lines), range(1, 2 + len(methods)))
    yield Hint("For every metric at every time, pass --series FILE.csv or --plot FILE.")


def _keys(result: OverTime, view: View) -> list[RowKey]:
    """Those that were named; or mean_jobs, of the system if there are too many stations."""
    model, followed = result.model, curves_of(result)
    if view.metrics and EVERY_METRIC not in view.metrics:
        named = [key for key in headline(model, result.rows, view.metrics) if key in followed]
        overall = [key for key in named if key.place == SYSTEM]
        return (named if view.verbose else overall or named)[:MAX_CURVES_SHOWN]
    names = model.station_names
    if len(names) > (MAX_CURVES_SHOWN if view.verbose else 1):
        closed = getattr(model, "closed", False)  # Then the total never changes.
        names = names[:MAX_CURVES_SHOWN] if closed else [SYSTEM]
    return [RowKey(name, "mean_jobs") for name in names]
