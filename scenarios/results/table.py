"""What every method returns: rows of metrics, with notes and the evidence behind them."""

import math
import pickle
import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any, ClassVar, Literal, NamedTuple, Self

from scenarios.errors import SpectraqError, suggestion
from scenarios.model.scenario import Scenario
from scenarios.results.formatting import html_table
from scenarios.results.records import Record, Records, optional_numbers
from scenarios.version import FORMAT, __version__

Kind = Literal["exact", "approximate", "bound", "simulation", "saved"]
Metrics = Mapping[str, float | None]

#: The standard metrics, in the order of the rows.
METRICS = (
    "mean_jobs",
    "jobs_p95",
    "p_empty",
    "p_full",
    "throughput",
    "mean_response",
    "mean_wait",
    "response_p50",
    "response_p95",
    "response_p99",
    "utilization",
    "availability",
    "loss_probability",
    "kill_probability",
    "abandon_probability",
    "mean_working",
    "unavailability",
    "mean_waiting",
    "p_wait",
    "wait_p95",
    "mean_retrying",
    "mean_thinking",
    "mean_busy",
)
RESPONSE_PERCENTILES = {"response_p50": 0.5, "response_p95": 0.95, "response_p99": 0.99}
MAX_ROWS_SHOWN = 200

#: A station's name, or that with a class.
Place = str | tuple[str, str | None]


def percentile_of(metric: str) -> tuple[str, float] | None:
    """The distribution and the probability that a name such as "wait_p80" stands for, if any."""
    found = re.fullmatch(r"(wait|response|jobs)_p(\d{1,2}(?:\.\d{1,8})?)", metric)
    return (found[1], float(f"{found[2]}e-2")) if found and float(found[2]) else None


class RowKey(NamedTuple):
    """What a row measures, whichever method gave it. The class None stands for all jobs."""

    station: str
    metric: str
    job_class: str | None = None

    @property
    def place(self) -> Place:
        """Its key in a result's `details`."""
        return self.station if self.job_class is None else (self.station, self.job_class)

    @property
    def where(self) -> str:
        """The station and any class, as users write them: "cpu" or "cpu.batch"."""
        return self.station if self.job_class is None else f"{self.station}.{self.job_class}"

    def __str__(self) -> str:
        whose = "" if self.job_class is None else f" of {self.job_class}"
        return f"{self.metric}{whose} at {self.station}"


@dataclass(frozen=True)
class Row:
    """One number of a result.

    Attributes:
        method: The method that gave it.
        station: The name of a station, or "system".
        metric: What was measured, such as "mean_jobs".
        value: The number, or None if it is undefined.
        low: The lower end of a confidence interval or of a guaranteed bound, if there is one.
        high: The upper end.
        job_class: The class of job, or None for all jobs together.
    """

    method: str
    station: str
    metric: str
    value: float | None
    low: float | None = None
    high: float | None = None
    job_class: str | None = field(default=None, kw_only=True, repr=False)

    def __post_init__(self) -> None:
        for name in ("value", "low", "high"):
            object.__setattr__(self, name, defined(getattr(self, name)))

    @property
    def key(self) -> RowKey:
        """The station, the metric and the class, by which rows are looked up and matched."""
        return RowKey(self.station, self.metric, self.job_class)

    @classmethod
    def from_dict(cls, record: Record) -> Self:
        """The row that `to_dict` gave this for."""
        values = dict(record)
        return cls(job_class=values.pop("class", None), **values)

    def to_dict(self) -> Record:
        """The row as it is saved. The key `class` is there only in a row for one class."""
        record = dict(vars(self))
        job_class = record.pop("job_class")
        return record if job_class is None else record | {"class": job_class}


class Estimate(float):
    """A float that comes with an interval.

    Attributes:
        value: The number as a plain float.
        low: The lower end of a confidence interval or of a guaranteed bound, or None.
        high: The upper end, or None.
    """

    low: float | None
    high: float | None

    def __new__(cls, value: float, low: float | None = None, high: float | None = None) -> Self:
        estimate = super().__new__(cls, value)
        estimate.low, estimate.high = low, high
        return estimate

    @property
    def value(self) -> float:
        return float(self)

    def __repr__(self) -> str:
        return f"Estimate({self.value!r}, low={self.low!r}, high={self.high!r})"

    def __str__(self) -> str:
        if self.low is None or self.high is None:
            return f"{self.value:.6g} (no interval)"
        return f"{self.value:.6g} [{self.low:.6g}, {self.high:.6g}]"


