"""Repairable components, and the condition under which the system is up (Lui 1991, ch. 3, 4)."""

import math
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Annotated, Literal, NamedTuple

from pydantic import Field

from scenarios.errors import Fault, Key, suggestion
from scenarios.model.condition import Condition, parse_condition
from scenarios.model.part import FrozenMap, Part, rule
from scenarios.model.scenario import Scenario
from scenarios.model.values import (
    Count,
    Named,
    OneOrMore,
    Probability,
    Rate,
    holding,
    one_of,
    whole,
)
from scenarios.names import find

MAX_COMPONENTS = 1000


class Spread(Part):
    """With this probability a component's own failure fails all of `to`, and goes no further."""

    probability: Probability = Field(description="the chance that a failure spreads")
    to: OneOrMore[str] = Field(description="the components that it spreads to")


class Component(Part):
    failure_rate: Rate = Field(description="the rate at which it fails, or 0")
    repair_rate: Rate | None = None
    priority: Count | None = None
    spreads: Spread | None = None


class Module(Part):
    """Components that one repair restores together, once `replace_at` of them have failed."""

    components: OneOrMore[str] = Field(description="the names of its components")
    repair_rate: Rate = Field(description="the rate at which a crew replaces it")
    priority: Count | None = None
    replace_at: Count | None = None


class CalledIn(Part):
    """Crews that work only while more than `above` components are failed."""

    above: Annotated[int, whole(0)] = Field(description="the most failures without these crews")
    crews: Count = 1


class Repair(Part):
    crews: Count | None = None
    called_in: CalledIn | None = None

    @rule
    def _crews_are_scarce(self) -> Iterator[Fault]:
        if self.called_in is not None and self.crews is None:
            yield Fault("has no effect, as no repair ever waits. Set crews.", ("called_in",))


class Failure(NamedTuple):
    """While the first of these components works, all of them fail together at this rate."""

    components: tuple[int, ...]
    rate: float


class Unit(NamedTuple):
    """What one repair restores: a component or a module. It is due once `threshold` have failed."""

    name: str
    components: tuple[int, ...]
    threshold: int
    rate: float
    priority: float


