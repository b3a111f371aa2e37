"""A network node by node and class by class, as JMT has it, and from that a scenario's table."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

from scenarios.jmt.distributions import NO_TIME, Table
from scenarios.model.visits import VisitKey

#: The key of the route that leaves the network.
OUT = VisitKey("")


@dataclass
class Step:
    """One class at one node: its keys, and the probability of each next node and class.

    With `dispatch` among its keys, the routes are those to choose among.
    """

    keys: Table = field(default_factory=dict)
    routes: dict[VisitKey, float] = field(default_factory=dict)


@dataclass
class Graph:
    """Each of the first four has the keys of a node that hold for every class, by its name.

    A node with steps that is in none of them only passes jobs on, as a router or a sink does.
    """

    sources: dict[str, Table] = field(default_factory=dict)
    stations: dict[str, Table] = field(default_factory=dict)
    forks: dict[str, Table] = field(default_factory=dict)
    joins: dict[str, Table] = field(default_factory=dict)
    regions: dict[str, Table] = field(default_factory=dict)
    classes: dict[str, Table] = field(default_factory=dict)
    parameters: dict[str, float] = field(default_factory=dict)
    steps: dict[VisitKey, Step] = field(default_factory=dict)

    def steps_at(self, node: str) -> dict[str, Step]:
        return {key.job_class or "": s for key, s in self.steps.items() if key.station == node}

    def bypass_routers(self) -> None:
        """Fold the nodes that only pass jobs on into the routes that lead to them.

        One that cannot be folded becomes a station with infinite servers that takes no time.
        """
        nodes = {*self.sources, *self.stations, *self.forks, *self.joins}
        needed = self._needed_routers()
        for key in [key for key in self.steps if key.station not in nodes]:
            if key.station in needed or not self._bypass(key):
                self.stations.setdefault(key.station, {"servers": "infinite"})
                self.steps[key].keys["service"] = NO_TIME

    def _needed_routers(self) -> set[str]:
        """Those that something names, and those that do more than a sender's routes could."""
        needed = {name for region in self.regions.values() for name in region["stations"]}
        needed |= {each["start"] for each in self.classes.values() if "start" in each}
        for key, step in self.steps.items():
            if "dispatch" in step.keys or key.station in self.forks:
                needed |= {key.station, *(target.station for target in step.routes)}
            after = [self.steps[target].keys for target in step.routes if target != OUT]
            if step.keys or any(k.get("when_full") == "block-after-service" for k in after):
                needed.add(key.station)
        return needed

    def _bypass(self, key: VisitKey) -> bool:
        """A source can neither switch a job's class nor send it straight out."""
        onward = {target: p for target, p in self.steps[key].routes.items() if target != key}
        senders = {k: step for k, step in self.steps.items() if key in step.routes and k != key}
        plain = all(target.job_class == key.job_class for target in onward)
        if not onward or not (plain or self.sources.keys().isdisjoint(k.station for k in senders)):
            return False
        total = sum(onward.values())
        for step in senders.values():
            share = step.routes.pop(key) / total
            for target, probability in onward.items():
                step.routes[target] = step.routes.get(target, 0.0) + share * probability
        del self.steps[key]
        return True

    def to_table(self) -> Table:
        """The scenario. A single open class is left unnamed, so that every solver applies."""
        named = len(self.classes) > 1 or any("start" in each for each in self.classes.values())
        sources = {}
        for name in self.sources:
            steps = self.steps_at(name)
            for job_class, step in steps.items():
                own = {"class": job_class} if named else {}
                label = name if len(steps) == 1 else f"{name} {job_class}"
                sources[label] = own | _keys(step, job_class)
        tables = {
            "parameters": self.parameters,
            "classes": self.classes if named else {},
            "sources": sources,
            "stations": {n: keys | self._by_class(n) for n, keys in self.stations.items()},
            "forks": self.forks,
            "joins": {name: keys | self._by_class(name) for name, keys in self.joins.items()},
            "regions": self.regions,
        }
        return {key: table for key, table in tables.items() if table}

    def _by_class(self, node: str) -> Table:
        """What all classes have in common, and then what each has of its own."""
        own = {name: _keys(step, name) for name, step in self.steps_at(node).items()}
        first = next(iter(own.values()), {})
        common = {k: v for k, v in first.items() if all(each.get(k) == v for each in own.values())}
        if len(self.classes) > 1:
            common.pop("initial_jobs", None)
        if "dispatch" not in common and isinstance(common.get("to"), list):
            del common["to"]
        rest = {name: {k: keys[k] for k in keys if k not in common} for name, keys in own.items()}
        rest = {name: keys for name, keys in rest.items() if keys}
        return common | ({"classes": rest} if rest else {})


def _keys(step: Step, job_class: str) -> Table:
    if "dispatch" in step.keys:
        return step.keys | {"to": [target.station for target in step.routes]}
    to: dict[str, Any] = {}
    for target, probability in step.routes.items():
        if target != OUT:
            to.setdefault(target.station, {})[target.job_class] = float(f"{probability:.15g}")
    to = {name: s[job_class] if list(s) == [job_class] else s for name, s in to.items()}
    if list(to.values()) == [1.0]:
        return step.keys | {"to": next(iter(to))}
    return step.keys | ({"to": to} if to else {})


def unused_name(name: str, taken: Iterable[str]) -> str:
    """`name`, with as many primes after it as make it new."""
    taken = {"system", "", *(each.strip().casefold() for each in taken)}
    while name.strip().casefold() in taken:
        name += "'"
    return name
