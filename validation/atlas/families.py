"""The families of networks: the ranges that each one's parameters are drawn from."""

import zlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from scenarios.errors import UsageError, suggestion
from scenarios.model.network import Network
from scenarios.names import find
from validation.atlas import class_recipes, recipes

Range = tuple[float, float]


class Parameter(NamedTuple):
    """`usual` is the range in a family that names none, and `allowed` what users may set."""

    usual: Range
    allowed: Range
    whole: bool = False


LINE_PARAMETERS = {
    "stations": Parameter((2, 5), (1, 200), whole=True),
    "load": Parameter((0.3, 0.8), (0.01, 0.99)),
    "feedback": Parameter((0, 0), (0, 0.99)),
    "batch": Parameter((1, 1), (1, 100)),
    "slowness": Parameter((0, 0), (0, 1e6)),
    "scv": Parameter((1, 1), (0.01, 100)),
    "servers": Parameter((2, 2), (1, 200), whole=True),
    "buffer": Parameter((0, 0), (0, 10_000), whole=True),
    "bursts": Parameter((0, 0), (0, 1e6)),
    "kills": Parameter((0, 0), (0, 10)),
}
#: Only the families with classes have these.
CLASS_PARAMETERS = {
    "classes": Parameter((2, 3), (1, 20), whole=True),
    "spread": Parameter((1.5, 10), (1, 1000)),
    "population": Parameter((4, 40), (1, 100_000), whole=True),
}
PARAMETERS = LINE_PARAMETERS | CLASS_PARAMETERS

#: A Kronecker sequence: these steps, modulo 1, cover the ranges evenly however few are taken.
_STRIDES = np.sqrt([2, 3, 5, 7, 11, 13, 17, 19, 23, 29, 31, 37, 41])


@dataclass(frozen=True)
class Family:
    name: str
    ranges: Mapping[str, Range]
    recipe: Callable[[recipes.Values, np.random.Generator], recipes.Table]
    #: The relative half-width wanted at each station of a simulated reference, and its longest run.
    precision: float
    completions: int

    def network(self, seed: int, number: int) -> Network:
        """It depends on nothing else, so a longer atlas begins with the networks of a shorter."""
        offsets = np.random.default_rng(self.seeds(seed, 0)).random(len(_STRIDES))
        fractions = (offsets + number * _STRIDES) % 1
        values = {
            name: _at(fraction, self.ranges[name], parameter.whole)
            for (name, parameter), fraction in zip(PARAMETERS.items(), fractions, strict=True)
            if name in self.ranges
        }
        table = self.recipe(values, np.random.default_rng(self.seeds(seed, number)))
        return Network.from_dict({"title": f"{self.name} {number}, seed {seed}", **table}, {})

    def seeds(self, seed: int, number: int) -> np.random.SeedSequence:
        return np.random.SeedSequence(seed, spawn_key=(zlib.crc32(self.name.encode()), number))


def _line(name: str, completions: int = 12_000_000, **ranges: Range) -> Family:
    usual = {key: parameter.usual for key, parameter in LINE_PARAMETERS.items()}
    return Family(name, usual | ranges, recipes.line, 0.02, completions)


def _classes(name: str, disciplines: Sequence[str], *, closed: bool, **ranges: Range) -> Family:
    usual = {key: PARAMETERS[key].usual for key in ("servers", "load", "classes", "spread")}
    usual["stations"] = (2, 4)
    if closed:
        usual |= {"population": PARAMETERS["population"].usual, "stations": (1, 3)}
    recipe = partial(class_recipes.closed if closed else class_recipes.open_, disciplines)
    return Family(name, usual | ranges, recipe, 0.02, 12_000_000)


_LOOPS, _SLOW = (0.2, 0.7), (4, 40)
_PRIORITIES = "priority", "priority-preemptive"

