"""The decision variable: the one value of a model that a plan may change."""

import math
from dataclasses import dataclass, replace
from typing import Any

from scenarios.errors import ScenarioError, UsageError, suggestion
from scenarios.model.network import Network
from scenarios.model.scenario import Scenario
from scenarios.names import find
from validation.sweep.grid import number_in

LOAD = "load"
#: The words that stand for a key of a station, a region or a class.
_SHORT_NAMES = {key: key for key in ("servers", "capacity", "copies", "population")} | {
    "crews": "breakdowns.crews"
}
#: With no range given, a search goes at most this far either side of the model's own value.
MAX_FACTOR = 1e6


@dataclass(frozen=True)
class Variable:
    model: Scenario
    name: str
    #: Whether the least value is wanted, or the most.
    least: bool
    #: The parameter or dotted path; None for a factor on the rate of every source of jobs.
    path: str | None
    #: The model's own value, or 1 if it has none.
    own: float = 1.0
    whole: bool = False
    low: float = 0.0
    high: float = MAX_FACTOR
    #: Whether the user gave `low` and `high`.
    ranged: bool = False
    #: Whether `low` stands in for zero, which steps by a factor could never leave.
    from_zero: bool = True

    def model_at(self, value: float) -> Scenario:
        return self.model.set(self.settings_at(value))

    def settings_at(self, value: float) -> dict[str, float | list[float]]:
        if self.path:
            return {self.path: value}
        return {
            path: [value * each for each in rate] if isinstance(rate, tuple) else value * rate
            for path, rate in _arrival_rates(self.model).items()
        }


def variable_of(model: Scenario, text: str, least: bool) -> Variable:
    """From NAME, or NAME=LOW:HIGH."""
    name, equals, span = (part.strip() for part in text.partition("="))
    path = _path(model, name)
    own = _own_value(model, path) if path else 1.0
    variable = Variable(model, name, least, path, own, low=own / MAX_FACTOR, high=own * MAX_FACTOR)
    try:
        variable.model_at(math.floor(own) + 0.37)
    except ScenarioError as error:
        if any(fault.wants_count for fault in error.faults):
            variable = replace(variable, whole=True, low=0, high=max(MAX_FACTOR, own))
    if not equals:
        return variable
    try:
        low, high = map(number_in, span.split(":"))
    except ValueError:
        low = high = math.nan
    if variable.whole and low <= high:
        low, high = math.ceil(low), math.floor(high)
    if not 0 <= low <= high or not high:
        raise UsageError(f"{text}: write a range as {name}=LOW:HIGH, with 0 <= LOW <= HIGH.")
    start = low if variable.whole else low or high / MAX_FACTOR
    return replace(variable, low=start, high=high, ranged=True, from_zero=not low)


def first_value(text: str | None) -> dict[str, float]:
    """A value to start from, for a model that has none of its own."""
    return {text.partition("=")[0].strip(): 1} if text else {}


def _path(model: Scenario, name: str) -> str | None:
    if parameter := find(name.removeprefix("parameters."), model.parameters):
        return parameter
    if name == LOAD:
        _arrival_rates(model)
        return None
    if not isinstance(model, Network):
        return "repair.crews" if name == "crews" else name
    owner, _, key = name.rpartition(".")
    if key not in _SHORT_NAMES or owner.startswith(("stations.", "classes.", "regions.")):
        if not owner:
            hint = suggestion(name, [*model.parameters, *_SHORT_NAMES, LOAD])
            raise UsageError(f"There is no {name} to change. {hint} A dotted path will do too.")
        return name
    if name == "population" and model.closed and not model.classes:
        starts = [each for each, station in model.stations.items() if station.initial_jobs]
        if len(starts) == 1:
            return f"stations.{starts[0]}.initial_jobs"
    table = "classes" if key == "population" else "stations"
    if key == "capacity" and owner in model.regions:
        table = "regions"
    return f"{table}.{owner or _only_owner(model, key)}.{_SHORT_NAMES[key]}"


def _only_owner(model: Network, key: str) -> str:
    """The one station, or class, that a short name can mean."""
    stations, what = model.stations, "stations"
    names = [name for name, station in stations.items() if not station.infinite] or list(stations)
    if key == "copies":
        names = [name for name, station in stations.items() if station.copies] or names
    if key == "population":
        names = [name for name, each in model.classes.items() if each.population is not None]
        what = "closed classes"
    if not names:
        raise UsageError("No class has a population. Name a parameter or a dotted path instead.")
    if len(names) > 1:
        raise UsageError(f"There are several {what}. Name one, as in {names[0]}.{key}.")
    return names[0]


def _own_value(model: Scenario, path: str) -> float:
    node: Any = model.to_dict()
    for key in ["parameters", path] if path in model.parameters else path.split("."):
        if isinstance(node, list) and key.isdecimal() and int(key) < len(node):
            node = node[int(key)]
            continue
        node = node[0] if isinstance(node, list) and len(node) == 1 else node
        node = node.get(key) if isinstance(node, dict) else None
    if isinstance(node, list | dict | str):
        raise UsageError(f"{path} is not one number. Make it depend on a parameter, and name that.")
    return float(node) if node and node > 0 else 1.0


def _arrival_rates(model: Scenario) -> dict[str, Any]:
    sources = model.sources if isinstance(model, Network) else {}
    rates = {f"sources.{name}.rate": s.rate for name, s in sources.items() if not s.kills}
    if not rates or None in rates.values():
        raise UsageError("load needs sources that each have a rate. Name a parameter instead.")
    return rates