class StationResult:
    """One station's metrics as attributes, and whatever else the method knows about it.

    `dir()` lists them, and `metrics` is a dictionary of the numbers. One that the method does not
    give raises AttributeError. Any percentile, such as `wait_p80`, is an attribute too where the
    method gives the distribution. `["batch"]` gives the same for one class of job.
    """

    def __init__(self, result: "Result", station: str, job_class: str | None = None) -> None:
        rows = result._places.get((station, job_class), [])  # A method may give classes alone.
        self._result, self._station = result, station
        self._method = rows[0].method if rows else result.method
        self._detail = result.details.get((station, job_class) if job_class else station)
        with_intervals = result.kind in ("simulation", "bound", "saved")
        self.metrics: dict[str, float | None] = {
            row.metric: Estimate(row.value, row.low, row.high)
            if with_intervals and row.value is not None
            else row.value
            for row in rows
        }

    def __getitem__(self, job_class: str) -> "StationResult":
        if (self._station, job_class) not in self._result._places:
            known = [each for name, each in self._result._places if name == self._station and each]
            hint = suggestion(job_class, known) if known else "It has no rows for single classes."
            raise KeyError(f"There is no class {job_class} at {self._station}. {hint}")
        return StationResult(self._result, self._station, job_class)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        if name in self.metrics:
            return self.metrics[name]
        if name in dir(self._detail):
            return getattr(self._detail, name)
        if (percentile := percentile_of(name)) and percentile[0] in dir(self._detail):
            return getattr(self._detail, percentile[0]).quantile(percentile[1])
        raise AttributeError(f"{self._method} gives no {name}. {suggestion(name, dir(self))}")

    def __dir__(self) -> list[str]:
        return [*self.metrics, *(name for name in dir(self._detail) if not name.startswith("_"))]

    def __repr__(self) -> str:
        return "\n".join(f"{name:<20}{value}" for name, value in self.metrics.items())

    def _repr_html_(self) -> str:
        lines = [[k, str(v) if isinstance(v, Estimate) else v] for k, v in self.metrics.items()]
        return html_table(["metric", self._method], lines)


@dataclass(frozen=True, eq=False, repr=False)
class Table(Records):
    """Rows about one model.

    Attributes:
        model: The model that they are about.
        rows: One `Row` for each number.
        notes: Sentences that a reader of the numbers should know.
        run: How the numbers came about, such as a solver's residual or a simulation's seed.
    """

    row_type: ClassVar[type[Row]] = Row

    model: Scenario
    rows: tuple[Row, ...]
    notes: tuple[str, ...] = ()
    run: Mapping[str, Any] = field(default_factory=dict)

    @classmethod
    def from_saved(
        cls, model: Scenario, records: list[Record], notes: tuple[str, ...], run: dict[str, Any]
    ) -> Self:
        """The table that `to_dict` gave these parts for. `load_result` reads them from a file.

        Args:
            model: The saved `scenario`, loaded.
            records: The saved `rows`.
            notes: The saved `notes`.
            run: The other saved keys. Those of the table's own fields are taken out of it.

        Raises:
            KeyError: A key is missing.
        """
        own = cls._from_heading(run)
        return cls(model, tuple(map(cls.row_type.from_dict, records)), notes, run, **own)

    @property
    def columns(self) -> list[str]:
        """The headings of `to_csv` and `to_frame`. `class` is one only if the model has classes."""
        names = [each.name for each in fields(self.row_type) if each.name != "job_class"]
        if self.model.class_names or any(row.job_class for row in self.rows):
            names.insert(names.index("station") + 1, "class")
        return names

    @property
    def converged(self) -> bool:
        """False if a simulation stopped before its intervals could be trusted."""
        return bool(self.run.get("converged", True))

    def to_dict(self) -> dict[str, Any]:
        return {
            "format": FORMAT,
            "version": __version__,
            **self._heading(),
            "rows": self._records(),
            "notes": list(self.notes),
            **self.run,
            "scenario": self.model.to_dict(),
        }

    def __repr__(self) -> str:
        return "\n".join([self.to_frame().to_string(index=False), *self.notes])

    def _repr_html_(self) -> str:
        """The rows as a table in a notebook, less the columns that are empty."""
        records = self._records()
        columns = [c for c in self.columns if any(each.get(c) is not None for each in records)]
        lines = [list(map(record.get, columns)) for record in records[:MAX_ROWS_SHOWN]]
        notes = [*getattr(self, "failures", ()), *self.notes]
        if len(records) > len(lines):
            notes.append(f"The first {len(lines)} of {len(records):,} rows. to_frame() has all.")
        return html_table(columns, lines, self.model.title, notes, self._conclusion())

    def _conclusion(self) -> str | None:
        """What a notebook shows above the rows."""
        return None

    def _records(self) -> list[Record]:
        return [row.to_dict() for row in self.rows]

    def _dtypes(self) -> Mapping[str, Any]:
        return optional_numbers(self.row_type)

    def _heading(self) -> dict[str, Any]:
        """The `kind`, and the fields that a subclass adds, as they are saved."""
        return {}

    @classmethod
    def _from_heading(cls, saved: dict[str, Any]) -> dict[str, Any]:
        """Those fields, taken out of `saved`."""
        return {}


