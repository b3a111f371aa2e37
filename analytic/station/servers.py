"""The chain of failures, halts and repairs among a station's identical servers."""

from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any, Literal, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from analytic.linalg import Array, stationary
from scenarios.graphs import reachable
from scenarios.model.station import Station

LARGEST_DENSE = 400


class Condition(NamedTuple):
    """How many servers are not broken, and whether the station is halted."""

    working: int
    halt: Literal["", "reconfiguration", "reboot"] = ""

    @property
    def operative(self) -> int:
        return 0 if self.halt else self.working


class Change(NamedTuple):
    """A transition. With `per_busy`, its rate is for each busy server."""

    target: Condition
    rate: float
    per_busy: bool = False


class ServerChain(Protocol):
    """What a queue needs to know of its servers. `Servers` documents each member."""

    @property
    def operative(self) -> NDArray[Any]: ...

    @property
    def labels(self) -> Mapping[str, NDArray[Any]]: ...

    def rates(self, jobs: int) -> Array: ...

    def speed(self, jobs: int) -> Array: ...


class Servers:
    """The conditions that a station's servers can be in, and the rates between them."""

    def __init__(self, station: Station) -> None:
        self._count, self._rules = station.server_count, station.breakdowns
        self._known: dict[Condition, list[Change]] = {}
        found = reachable([Condition(self._count)], lambda c: [x.target for x in self._changes(c)])
        self.conditions = sorted(found, key=lambda condition: (condition.halt, condition.working))
        self.operative = np.array([condition.operative for condition in self.conditions])

    def rates(self, jobs: int) -> Array:
        """The rates between conditions while this many jobs are present."""
        steady, per_busy = self._dense
        if not self._rules.only_when_busy:
            return np.array(steady)
        return np.asarray(steady + np.minimum(self.operative, jobs)[:, None] * per_busy)

    def speed(self, jobs: int) -> Array:
        """In each condition, what a service rate is multiplied by: the number of busy servers."""
        return np.asarray(np.minimum(self.operative, jobs), dtype=float)

    @property
    def labels(self) -> dict[str, NDArray[Any]]:
        return {"halt": np.array([condition.halt for condition in self.conditions])}

    @cached_property
    def when_saturated(self) -> Array:
        """P(i servers are operative), for i from 0 to all, if there is always work."""
        size = len(self.conditions)
        weights = stationary(self.rates(self._count)) if size <= LARGEST_DENSE else self._sparse()
        return np.bincount(self.operative, weights, self._count + 1).astype(float)

    def _changes(self, condition: Condition) -> list[Change]:
        if condition not in self._known:
            self._known[condition] = [c for c in self._possible_changes(condition) if c.rate > 0]
        return self._known[condition]

    def _possible_changes(self, condition: Condition) -> Iterator[Change]:
        rules, working = self._rules, condition.working
        if condition.halt:
            rate = rules.reboot_rate if condition.halt == "reboot" else rules.reconfiguration_rate
            yield Change(Condition(working), rate or 0.0)
            return
        if working:
            per_busy = bool(rules.only_when_busy)
            failure = (rules.failure_rate or 0.0) * (1 if per_busy else working)
            if rules.coverage is None or working == 1:
                yield Change(Condition(working - 1), failure, per_busy)
            else:
                covered, uncovered = failure * rules.coverage, failure * (1 - rules.coverage)
                yield Change(Condition(working - 1, "reconfiguration"), covered, per_busy)
                yield Change(Condition(working - 1, "reboot"), uncovered, per_busy)
            yield Change(Condition(0), rules.global_failure_rate or 0.0)
        if broken := self._count - working:
            under_repair = min(broken, rules.crews or broken)
            yield Change(Condition(working + 1), under_repair * (rules.repair_rate or 0.0))
            yield Change(Condition(self._count), rules.global_repair_rate or 0.0)

    def _transitions(self) -> Iterator[tuple[int, int, Change]]:
        index = {condition: i for i, condition in enumerate(self.conditions)}
        for condition, i in index.items():
            yield from ((i, index[change.target], change) for change in self._changes(condition))

    @cached_property
    def _dense(self) -> Array:
        rates = np.zeros((2, len(self.conditions), len(self.conditions)))
        for i, k, change in self._transitions():
            rates[int(change.per_busy), i, k] += change.rate
        return rates

    def _sparse(self) -> Array:
        from analytic.sparse import sparse_stationary

        sources, targets, changes = zip(*self._transitions(), strict=True)
        busy = self.operative[list(sources)]
        rates = [c.rate * (n if c.per_busy else 1) for c, n in zip(changes, busy, strict=True)]
        return sparse_stationary(np.array(sources), np.array(targets), np.array(rates))
