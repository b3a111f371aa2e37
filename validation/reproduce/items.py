"""A paper as a list of items, each of which regenerates some of its tables and figures."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

import analytic.solve
from scenarios.errors import UsageError
from scenarios.model.scenario import Scenario
from scenarios.results.table import Result
from sim.settings import Settings, whole
from validation.reproduce.charts import Chart
from validation.reproduce.entries import CONFIDENCE, Entry
from validation.simulation import Request, simulate_as_asked

MAX_EFFORT = 10_000

#: Entries, charts and notes, in the order in which they are finished.
Outputs = Iterator[Entry | Chart | str]


@dataclass(frozen=True)
class Effort:
    """The seed of everything random, and a factor on the length of every simulation."""

    seed: int = 1
    scale: float = 1.0

    def __post_init__(self) -> None:
        if not (isinstance(self.scale, Real) and 0 < float(self.scale) <= MAX_EFFORT):
            raise UsageError(f"effort = {self.scale}: must be above 0 and at most {MAX_EFFORT:,}.")
        vars(self).update(seed=whole("seed", self.seed, 0), scale=float(self.scale))

    def of(self, count: float) -> int:
        return max(round(count * self.scale), 1000)

    def simulate(self, model: Scenario, completions: float, **request: Any) -> Result:
        settings = Settings(
            confidence=CONFIDENCE, seed=self.seed, workers=1, completions=self.of(completions)
        )
        return simulate_as_asked(model, settings, Request(**request))


Maker = Callable[[Effort], Outputs]


@dataclass(frozen=True)
class Item:
    """`labels` are what it covers, such as "table-8.1" and "figure-8.7". The first names it."""

    labels: tuple[str, ...]
    title: str
    make: Maker

    @property
    def name(self) -> str:
        return self.labels[0]


@dataclass(frozen=True)
class Paper:
    """`omitted` gives the reason for each group of labels that is not regenerated."""

    key: str
    authors: str
    title: str
    items: list[Item] = field(default_factory=list)
    omitted: Mapping[tuple[str, ...], str] = field(default_factory=dict)


def item(title: str, *labels: str) -> Callable[[Maker], Item]:
    return lambda make: Item(labels, title, make)


def figures(numbers: str) -> tuple[str, ...]:
    return tuple(f"figure-{number}" for number in numbers.split())


def tables(numbers: str) -> tuple[str, ...]:
    return tuple(f"table-{number}" for number in numbers.split())


def in_words(labels: tuple[str, ...]) -> str:
    """As in "Table 8.1; figures 8.7, 8.8"."""
    numbers: dict[str, list[str]] = {}
    for kind, number in (label.split("-") for label in labels):
        numbers.setdefault(kind, []).append(number)
    text = "; ".join(f"{k}{'s' if len(n) > 1 else ''} {', '.join(n)}" for k, n in numbers.items())
    return text[0].upper() + text[1:]


def solved(model: Scenario, method: str = "spectral", **options: Any) -> Result:
    return analytic.solve.solve(model, method, percentiles=False, **options)
