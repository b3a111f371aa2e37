"""The outcome of a sweep: one tidy table, with a column for each varied name."""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any, ClassVar, Self

from analytic.auto.atlas_ranks import with_arguments
from analytic.load.approximation import STABILITY_UNKNOWN
from scenarios.errors import ScenarioError
from scenarios.model.scenario import SYSTEM, Scenario
from scenarios.results.formatting import number
from scenarios.results.records import Record
from scenarios.results.table import Row, RowKey, Table
from sim.simulate import SIMULATION
from validation.compare.methods import AUTO
from validation.compare.result import headline
from validation.compare.verdicts import ComparedRow
from validation.sweep.grid import Point
from validation.sweep.point import PointResult, Status

MAX_NOTES = 20
_NUMBER = re.compile(r"(?<!\w)\d[\d.,]*(e[-+]\d+)?")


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
        record = super().to_dict()
        return {_column(name): value for name, value in record.pop("point").items()} | record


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
        for record in records:
            record["point"] = {name: record.pop(_column(name)) for name in run["varied"]}
        return super().from_saved(model, records, notes, run)

    @property
    def columns(self) -> list[str]:
        return [*map(_column, self.varied), *(name for name in super().columns if name != "point")]

    def headline(self, metrics: Sequence[str] = ()) -> list[RowKey]:
        """The keys of the rows to look at first; or those of the named `metrics`.

        They are taken from the first and last points, as the structure may differ between them.
        """
        ends = [row.point for row in self.rows if row.status != "invalid"]
        try:
            models = [self.model.set(point) for point in ends[:1] + ends[-1:]]
        except ScenarioError:  # A saved scenario has its parameters worked out.
            models = [self.model]
        keys = [key for model in models for key in headline(model, self.rows, metrics)]
        everything = [] if metrics else [row.key for row in self.rows]
        return list(dict.fromkeys(keys or everything))

    def shown(self, metrics: Sequence[str] = ()) -> list[tuple[str, str]]:
        """The `headline` as (station, metric) pairs."""
        return [(key.station, key.metric) for key in self.headline(metrics)]

    def has_errors(self, pair: tuple[str, str] | RowKey) -> bool:
        """Whether anything was set against a reference in this (station, metric)."""
        key = RowKey(*pair)
        rows = (row for row in self.rows if row.key == key)
        return any(row.error is not None and row.method != row.reference_method for row in rows)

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


def assembled(
    model: Scenario,
    varied: Mapping[str, Sequence[Any]],
    found: Sequence[tuple[Point, PointResult]],
    run: Mapping[str, Any],
    notes: Sequence[str] = (),
) -> Sweep:
    """A gap gets a marked row for each headline metric, so that no curve skips it unseen."""
    methods: dict[str, dict[str, Any]] = {}
    for _, answer in found:
        for name, about in answer.methods.items():
            methods.setdefault(name, {"kind": about["kind"], "seconds": 0.0})
            methods[name]["seconds"] += about["seconds"] or 0.0
    answered = [row for _, answer in found for row in answer.rows]
    fallback = [row.key for row in answered[:1]]
    first = [RowKey(station, "mean_jobs") for station in model.station_names[:1]]
    keys = headline(model, answered) or fallback or first or [RowKey(SYSTEM, "unavailability")]
    rows = [row for each in found for row in _rows(*each, list(methods) or [AUTO], keys)]

    simulations = [answer.run for _, answer in found if answer.run]
    if simulations:
        run = {
            **run,
            "engine": simulations[0]["engine"],
            "events": sum(each["events"] for each in simulations),
            "converged": all(each["converged"] for each in simulations),
            "stopped_by": next((s["stopped_by"] for s in simulations if s["stopped_by"]), None),
            "second_runs": [{"point": point, **record} for point, record in _second_runs(found)],
        }
    failures = [f"At {label(p)}, {text}" for p, answer in found for text in answer.failures]
    every_note = (*notes, *_gap_notes(found), *_second_run_notes(found), *_method_notes(found))
    return Sweep(model, tuple(rows), every_note, run, varied, methods, tuple(failures))


