"""The outcome of a sweep: one tidy table, with a column for each varied name."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, fields
from typing import Any, ClassVar, Self

from scenarios.errors import ScenarioError, UsageError
from scenarios.model.scenario import Scenario
from scenarios.results.formatting import number
from scenarios.results.records import Record
from scenarios.results.table import Row, RowKey, Table
from validation.compare.headline import headline
from validation.compare.verdicts import ComparedRow
from validation.sweep.grid import Point
from validation.sweep.point import Status


@dataclass(frozen=True)
class SweepRow(ComparedRow):
    """A row at one point of a sweep, beside its reference value.

    Attributes:
        status: "ok", or what went wrong at this point, such as "overloaded".
        note: The reason for that status.
        point: The value of each varied name.
    """

    status: Status = "ok"
    note: str | None = None
    point: Point = field(default_factory=dict)

    def to_dict(self) -> Record:
        """The row as it is saved, with a key for each varied name first."""
        return _record(self, self.job_class is not None)


_OWN_COLUMNS = [each.name for each in fields(SweepRow) if each.name not in ("point", "job_class")]


@dataclass(frozen=True, eq=False, repr=False)
class Sweep(Table):
    """Every method's rows at every point. `to_frame()` has a column for each varied name.

    Attributes:
        model: The model before anything was varied.
        rows: A `SweepRow` for each metric, by each method, at each point.
        notes: Which points lack an answer, and what the methods had to say.
        run: The number of points, the time taken and the settings of any simulations.
        varied: The values of each varied name.
        methods: The kind of each method that answered, and its seconds in all.
        failures: Each case of two methods that should agree and do not.
    """

    row_type: ClassVar[type[Row]] = SweepRow

    rows: tuple[SweepRow, ...]
    varied: Mapping[str, Sequence[Any]] = field(default_factory=dict)
    methods: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    failures: tuple[str, ...] = ()

    @classmethod
    def from_saved(
        cls, model: Scenario, records: list[Record], notes: tuple[str, ...], run: dict[str, Any]
    ) -> Self:
        has_classes = bool(model.class_names)
        for record in records:
            record["point"] = {n: record.pop(_column(n, has_classes)) for n in run["varied"]}
        return super().from_saved(model, records, notes, run)

    @property
    def columns(self) -> list[str]:
        varied = (_column(name, bool(self.model.class_names)) for name in self.varied)
        return [*varied, *(name for name in super().columns if name != "point")]

    def headline(self, metrics: Sequence[str] = ()) -> list[RowKey]:
        """The keys of the rows to look at first; or those of the named `metrics`.

        They are taken from the first and last points, as the structure may differ between them.
        """
        ends = [row.point for row in self.rows if row.status != "invalid"]
        try:
            models = [self.model.set(point) for point in ends[:1] + ends[-1:]]
        except ScenarioError:  # A saved scenario has its parameters worked out.
            models = [self.model]
        keys = []
        for model in models:
            with suppress(UsageError):  # A copy that is named may be missing at one end.
                keys += headline(model, self.rows, metrics)
        everything = [] if metrics else [row.key for row in self.rows]
        return list(dict.fromkeys(keys or everything))

    def shown(self, metrics: Sequence[str] = ()) -> list[tuple[str, str]]:
        """The `headline` as (station, metric) pairs."""
        return list(dict.fromkeys((key.station, key.metric) for key in self.headline(metrics)))

    def has_errors(self, pair: tuple[str, str] | RowKey) -> bool:
        """Whether anything was set against a reference in this (station, metric)."""
        key = RowKey(*pair)
        rows = (row for row in self.rows if row.key == key)
        return any(row.error is not None and row.method != row.reference_method for row in rows)

    def _records(self) -> list[Record]:
        has_classes = bool(self.model.class_names)
        return [_record(row, has_classes) for row in self.rows]

    def _heading(self) -> dict[str, Any]:
        return {
            "kind": "sweep",
            "varied": dict(self.varied),
            "methods": dict(self.methods),
            "failures": list(self.failures),
        }

    @classmethod
    def _from_heading(cls, saved: dict[str, Any]) -> dict[str, Any]:
        own = {key: saved.pop(key) for key in ("varied", "methods")}
        return own | {"failures": tuple(saved.pop("failures"))}


def written(value: Any) -> str:
    return number(value) if isinstance(value, float) else str(value)


def label(point: Point) -> str:
    return ", ".join(f"{name} = {written(value)}" for name, value in point.items())


def _record(row: SweepRow, has_classes: bool) -> Record:
    record = Row.to_dict(row)
    return {_column(name, has_classes): v for name, v in record.pop("point").items()} | record


def _column(name: str, has_classes: bool) -> str:
    """A varied name gives way to a column that the rows have themselves."""
    taken = name in _OWN_COLUMNS or (has_classes and name == "class")
    return f"parameters.{name}" if taken else name
