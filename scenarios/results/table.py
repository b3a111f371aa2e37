"""What every method returns: rows of metrics, with notes and the evidence behind them."""

import csv
import html
import io
import json
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, Literal, NamedTuple, Self

from scenarios.errors import suggestion
from scenarios.model.scenario import Scenario
from scenarios.results.formatting import number
from scenarios.version import FORMAT, __version__

if TYPE_CHECKING:
    import pandas

Kind = Literal["exact", "approximate", "bound", "simulation"]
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
)
RESPONSE_PERCENTILES = {"response_p50": 0.5, "response_p95": 0.95, "response_p99": 0.99}
MAX_ROWS_SHOWN = 200


class RowKey(NamedTuple):
    """What a row measures, whichever method gave it. The class None stands for all jobs."""

    station: str
    metric: str
    job_class: str | None = None

    def __str__(self) -> str:
        whose = "" if self.job_class is None else f" of {self.job_class}"
        return f"{self.metric}{whose} at {self.station}"


@dataclass(frozen=True)
class Row:
    """One number. `low` and `high` are a confidence interval or a guaranteed bound."""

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

    def to_dict(self) -> dict[str, Any]:
        """The row as it is saved. The key `class` is there only in a row for one class."""
        record = dict(vars(self))
        job_class = record.pop("job_class")
        return record if job_class is None else record | {"class": job_class}


class Estimate(float):
    """A number that comes with an interval, from `low` to `high`."""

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
    """One station's metrics as attributes, and whatever else the method knows about it."""

    def __init__(self, rows: list[Row], detail: object, with_intervals: bool) -> None:
        self._detail = detail
        self._method = rows[0].method
        self.metrics: dict[str, float | None] = {
            row.metric: Estimate(row.value, row.low, row.high)
            if with_intervals and row.value is not None
            else row.value
            for row in rows
        }

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        if name in self.metrics:
            return self.metrics[name]
        if name in dir(self._detail):
            return getattr(self._detail, name)
        raise AttributeError(f"{self._method} gives no {name}. {suggestion(name, dir(self))}")

    def __dir__(self) -> list[str]:
        return [*self.metrics, *(name for name in dir(self._detail) if not name.startswith("_"))]

    def __repr__(self) -> str:
        return "\n".join(f"{name:<20}{value}" for name, value in self.metrics.items())

    def _repr_html_(self) -> str:
        lines = [[k, str(v) if isinstance(v, Estimate) else v] for k, v in self.metrics.items()]
        return _html_table(["metric", self._method], lines)


@dataclass(frozen=True, eq=False, repr=False)
class Table:
    """Rows about one model, in every form that they are saved in."""

    row_type: ClassVar[type[Row]] = Row

    model: Scenario
    rows: tuple[Row, ...]
    notes: tuple[str, ...] = ()
    #: How the numbers came about: a solver's residual; a simulation's seed, events, convergence.
    run: Mapping[str, Any] = field(default_factory=dict)

    @property
    def columns(self) -> list[str]:
        return [column.name for column in fields(self.row_type) if column.name != "job_class"]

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

    def to_json(self) -> str:
        return json.dumps(self.to_dict(), indent=2, allow_nan=False, default=_as_json) + "\n"

    def to_csv(self) -> str:
        return csv_text(self.columns, self._records())

    def to_frame(self) -> "pandas.DataFrame":
        import pandas

        frame = pandas.DataFrame(self._records(), columns=self.columns)
        numbers = [column.name for column in fields(self.row_type) if column.type == float | None]
        return frame.astype(dict.fromkeys(numbers, float))

    def __repr__(self) -> str:
        return "\n".join([self.to_frame().to_string(index=False), *self.notes])

    def _repr_html_(self) -> str:
        """The rows as a table in a notebook, less the columns that are empty."""
        records = self._records()
        columns = [c for c in self.columns if any(record[c] is not None for record in records)]
        lines = [[record[column] for column in columns] for record in records[:MAX_ROWS_SHOWN]]
        notes = [*getattr(self, "failures", ()), *self.notes]
        if len(records) > len(lines):
            notes.append(f"The first {len(lines)} of {len(records):,} rows. to_frame() has all.")
        return _html_table(columns, lines, self.model.title, notes)

    def _records(self) -> list[dict[str, Any]]:
        return [row.to_dict() for row in self.rows]

    def _heading(self) -> dict[str, Any]:
        return {}


