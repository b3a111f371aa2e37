"""The outcome of setting methods against each other."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar

from scenarios.errors import suggestion
from scenarios.model.network import Network
from scenarios.model.scenario import SYSTEM, Scenario
from scenarios.results.table import Result, Row, RowKey, Table
from validation.compare.verdicts import ComparedRow

_FATES = ("loss_probability", "kill_probability", "abandon_probability")


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Table):
    """Every method's rows with their errors. `comparison["spectral"]` is that method's result."""

    row_type: ClassVar[type[Row]] = ComparedRow

    rows: tuple[ComparedRow, ...]
    #: The method that errors are taken from: an exact one if any applies, else the simulation.
    reference: str = ""
    #: For each method: its kind, seconds, verdict, evidence and, by station, the `distance`
    #: between its queue-length distribution and the reference's, and the `response_distance`.
    methods: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    #: The methods that gave no answer, each with the reason.
    skipped: Mapping[str, str] = field(default_factory=dict)
    #: Why the comparison failed: an exact method was refuted, or `max_error` was exceeded.
    failures: tuple[str, ...] = ()
    results: Mapping[str, Result] = field(default_factory=dict)

    @property
    def passed(self) -> bool:
        return not self.failures

    def __getitem__(self, method: str) -> Result:
        if method not in self.results:
            raise KeyError(f"There is no result for {method}. {suggestion(method, self.results)}")
        return self.results[method]

    def _heading(self) -> dict[str, Any]:
        return {
            "kind": "comparison",
            "reference": self.reference,
            "passed": self.passed,
            "failures": list(self.failures),
            "methods": dict(self.methods),
            "skipped": dict(self.skipped),
        }


def headline(model: Scenario, rows: Sequence[Row], metrics: Sequence[str] = ()) -> list[RowKey]:
    """The keys of the rows that people look at first; or those of the named `metrics`."""
    present = dict.fromkeys(row.key for row in rows)
    several = len(model.station_names) > 1

    def wanted(key: RowKey) -> bool:
        station, metric = key.station, key.metric
        if metric in model.constants_from_start(station) or (
            station == SYSTEM and repeats_its_station(model)
        ):
            return False
        if metrics:
            return metric in metrics or "all" in metrics
        if station == SYSTEM:
            return metric in ("mean_response", "unavailability", *_FATES)
        times = () if several else ("mean_response", "response_p95", *_FATES)
        return metric in ("mean_jobs", "mean_working", *times)

    order = {name: position for position, name in enumerate([*model.station_names, SYSTEM])}
    return sorted(filter(wanted, present), key=lambda key: order.get(key.station, len(order)))


def repeats_its_station(model: Scenario) -> bool:
    """Whether the rows under `system` say nothing that the one station's do not."""
    if not isinstance(model, Network) or len(model.stations) != 1:
        return False
    (station,) = model.stations.values()
    return not station.successors