class Availability(Scenario):
    """Components fail whether or not the system is up. They are numbered in the order written.

    Priority 1 is repaired first, pre-emptively, and ties share the crews equally.

    Args:
        up: The condition for the system to be up, such as "a and at_least(2, b, c, not d)".
        components: By name, a table with a `failure_rate` and a `repair_rate`. It may have a
            `priority`, and `spreads` with a `probability` and the components that it spreads `to`.
        modules: By name, a table with the `components` that one repair restores together, and its
            `repair_rate`. It may have a `priority`, and the number of failures to `replace_at`.
        repair: A table with the number of `crews`, and any that are `called_in` `above` some number
            of failures. By default no repair waits.
        title: Shown above tables and plots.
        parameters: Named numbers, which any value may use in arithmetic, such as "0.66 * K".

    Raises:
        ScenarioError: A key or a value is wrong. `faults` lists them all.
    """

    kind: Annotated[Literal["availability"], one_of(Literal["availability"])] = "availability"
    up: str = Field(description='the condition for the system to be up, such as "a or b"')
    components: Annotated[
        Named[Component], holding(MAX_COMPONENTS, "Merge parts that are in series into one.")
    ] = Field(description="a table of components")
    modules: Named[Module] = Field(default_factory=FrozenMap)
    repair: Repair | None = None

    @property
    def station_names(self) -> list[str]:
        return []

    @cached_property
    def condition(self) -> Condition:
        return parse_condition(self.up, list(self.components), self.parameters)

    @cached_property
    def failures(self) -> list[Failure]:
        """Every way to fail that has a positive rate."""
        ways = []
        for number, component in enumerate(self.components.values()):
            rate, spread = component.failure_rate, component.spreads
            ways.append(Failure((number,), rate * (1 - spread.probability) if spread else rate))
            if spread:
                ways.append(Failure((number, *self._numbers(spread.to)), rate * spread.probability))
        return [way for way in ways if way.rate]

    @cached_property
    def fallible(self) -> frozenset[int]:
        """The components that can fail, by themselves or with another."""
        return frozenset(number for way in self.failures for number in way.components)

    @cached_property
    def units(self) -> list[Unit]:
        """Those that can fail, most urgent first."""
        units = []
        for name, module in self.modules.items():
            members = self._numbers(module.components)
            threshold, priority = module.replace_at or len(members), module.priority or math.inf
            units.append(Unit(name, members, threshold, module.repair_rate, priority))
        units += [
            Unit(name, (number,), 1, part.repair_rate or 0.0, part.priority or math.inf)
            for number, (name, part) in enumerate(self.components.items())
            if number not in self._in_modules
        ]
        live = [unit for unit in units if self.fallible.intersection(unit.components)]
        return sorted(live, key=lambda unit: unit.priority)

    @property
    def always(self) -> bool | None:
        """Whether the system is up, if it is plain that no failure makes a difference."""
        numbers = range(len(self.components))
        return self.condition.holds([None if i in self.fallible else True for i in numbers])

    def crews(self, failed: int) -> int:
        """How many crews there are while so many components are failed."""
        if not (self.repair and self.repair.crews):
            return len(self.components)
        extra = self.repair.called_in
        crews = self.repair.crews + (extra.crews if extra and failed > extra.above else 0)
        return min(crews, len(self.components))

    def _numbers(self, names: Sequence[str]) -> tuple[int, ...]:
        """Of those among the names that are known."""
        found = (find(name, self.components) for name in names)
        return tuple(dict.fromkeys(self._number_of[name] for name in found if name is not None))

    @cached_property
    def _in_modules(self) -> set[int]:
        return {i for module in self.modules.values() for i in self._numbers(module.components)}

    @cached_property
    def _number_of(self) -> dict[str, int]:
        return {name: number for number, name in enumerate(self.components)}

    @rule
    def _up_is_a_condition(self) -> Iterator[Fault]:
        try:
            parse_condition(self.up, list(self.components), self.parameters)
        except ValueError as error:
            yield Fault(str(error), ("up",))

    @rule
    def _spreads_reach_others(self) -> Iterator[Fault]:
        for number, (name, component) in enumerate(self.components.items()):
            if component.spreads:
                path = ("components", name, "spreads", "to")
                yield from self._list_faults(component.spreads.to, path)
                if number in self._numbers(component.spreads.to):
                    yield Fault(f"names {name} itself. Name only the others that fail.", path)

    @rule
    def _modules_are_apart(self) -> Iterator[Fault]:
        names, homes = list(self.components), dict[str, str]()
        for name, module in self.modules.items():
            path = ("modules", name, "components")
            yield from self._list_faults(module.components, path)
            for member in (names[number] for number in self._numbers(module.components)):
                if (home := homes.setdefault(member, name)) != name:
                    yield Fault(f"{member} is in {home} too. Keep it in one module.", path)
                for key in "repair_rate", "priority":
                    if (value := getattr(self.components[member], key)) is not None:
                        problem = (
                            f"has no effect, as the module {name} is repaired whole. Remove it."
                        )
                        yield Fault(problem, ("components", member, key), value)
            if (module.replace_at or 0) > len(module.components):
                problem = f"is more than its {len(module.components)} components. Lower it."
                yield Fault(problem, ("modules", name, "replace_at"), module.replace_at)

    @rule
    def _failures_are_repaired(self) -> Iterator[Fault]:
        parts = list(self.components.values())
        for unit in self.units:
            table = "modules" if unit.components[0] in self._in_modules else "components"
            path = (table, unit.name)
            failing = sum(parts[number].failure_rate > 0 for number in unit.components)
            if not unit.rate:
                problem = "it would never be repaired. Give a rate above zero."
                yield Fault(problem, (*path, "repair_rate"))
            if unit.threshold > 1 and failing < unit.threshold <= len(unit.components):
                yield Fault(
                    f"might never be replaced: that takes {unit.threshold} failures, and only "
                    f"{failing} of its components have a failure_rate. Lower replace_at.",
                    path,
                )

    def _list_faults(self, names: Sequence[str], path: tuple[Key, ...]) -> Iterator[Fault]:
        unknown = [name for name in names if find(name, self.components) is None]
        for name in unknown:
            hint = suggestion(name, self.components)
            yield Fault(f"there is no such component. {hint}", path, name)
        if not len(names):
            yield Fault("is empty. Name a component.", path)
        elif not unknown and len(self._numbers(names)) < len(names):
            yield Fault("names one component twice. Keep one of the two.", path)
