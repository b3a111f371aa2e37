"""Results over a finite horizon: rows that average over it, and each metric as a curve in time."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from scenarios.errors import UsageError, suggestion
from scenarios.results.records import Record, csv_text, data_frame
from scenarios.results.table import METRICS, Result, Table, defined

if TYPE_CHECKING:
    import pandas

STEPS = 50
MAX_STEPS = 10_000
#: These are taken at each instant. The others are over the step that ends there,
AT_AN_INSTANT = ("mean_jobs", "p_empty", "p_full")
#: except for these, and losses under `system`, which are over all the time so far.
SO_FAR = ("kill_probability", "abandon_probability")

_COLUMNS = ["method", "station", "metric", "time", "value", "low", "high"]


class Curve(NamedTuple):
    """A metric at each time, with its confidence band. What is undefined is NaN."""

    times: NDArray[np.float64]
    values: NDArray[np.float64]
    low: NDArray[np.float64]
    high: NDArray[np.float64]


class OverTime(Table):
    """A table whose `run` holds the `horizon`, the `times` and the `series` of values at them."""

    def curve(
        self,
        station: str | None = None,
        metric: str = "mean_jobs",
        method: str | None = None,
        *,
        job_class: str | None = None,
    ) -> Curve:
        """One metric over time, as the arrays `times`, `values`, `low` and `high`.

        Args:
            station: The name of a station, or "system". By default, the first station.
            metric: The name of the metric.
            method: The method that gave it. By default, the first that did.
            job_class: One class of job. By default, all together.

        Raises:
            UsageError: There is no such curve.
        """
        found = [each for each in self.run["series"] if ("class" in each) == bool(job_class)]
        station = station or self.model.station_names[0]
        asked = {"class": job_class, "station": station, "metric": metric, "method": method}
        for key, wanted in asked.items():
            known = dict.fromkeys(each[key] for each in found if key in each)
            if wanted is not None and wanted not in known:
                raise UsageError(f"No curve has the {key} {wanted}. {suggestion(wanted, known)}")
            found = [each for each in found if wanted in (None, each.get(key))]
        columns = self.run["times"], found[0]["values"], found[0]["low"], found[0]["high"]
        return Curve(*(np.array(column, dtype=float) for column in columns))

    def series(self) -> "pandas.DataFrame":
        """Every curve as a pandas data frame, with a line for each time."""
        return data_frame(
            self._series_columns(), self._points(), dict.fromkeys(_COLUMNS[3:], float)
        )

    def series_csv(self) -> str:
        """The same lines as CSV text."""
        return csv_text(self._series_columns(), self._points())

    def _series_columns(self) -> list[str]:
        has_classes = any("class" in each for each in self.run["series"])
        return [*_COLUMNS[:2], "class", *_COLUMNS[2:]] if has_classes else _COLUMNS

    def _points(self) -> Iterator[Record]:
        for each in self.run["series"]:
            names = {key: each[key] for key in (*_COLUMNS[:3], "class") if key in each}
            columns = self.run["times"], each["values"], each["low"], each["high"]
            for point in zip(*columns, strict=True):
                yield names | dict(zip(_COLUMNS[3:], point, strict=True))


@dataclass(frozen=True, eq=False, repr=False)
class Transient(OverTime, Result):
    """One method's answer from time 0 to a horizon. Its rows are averages over that time.

    It has all that a `Result` has. `curve` and `series` give the metrics at each time, and `run`
    holds the `horizon` and the `times`.
    """


def time_grid(horizon: float, steps: int | None = None) -> NDArray[np.float64]:
    """The ends of equal steps from 0 to the horizon."""
    if not (isinstance(horizon, Real) and 1e-100 <= float(horizon) < math.inf):
        raise UsageError(f"horizon = {horizon}: must be a length of time above 0, such as 100.")
    steps = STEPS if steps is None else steps
    if steps not in range(1, MAX_STEPS + 1):
        raise UsageError(f"steps = {steps}: must be a whole number from 1 to {MAX_STEPS:,}.")
    return np.linspace(0.0, horizon, int(steps) + 1)


def series_from(
    method: str,
    times: NDArray[np.float64],
    curves: Mapping[Any, Mapping[str, Sequence[float | None]]],
) -> dict[str, Any]:
    """The part of `run` for `{place: {metric: values}}`, where each key is a `Place`.

    An Estimate brings its ends.
    """
    places = [((key, None) if isinstance(key, str) else key, own) for key, own in curves.items()]
    series = [
        {
            "method": method,
            "station": station,
            **({"class": job_class} if job_class else {}),
            "metric": metric,
            "values": [defined(value) for value in metrics[metric]],
            "low": [defined(getattr(value, "low", None)) for value in metrics[metric]],
            "high": [defined(getattr(value, "high", None)) for value in metrics[metric]],
        }
        for (station, job_class), metrics in places
        for metric in METRICS
        if metric in metrics
    ]
    return {"horizon": float(times[-1]), "times": times.tolist(), "series": series}