def written(value: Any) -> str:
    return number(value) if isinstance(value, float) else str(value)


def label(point: Point) -> str:
    return ", ".join(f"{name} = {written(value)}" for name, value in point.items())


def _column(name: str) -> str:
    return f"parameters.{name}" if name in _OWN_COLUMNS else name


def _rows(
    point: Point, answer: PointResult, methods: list[str], keys: list[RowKey]
) -> Iterator[SweepRow]:
    for row in answer.rows:
        if row.method == SIMULATION and not answer.run["converged"]:
            note = answer.methods[SIMULATION]["notes"][0]
            yield SweepRow(**vars(row), status="not converged", note=note, point=point)
        elif answer.methods.get(row.method, {}).get("stability_unknown"):
            yield SweepRow(**vars(row), note=STABILITY_UNKNOWN, point=point)
        else:
            yield SweepRow(**vars(row), point=point)
    for gap in answer.gaps:
        for method in [gap.method] if gap.method else methods:
            for key in keys:
                blank = Row(method, key.station, key.metric, None, job_class=key.job_class)
                yield SweepRow(**vars(blank), status=gap.status, note=gap.reason, point=point)


def _gap_notes(found: Sequence[tuple[Point, PointResult]]) -> Iterator[str]:
    gaps: dict[tuple[str | None, str], list[tuple[Point, str]]] = defaultdict(list)
    for point, answer in found:
        for gap in answer.gaps:
            gaps[gap.method, gap.status].append((point, gap.reason))
        if not answer.run.get("converged", True):
            reason = answer.methods[SIMULATION]["notes"][0].removeprefix("Not converged: ")
            gaps[SIMULATION, "not converged"].append((point, reason))
    for (method, status), cases in gaps.items():
        (point, reason), whose = cases[0], f" ({method})" if method else ""
        count = f"{len(cases):,} of {len(found):,} points"
        yield f"{status.capitalize()} at {count}{whose}. At {label(point)}: {reason}"


def _second_runs(found: Sequence[tuple[Point, PointResult]]) -> list[tuple[Point, dict[str, Any]]]:
    return [(point, each.run["second_run"]) for point, each in found if "second_run" in each.run]


def _second_run_notes(found: Sequence[tuple[Point, PointResult]]) -> Iterator[str]:
    """A dispute that was left undecided is told with the points that did not converge."""
    for outcome in "confirmed", "not confirmed":
        cases = [case for case in _second_runs(found) if case[1]["outcome"] == outcome]
        for point, record in cases[:1]:
            yield f"At {_one_of(point, len(cases))}: {record['note']}"


def _one_of(point: Point, count: int) -> str:
    return label(point) + (f" (and the like at {count - 1:,} more)" if count > 1 else "")


def _method_notes(found: Sequence[tuple[Point, PointResult]]) -> Iterator[str]:
    """Notes that differ only in their numbers are given once, the commonest first."""
    alike: dict[str, list[tuple[Point, str]]] = defaultdict(list)
    for point, answer in found:
        notes = [note for about in answer.methods.values() for note in about["notes"]]
        told = [answer.run.get("second_run", {}).get("note")]
        if not answer.run.get("converged", True):
            told.append(answer.methods[SIMULATION]["notes"][0])
        for form, note in {_NUMBER.sub("", note): note for note in notes}.items():
            if note not in told:
                alike[form].append((point, note))
    answered = sum(bool(answer.rows) for _, answer in found)
    for cases in sorted(alike.values(), key=len, reverse=True)[:MAX_NOTES]:
        point, note = cases[0]
        everywhere = len(cases) == answered and all(other == note for _, other in cases)
        note = with_arguments(note, sets=(f"{name}={value}" for name, value in point.items()))
        yield note if everywhere else f"At {_one_of(point, len(cases))}: {note}"
    if len(alike) > MAX_NOTES:
        yield f"{len(alike) - MAX_NOTES:,} rarer notes are left out. `solve` gives a point's own."