@dataclass(frozen=True, eq=False, repr=False)
class Result(Table):
    """One method's answer. `result["cpu"].mean_jobs` is a number from it.

    Iterating over it gives the names of its stations, and any other name raises KeyError.

    Attributes:
        model: The model that was solved or simulated.
        rows: One `Row` for each metric at each station.
        notes: Sentences that a reader of the numbers should know.
        run: How the numbers came about, such as a solver's residual or a simulation's seed.
        method: The name of the method.
        kind: "exact", "approximate", "bound" or "simulation"; or "saved" for JMT's own results.
        details: By station, or by (station, class), an object whose attributes, such as `jobs`,
            join its metrics.
    """

    method: str = ""
    kind: Kind = "approximate"
    details: Mapping[Any, Any] = field(default_factory=dict)

    @property
    def stations(self) -> list[str]:
        """The names that have rows, which may include "system"."""
        return list(dict.fromkeys(row.station for row in self.rows))

    @cached_property
    def by_key(self) -> Mapping[RowKey, Row]:
        """Each row under its `key`."""
        return {row.key: row for row in self.rows}

    @cached_property
    def _places(self) -> Mapping[tuple[str, str | None], list[Row]]:
        places: dict[tuple[str, str | None], list[Row]] = {}
        for row in self.rows:
            places.setdefault((row.station, row.job_class), []).append(row)
        return places

    def with_metrics(self, metrics: Iterable[str]) -> Self:
        """A copy with rows for further percentiles, wherever the method gives the distribution.

        Args:
            metrics: Names such as "wait_p80", "response_p99.9" or "jobs_p50". Others are ignored.
        """
        wanted = [metric for metric in dict.fromkeys(metrics) if percentile_of(metric)]
        rows: list[Row] = []
        for (station, job_class), own in self._places.items():
            found = StationResult(self, station, job_class)
            further = {m: _value_of(found, m) for m in wanted if m not in found.metrics}
            given = {metric: value for metric, value in further.items() if value is not None}
            rows += [*own, *rows_from(self.method, {(station, job_class): given})]
        return replace(self, rows=tuple(rows)) if len(rows) > len(self.rows) else self

    def __getitem__(self, station: str) -> StationResult:
        if (station, None) not in self._places and station not in self.stations:
            raise KeyError(f"There is no station {station}. {suggestion(station, self.stations)}")
        return StationResult(self, station)

    def __iter__(self) -> Iterator[str]:
        return iter(self.stations)

    def __getstate__(self) -> dict[str, Any]:
        from scenarios.results.pickling import pickled

        return vars(self) | {"details": pickled(self.details)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, details=pickle.loads(state["details"]))

    def _heading(self) -> dict[str, Any]:
        return {"method": self.method, "kind": self.kind}

    @classmethod
    def _from_heading(cls, saved: dict[str, Any]) -> dict[str, Any]:
        return {key: saved.pop(key) for key in ("method", "kind")}


def _value_of(found: StationResult, metric: str) -> float | None:
    try:
        return getattr(found, metric)  # type: ignore[no-any-return]
    except (AttributeError, SpectraqError):  # It has no such distribution, or not so far out.
        return None


def rows_from(method: str, metrics: Mapping[Any, Metrics]) -> tuple[Row, ...]:
    """Rows for `{place: {metric: value}}`, where each key is a `Place`.

    Rows for all classes come first, and metrics are in the standard order. An Estimate brings its
    ends.
    """
    order = {metric: position for position, metric in enumerate(METRICS)}
    places = [((key, None) if isinstance(key, str) else key, own) for key, own in metrics.items()]
    return tuple(
        Row(method, name, metric, v, getattr(v, "low", None), getattr(v, "high", None), job_class=c)
        for (name, c), values in sorted(places, key=lambda item: item[0][1] is not None)
        for metric, v in sorted(values.items(), key=lambda item: order.get(item[0], len(order)))
    )


def defined(value: float | None) -> float | None:
    """A plain float, or None in place of NaN and infinity."""
    return float(value) if value is not None and math.isfinite(value) else None


def ratio(part: float, whole: float) -> float | None:
    """`part / whole`, which is undefined when there is no whole."""
    return part / whole if whole > 0 else None
