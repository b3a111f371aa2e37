"""What a plan must achieve, such as `response_p95 <= 2`."""

import operator
import re
from typing import NamedTuple

from scenarios.errors import UsageError, require_known
from scenarios.model.network import Network
from scenarios.model.scenario import SYSTEM, Scenario
from scenarios.model.terminals import TERMINALS
from scenarios.names import find
from scenarios.results.formatting import number
from scenarios.results.table import METRICS, RESPONSE_PERCENTILES, RowKey
from validation.compare.result import repeats_its_station
from validation.sweep.grid import number_in

_RELATIONS = {"<=": operator.le, "<": operator.lt, ">=": operator.ge, ">": operator.gt}
_FORM = re.compile(r"\s*(?:(.+)\.)?(\w+)\s*(<=|>=|<|>)\s*([^<>=]+?)\s*(%?)\s*")
#: These grow without end as a station nears overload.
CONGESTION = ("mean_jobs", "jobs_p95", "mean_response", "mean_wait", *RESPONSE_PERCENTILES)
_ONLY_AT_STATIONS = ("jobs_p95", "p_empty", "p_full", "utilization", "availability")


class Target(NamedTuple):
    station: str
    metric: str
    relation: str
    limit: float

    @property
    def key(self) -> RowKey:
        return RowKey(self.station, self.metric)

    @property
    def is_ceiling(self) -> bool:
        return self.relation.startswith("<")

    def met_by(self, value: float) -> bool:
        return bool(_RELATIONS[self.relation](value, self.limit))

    def gap(self, value: float) -> float:
        """By what share of the limit the value misses it; negative if it is met."""
        return (value - self.limit) * (1 if self.is_ceiling else -1) / (abs(self.limit) or 1.0)

    def __str__(self) -> str:
        return f"{self.station}.{self.metric} {self.relation} {number(self.limit)}"


def targets_in(text: str, model: Scenario) -> list[Target]:
    """With no station named, a target is for the whole system if it can be, else for each one."""
    form = _FORM.fullmatch(text.replace("≤", "<=").replace("≥", ">="))
    if not form:
        raise UsageError(f'--target {text}: write it in quotes, as in "response_p95 <= 2".')
    station, written, relation, amount, per_cent = form.groups()
    metric = find(written, METRICS) or written
    require_known("metric", metric, METRICS)
    try:
        limit = number_in(amount) / (100 if per_cent else 1)
    except ValueError as error:
        raise UsageError(f"--target {text}: {error}") from None
    if station is None:
        return [Target(name, metric, relation, limit) for name in _stations_for(metric, model)]
    known = [*model.station_names, SYSTEM]
    name = find(station, known) or station
    require_known("station", name, known)
    return [Target(name, metric, relation, limit)]


def _stations_for(metric: str, model: Scenario) -> list[str]:
    if not isinstance(model, Network):
        special = {"unavailability": [SYSTEM], "mean_working": [TERMINALS]}
        return special.get(metric) or model.station_names[:1] or [SYSTEM]
    each = metric in _ONLY_AT_STATIONS or repeats_its_station(model) or model.closed
    return model.station_names if each else [SYSTEM]
