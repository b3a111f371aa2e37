"""What a plan must achieve, such as `response_p95 <= 2`."""

import operator
import re
from typing import NamedTuple

from scenarios.errors import UsageError
from scenarios.model.network import Network
from scenarios.model.scenario import SYSTEM, Scenario
from scenarios.model.terminals import TERMINALS
from scenarios.results.formatting import number
from scenarios.results.selection import is_only_of_stations, require_one_metric, selector_of
from scenarios.results.table import RowKey, percentile_of
from validation.compare.headline import repeats_its_station
from validation.sweep.grid import number_in

_RELATIONS = {"<=": operator.le, "<": operator.lt, ">=": operator.ge, ">": operator.gt}
_FORM = re.compile(r"\s*(.*\w)\s*(<=|>=|<|>)\s*([^<>=]+?)\s*(%?)\s*")
_CONGESTION = ("mean_jobs", "mean_response", "mean_wait", "mean_waiting", "mean_retrying", "p_wait")
_OF_TERMINALS = ("mean_working", "mean_thinking", "utilization")


class Target(NamedTuple):
    station: str
    metric: str
    relation: str
    limit: float
    job_class: str | None = None

    @property
    def key(self) -> RowKey:
        return RowKey(self.station, self.metric, self.job_class)

    @property
    def is_ceiling(self) -> bool:
        return self.relation.startswith("<")

    @property
    def limits_congestion(self) -> bool:
        """Whether it is sure to be missed as a station nears overload."""
        return self.is_ceiling and (self.metric in _CONGESTION or bool(percentile_of(self.metric)))

    def met_by(self, value: float) -> bool:
        return bool(_RELATIONS[self.relation](value, self.limit))

    def gap(self, value: float) -> float:
        """By what share of the limit the value misses it; negative if it is met."""
        return (value - self.limit) * (1 if self.is_ceiling else -1) / (abs(self.limit) or 1.0)

    def __str__(self) -> str:
        return f"{self.key.where}.{self.metric} {self.relation} {number(self.limit)}"


def targets_in(text: str, model: Scenario) -> list[Target]:
    """With no station named, a target is for the whole system if it can be, else for each one."""
    form = _FORM.fullmatch(text.replace("≤", "<=").replace("≥", ">="))
    if not form:
        raise UsageError(f'--target {text}: write it in quotes, as in "response_p95 <= 2".')
    name, relation, amount, per_cent = form.groups()
    metric, station, job_class = selector = selector_of(name, model)
    require_one_metric(selector)
    try:
        limit = number_in(amount) / (100 if per_cent else 1)
    except ValueError as error:
        raise UsageError(f"--target {text}: {error}") from None
    stations = [station] if station else _stations_for(metric, job_class, model)
    return [Target(each, metric, relation, limit, job_class) for each in stations]


def _stations_for(metric: str, job_class: str | None, model: Scenario) -> list[str]:
    if not isinstance(model, Network):
        if TERMINALS in model.station_names and metric in _OF_TERMINALS:
            return [TERMINALS]
        return [SYSTEM] if metric == "unavailability" else model.station_names[-1:] or [SYSTEM]
    rows = model.visits.rows
    in_system = (SYSTEM, job_class) in rows and not (
        is_only_of_stations(metric)
        or repeats_its_station(model)
        or (model.closed and not model.classes)
    )
    if in_system:
        return [SYSTEM]
    visited = (name for name in model.station_names if model.visits.at(name))
    return [name for name in visited if (name, job_class) in rows]