@dataclass(frozen=True, eq=False, repr=False)
class Result(Table):
    """One method's answer. `result["cpu"].mean_jobs` is a number from it."""

    method: str = ""
    kind: Kind = "approximate"
    #: By station, an object whose attributes, such as `jobs`, join that station's metrics.
    details: Mapping[str, Any] = field(default_factory=dict)

    @property
    def stations(self) -> list[str]:
        return list(dict.fromkeys(row.station for row in self.rows))

    @cached_property
    def by_key(self) -> Mapping[RowKey, Row]:
        """Each row under its `key`."""
        return {row.key: row for row in self.rows}

    def __getitem__(self, station: str) -> StationResult:
        rows = [row for row in self.rows if row.station == station]
        if not rows:
            raise KeyError(f"There is no station {station}. {suggestion(station, self.stations)}")
        return StationResult(rows, self.details.get(station), self.kind in ("simulation", "bound"))

    def __iter__(self) -> Iterator[str]:
        return iter(self.stations)

    def _heading(self) -> dict[str, Any]:
        return {"method": self.method, "kind": self.kind}


def rows_from(method: str, metrics: Mapping[str, Metrics]) -> tuple[Row, ...]:
    """Rows for `{station: {metric: value}}`, in the standard order. An Estimate brings its ends."""
    order = {metric: place for place, metric in enumerate(METRICS)}
    return tuple(
        Row(method, station, metric, v, getattr(v, "low", None), getattr(v, "high", None))
        for station, values in metrics.items()
        for metric, v in sorted(values.items(), key=lambda item: order.get(item[0], len(order)))
    )


def defined(value: float | None) -> float | None:
    """A plain float, or None in place of NaN and infinity."""
    return float(value) if value is not None and math.isfinite(value) else None


def ratio(part: float, whole: float) -> float | None:
    """`part / whole`, which is undefined when there is no whole."""
    return part / whole if whole > 0 else None


def _as_json(value: Any) -> Any:
    """NumPy's numbers as Python's, and a sampler as its description."""
    return value.tolist() if hasattr(value, "tolist") else repr(value)


def csv_text(columns: list[str], records: list[dict[str, Any]]) -> str:
    """CSV in which no text can be taken for a formula by a spreadsheet."""

    def cell(value: Any) -> Any:
        risky = isinstance(value, str) and value.lstrip(" ").startswith(tuple("=+-@\t\r\n"))
        return f"'{value}" if risky else value

    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(cell, columns))
    writer.writerows([cell(record[column]) for column in columns] for record in records)
    return text.getvalue()


def _html_table(
    headings: Sequence[str],
    lines: Iterable[Sequence[Any]],
    title: str | None = None,
    notes: Iterable[str] = (),
) -> str:
    def tagged(tag: str, value: Any) -> str:
        text = "" if value is None else number(value) if isinstance(value, float) else str(value)
        return f"<{tag}>{html.escape(text)}</{tag}>"

    def line(tag: str, cells: Sequence[Any]) -> str:
        return f"<tr>{''.join(tagged(tag, cell) for cell in cells)}</tr>"

    return (  # The classes keep MathJax from reading a user's $ as mathematics.
        '<div class="tex2jax_ignore mathjax_ignore"><table>'
        f"{tagged('caption', title) if title else ''}<thead>{line('th', headings)}</thead>"
        f"<tbody>{''.join(line('td', cells) for cells in lines)}</tbody></table>"
        f"{''.join(tagged('p', note) for note in notes)}</div>"
    )
