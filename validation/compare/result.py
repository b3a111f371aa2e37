"""The outcome of setting methods against each other."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, NamedTuple, Self

from scenarios.errors import suggestion
from scenarios.model.scenario import Scenario
from scenarios.results.records import Record
from scenarios.results.table import Estimate, Result, Row, Table
from scenarios.results.transient import OverTime, Transient
from validation.compare.verdicts import ComparedRow

PDF_DRIVEN = "pdf-driven"
#: The metrics of the rows that hold the two parts of a diagnosed error.
PARTS = ("shape_error", "independence_error")


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Table):
    """Every method's rows with their errors. `comparison["spectral"]` is that method's result.

    Attributes:
        model: The model that the methods were given.
        rows: Each method's rows, with their `reference`, `error` and `verdict`.
        notes: What the methods and the simulation had to say.
        run: The simulation's settings, and how it went.
        reference: The method that errors are taken from: an exact one if any applies, else the
            simulation.
        methods: For each method: its kind, seconds, verdict, evidence and, by station, the
            `distance` between its queue-length distribution and the reference's, and the
            `response_distance`.
        skipped: The methods that gave no answer, each with the reason.
        failures: Why it failed: an exact method was refuted, or `max_error` was exceeded.
        results: Each method's own `Result`. Asking for any other raises KeyError.
    """

    row_type: ClassVar[type[Row]] = ComparedRow

    rows: tuple[ComparedRow, ...]
    reference: str = ""
    methods: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    skipped: Mapping[str, str] = field(default_factory=dict)
    failures: tuple[str, ...] = ()
    results: Mapping[str, Result] = field(default_factory=dict)

    @classmethod
    def from_saved(
        cls, model: Scenario, records: list[Record], notes: tuple[str, ...], run: dict[str, Any]
    ) -> Self:
        comparison = super().from_saved(model, records, notes, run)
        results = {method: comparison._rebuilt(method) for method in comparison.methods}
        return replace(comparison, results=results)

    @property
    def passed(self) -> bool:
        """Whether there are no `failures`."""
        return not self.failures

    def __getitem__(self, method: str) -> Result:
        if method not in self.results:
            raise KeyError(f"There is no result for {method}. {suggestion(method, self.results)}")
        return self.results[method]

    def _conclusion(self) -> str:
        return str(self._parts((), verbose=False)[0])

    def _heading(self) -> dict[str, Any]:
        return {
            "kind": "comparison",
            "reference": self.reference,
            "passed": self.passed,
            "failures": list(self.failures),
            "methods": dict(self.methods),
            "skipped": dict(self.skipped),
        }

    @classmethod
    def _from_heading(cls, saved: dict[str, Any]) -> dict[str, Any]:
        del saved["passed"]
        own = {key: saved.pop(key) for key in ("reference", "methods", "skipped")}
        return own | {"failures": tuple(saved.pop("failures"))}

    def _rebuilt(self, method: str) -> Result:
        """One method's own result, as far as it can be told from what is saved."""
        rows = tuple(
            Row(r.method, r.station, r.metric, r.value, r.low, r.high, job_class=r.job_class)
            for r in self.rows
            if r.method == method and r.metric not in PARTS
        )
        if method == PDF_DRIVEN and "pdf_driven" in self.run:
            return Result(self.model, rows, (), self.run["pdf_driven"], method, "simulation")
        kind = self.methods[method]["kind"]
        run = self.run if kind == "simulation" else {"evidence": self.methods[method]["evidence"]}
        if "series" not in self.run:
            return Result(self.model, rows, (), run, method, kind)
        curves = {key: self.run[key] for key in ("horizon", "times")}
        curves["series"] = [each for each in self.run["series"] if each["method"] == method]
        return Transient(self.model, rows, (), {**run, **curves}, method, kind)


@dataclass(frozen=True, eq=False, repr=False)
class TransientComparison(OverTime, Comparison):
    """Its rows are averages over the horizon. `run["curves"]` judges mean_jobs over time."""


class Finding(NamedTuple):
    """The relative error in mean_jobs at one station, and its two parts."""

    station: str
    method: str
    error: Estimate
    shape: Estimate
    independence: Estimate
    #: "shape" or "independence"; None if the simulations cannot tell which is larger.
    dominant: str | None
    sentence: str
    #: None for all classes together.
    job_class: str | None = None


@dataclass(frozen=True, eq=False, repr=False)
class Diagnosis(Comparison):
    """A comparison that also splits each approximation's error at each station."""

    @property
    def findings(self) -> list[Finding]:
        def revived(part: Any) -> Any:
            return Estimate(**part) if isinstance(part, dict) else part

        saved = (each | {"job_class": each.get("class")} for each in self.run["diagnosis"])
        return [Finding(*(revived(each[key]) for key in Finding._fields)) for each in saved]