FAMILIES = {
    family.name: family
    for family in (
        # Its repairs last for hundreds of services, so each digit costs a hundred times as much.
        Family("chakka", {"stations": (3, 15)}, recipes.chakka, 0.06, 50_000_000),
        _line("quick-repairs", slowness=(0.2, 4), feedback=(0, 0.5)),
        _line("slow-repairs", slowness=_SLOW),
        _line("repair-loops", slowness=_SLOW, feedback=_LOOPS),
        _line("heavy-repairs", 24_000_000, slowness=(1, 10), load=(0.8, 0.9), feedback=(0, 0.3)),
        _line("long-repairs", slowness=_SLOW, stations=(6, 15)),
        _line("small-batches", batch=(1.2, 3)),
        _line("large-batches", batch=(3, 10)),
        _line("batch-loops", batch=(1.5, 5), feedback=_LOOPS),
        _line("batch-repairs", batch=(1.5, 5), slowness=(2, 20)),
        _line("bursts", bursts=(2, 50), feedback=(0, 0.5)),
        _line("bursts-kills", batch=(1.2, 3), bursts=(2, 30), kills=(0.02, 0.2)),
        _line("finite-buffers", buffer=(2, 20), load=(0.5, 0.99), feedback=(0, 0.5)),
        _line("steady-times", scv=(0.05, 0.9), stations=(3, 8), feedback=(0, 0.5)),
        _line("variable-times", scv=(1.2, 6), stations=(3, 8), feedback=(0, 0.5)),
        _line("one-general", scv=(0.2, 6), stations=(1, 1), servers=(2, 4)),
        _line("one-pool", slowness=(0.2, 200), stations=(1, 1), servers=(2, 40)),
        _line(
            "heavy-pool", slowness=(0.2, 200), stations=(1, 1), servers=(2, 40), load=(0.8, 0.99)
        ),
        _classes("closed-classes", ["ps"], closed=True, servers=(1, 16), population=(4, 100)),
        _classes("closed-priorities", _PRIORITIES, closed=True),
        _classes("closed-fcfs", ["fcfs"], closed=True),
        _classes("open-priorities", _PRIORITIES, closed=False),
        _classes("open-fcfs", ["fcfs"], closed=False),
    )
}


def chosen(names: Sequence[str], settings: Mapping[str, Any]) -> list[Family]:
    """The families of these names, or else all that have the parameters in `settings`."""
    ranges = dict(_range(name, value) for name, value in settings.items())
    families = [FAMILIES[known] for known in dict.fromkeys(map(_family_name, names))]
    families = families or [f for f in FAMILIES.values() if ranges.keys() <= f.ranges.keys()]
    return [_with(family, ranges) for family in families]


def _family_name(name: str) -> str:
    if known := find(str(name), FAMILIES):
        return known
    raise UsageError(f"There is no family {name}. {suggestion(str(name), FAMILIES)}")


def _range(name: str, value: Any) -> tuple[str, Range]:
    """From a number, a pair, or text such as "0.8:0.9"."""
    if not (known := find(name, PARAMETERS)):
        raise UsageError(f"The families have no parameter {name}. {suggestion(name, PARAMETERS)}")
    _, (least, most), whole = PARAMETERS[known]
    ends = [value] * 2 if isinstance(value, Real) else value
    try:
        low, high = map(float, ends.split(":") if isinstance(ends, str) else ends)
        valid = least <= low <= high <= most and not (whole and (low % 1 or high % 1))
    except (TypeError, ValueError):
        valid = False
    if not valid or isinstance(value, bool):
        kind = "whole number" if whole else "number"
        raise UsageError(
            f"{name} = {value}: must be a {kind} from {least:g} to {most:g}, "
            "or a range LOW:HIGH of them."
        )
    return known, (low, high)


def _with(family: Family, ranges: Mapping[str, Range]) -> Family:
    for name in ranges.keys() - family.ranges.keys():
        raise UsageError(
            f"The family {family.name} has no parameter {name}, only {', '.join(family.ranges)}. "
            "Choose another family."
        )
    ranges = {**family.ranges, **ranges}
    if family.recipe is recipes.chakka:
        if ranges["stations"][0] < 2:
            raise UsageError("The family chakka needs two or more stations. Choose another.")
    elif ranges.get("scv", (1, 1)) != (1, 1) and (ranges["batch"][1] > 1 or ranges["bursts"][1]):
        raise UsageError(
            f"In {family.name}, an scv other than 1 cannot go with batches or bursts. "
            "Choose the families with --family."
        )
    return replace(family, ranges=ranges)


def _at(fraction: float, span: Range, whole: bool) -> float:
    """Even on a logarithmic scale if the range spans a factor of four, and otherwise even."""
    low, high = span[0], span[1] + 1 if whole else span[1]
    logarithmic = 0 < 4 * low <= high
    value = low * (high / low) ** fraction if logarithmic else low + fraction * (high - low)
    return int(value) if whole else float(value)
