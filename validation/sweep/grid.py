"""The values that a sweep takes, and the model at each combination of them."""

import math
import tomllib
from collections.abc import Iterable, Mapping
from itertools import product
from typing import Any

import numpy as np

from scenarios import arithmetic
from scenarios.errors import ScenarioError, UsageError
from scenarios.model.part import as_written
from scenarios.model.scenario import Scenario

MAX_POINTS = 100_000
_FORMS = "Write a list (4,5,6), start:stop:count (1:6.5:12), or start:stop:count:log."

#: The value of each varied name.
Point = Mapping[str, Any]


def parse_vary(texts: Iterable[str]) -> dict[str, str]:
    """Each NAME=VALUES of the command line."""
    varied = {}
    for text in texts:
        name, _, values = (part.strip() for part in text.partition("="))
        if not (name and values):
            raise UsageError(f"--vary {text}: write NAME=VALUES, such as arrival_rate=1:6.5:12.")
        if name in varied:
            raise UsageError(f"{name} is varied twice. Put all its values in one --vary.")
        varied[name] = values
    return varied


def axes_of(vary: Mapping[str, Any]) -> dict[str, list[Any]]:
    """Each name's values, without repeats, from a sequence or from the command line's notation."""
    if not isinstance(vary, Mapping) or not vary:
        raise UsageError("Nothing is varied. Name something, as in --vary arrival_rate=1:6.5:12.")
    axes = {}
    for name, given in vary.items():
        try:
            values = _parsed(given) if isinstance(given, str) else _listed(given)
        except ValueError as error:
            raise UsageError(f"--vary {name}={given}: {error}") from None
        axes[name] = list({repr(_plainest(value)): value for value in values}.values())
    if (count := math.prod(map(len, axes.values()))) > MAX_POINTS:
        raise UsageError(f"That is {count:,} points, over the limit of {MAX_POINTS:,}. Ask fewer.")
    return axes


def first_values(vary: Mapping[str, Any]) -> Point:
    return {name: values[0] for name, values in axes_of(vary).items()}


def points_of(axes: Mapping[str, list[Any]]) -> list[Point]:
    """Every combination, curve by curve: the first name changes fastest."""
    names = list(axes)
    combinations = product(*(axes[name] for name in reversed(names)))
    return [dict(zip(names, reversed(values), strict=True)) for values in combinations]


def key_of(point: Point) -> str:
    return repr(sorted((name, _plainest(value)) for name, value in point.items()))


def models_at(model: Scenario, points: list[Point]) -> list[Scenario | ScenarioError]:
    """The model at each point, or its faults. A value that suits no point is a mistake."""
    built: list[Scenario | ScenarioError] = []
    faults: dict[str, ScenarioError] = {}
    sound: set[str] = set()
    for point in points:
        keys = [key_of({name: value}) for name, value in point.items()]
        try:
            built.append(model.set(point))
            sound.update(keys)
        except ScenarioError as error:
            built.append(error)
            faults = dict.fromkeys(keys, error) | faults
    for key, first in faults.items():
        if key not in sound:
            raise first
    return built


def number_in(text: str) -> float:
    def no_names(name: str) -> float:
        raise ValueError(name)

    try:
        return arithmetic.evaluate(text.strip(), no_names)
    except ValueError:
        raise ValueError(f"{text.strip() or 'a gap'} is not a number.") from None


def _parsed(text: str) -> list[Any]:
    if ":" in text and not any(mark in text for mark in "\"'{["):
        try:
            return _range(text)
        except ValueError as error:
            raise ValueError(f"{error} {_FORMS}") from None
    try:
        return _listed(tomllib.loads(f"values = [{text}]")["values"])
    except (tomllib.TOMLDecodeError, RecursionError):
        return _listed(_word_or_number(item.strip()) for item in text.split(",") if item.strip())


def _listed(values: Any) -> list[Any]:
    is_many = isinstance(values, Iterable) and not isinstance(values, Mapping)
    listed = [as_written(value) for value in (values if is_many else [values])]
    if not listed:
        raise ValueError(f"there are no values. {_FORMS}")
    return ["inf" if value == math.inf else value for value in listed]


def _word_or_number(text: str) -> Any:
    try:
        return _plainest(number_in(text))
    except ValueError:
        return text


def _range(text: str) -> list[Any]:
    parts = [part for part in text.split(":") if part.strip().lower() != "log"]
    logarithmic = len(parts) <= text.count(":")
    if len(parts) not in (2, 3):
        raise ValueError("this is not a range.")
    start, stop, *rest = map(number_in, parts)
    if not rest and (logarithmic or not (start.is_integer() and stop.is_integer())):
        raise ValueError("the count is missing.")
    count = rest[0] if rest else abs(stop - start) + 1
    if not (count.is_integer() and (1 if start == stop else 2) <= count <= MAX_POINTS):
        raise ValueError(f"the count must be a whole number from 2 to {MAX_POINTS:,}.")
    if logarithmic and min(start, stop) <= 0:
        raise ValueError("a logarithmic range must lie above zero.")
    spaced = np.geomspace(start, stop, int(count)) if logarithmic else None
    exact = np.linspace(start, stop, int(count)) if spaced is None else spaced
    values = [float(f"{value:.12g}") for value in exact]
    return list(map(_plainest, values)) if all(v.is_integer() for v in values) else values


def _plainest(value: Any) -> Any:
    is_whole = isinstance(value, float) and value.is_integer() and abs(value) < 1e15
    return int(value) if is_whole else value
