"""The states of one station's servers, and the failures and repairs between them.

These rules repeat those of `analytic.servers` on purpose, so that each checks the other.
"""

import math
from collections.abc import Iterator
from itertools import combinations
from typing import Literal, NamedTuple

import numpy as np

from analytic.markov.explore import StateSpace
from analytic.markov.limits import too_large
from scenarios.model.breakdowns import Delay
from scenarios.model.station import Station

MAX_SERVER_STATES = 120_000

Cause = Literal["failure", "global failure", "recovery"]


class ServerState(NamedTuple):
    """How many servers are broken and, if they are heterogeneous, which: numbered from 0."""

    broken: int = 0
    #: Those that keep a crew until they are repaired, and the others in the order of repair.
    attended: tuple[int, ...] = ()
    waiting: tuple[int, ...] = ()
    halt: Delay | None = None


class Change(NamedTuple):
    """In a failure, each of `exposed` servers, after the `faster` operative ones, has this rate."""

    cause: Cause
    target: ServerState
    rate: float
    faster: int = 0
    exposed: int = 0


class ServerStates:
    """Every state that the servers can reach from time 0, with tables by its number."""

    def __init__(self, station: Station) -> None:
        self._station, self._rules = station, station.breakdowns
        self._count, self._policy = station.server_count, self._rules.policy or "fcfs"
        self._crews = min(self._rules.crews or self._count, self._count)
        self._priority = [n - 1 for n in self._rules.priority or range(1, len(station.unlike) + 1)]
        self._require_few_enough()

        lost = range(self._count - (self._rules.initial_broken or 0), self._count)
        start = dict(self._after_failures(ServerState(), list(lost)))
        space = StateSpace(start, _require_size)
        by_cause: dict[tuple[Cause, int], list[tuple[float, ...]]] = {}
        for number, state in space:
            seen: dict[Cause, int] = {}
            for cause, target, *rest in (c for c in self._changes(state) if c.rate):
                seen[cause] = seen.get(cause, 0) + 1
                row = number, space.number(target), *rest
                by_cause.setdefault((cause, seen[cause]), []).append(row)

        self._space, states = space, space.states
        self.size = len(states)
        self.initial = np.array([start.get(state, 0.0) for state in states])
        self.operative = np.array([0 if c.halt else self._count - c.broken for c in states])
        #: Tables with at most one change from each state: target, rate, faster, exposed.
        self.changes = [(cause, self._table(rows)) for (cause, _), rows in by_cause.items()]
        #: For heterogeneous servers, the rate of completions by state and number of busy servers.
        self.speeds = np.array([self._speeds(c) for c in states if station.unlike])

    def changes_from(self, number: int) -> list[tuple[int, Change]]:
        """Each with the number of the state that it leads to."""
        changes = self._changes(self._space.states[number])
        return [(self._space.number(change.target), change) for change in changes if change.rate]

    def working(self, number: int) -> list[int]:
        """The heterogeneous servers that are operative in this state, fastest first."""
        state = self._space.states[number]
        return [] if state.halt else self._fastest_first(state)

    def _require_few_enough(self) -> None:
        """Each server is up or down, and under FCFS repair the order of those waiting counts."""
        failing = sum(server.failure_rate > 0 for server in self._station.unlike)
        waiting = max(failing - self._crews, 0) if self._policy == "fcfs" else 0
        _require_size(max(2 ** min(failing, 60), math.perm(failing, min(waiting, 20))))

    def _table(self, rows: list[tuple[float, ...]]) -> np.typing.NDArray[np.float64]:
        listed, table = np.array(rows), np.zeros((4, self.size))
        table[:, listed[:, 0].astype(int)] = listed[:, 1:].T
        return table

    def _speeds(self, state: ServerState) -> list[float]:
        rates = [self._station.unlike[n].service_rate for n in self._fastest_first(state)]
        return [sum(rates[:busy]) for busy in range(self._count + 1)]

    def _fastest_first(self, state: ServerState) -> list[int]:
        servers, broken = self._station.unlike, state.attended + state.waiting
        working = [number for number in range(len(servers)) if number not in broken]
        return sorted(working, key=lambda number: -servers[number].service_rate)

    def _rate(self, delay: Delay) -> float:
        rate, time = getattr(self._rules, f"{delay}_rate"), getattr(self._rules, f"{delay}_time")
        return float(1 / time.expectation if time else rate or 0.0)

    def _changes(self, now: ServerState) -> Iterator[Change]:
        if now.halt:
            yield Change("recovery", now._replace(halt=None), self._rate(now.halt))
            return
        yield from self._failures(now)
        yield from self._repairs(now)
        if now.broken:
            yield Change("recovery", ServerState(), self._rules.global_repair_rate or 0.0)
        if now.broken < self._count and (rate := self._rules.global_failure_rate):
            working = self._fastest_first(now) or range(self._count - now.broken)
            for target, probability in self._after_failures(now, working):
                yield Change("global failure", target, rate * probability)

    def _failures(self, now: ServerState) -> Iterator[Change]:
        working, coverage = self._count - now.broken, self._rules.coverage
        halts: dict[Delay | None, float] = {None: 1.0}
        if coverage is not None and working > 1:
            halts = {"reconfiguration": coverage, "reboot": 1 - coverage}
        groups = [
            (number, self._station.unlike[number].failure_rate, faster, 1)
            for faster, number in enumerate(self._fastest_first(now))
        ] or [(0, self._rate("failure") if working else 0.0, 0, working)]
        for number, rate, faster, count in groups:
            for target, probability in self._after_failures(now, [number]):
                for halt, share in halts.items():
                    halted = target._replace(halt=halt)
                    yield Change("failure", halted, rate * probability * share, faster, count)

    def _repairs(self, now: ServerState) -> Iterator[Change]:
        if not self._station.unlike:
            rate = min(now.broken, self._crews) * self._rate("repair")
            yield Change("recovery", ServerState(now.broken - 1), rate)
            return
        efforts = dict.fromkeys(now.attended, 1.0)
        if self._policy == "preemptive":
            efforts = dict.fromkeys(now.waiting[: self._crews], 1.0)
        elif self._policy == "shared":
            efforts = {number: min(1.0, self._crews / now.broken) for number in now.waiting}
        for number, effort in efforts.items():
            attended, waiting = ([n for n in ns if n != number] for ns in now[1:3])
            for target, probability in self._with_crews(attended, waiting):
                rate = self._station.unlike[number].repair_rate * effort * probability
                yield Change("recovery", target, rate)

    def _after_failures(
        self, now: ServerState, failed: list[int] | range
    ) -> Iterator[tuple[ServerState, float]]:
        if self._station.unlike:
            yield from self._with_crews(list(now.attended), [*now.waiting, *sorted(failed)])
        else:
            yield ServerState(now.broken + len(failed)), 1.0

    def _with_crews(
        self, attended: list[int], waiting: list[int]
    ) -> Iterator[tuple[ServerState, float]]:
        """Where free crews go, with the probability of each outcome."""
        if self._policy != "fcfs":
            waiting = sorted(waiting, key=self._priority.index)
        keeps_crew = self._policy not in ("preemptive", "shared")
        free = min(self._crews - len(attended), len(waiting)) if keeps_crew else 0
        choices = list(combinations(waiting if self._policy == "random" else waiting[:free], free))
        for chosen in choices:
            crewed = tuple(sorted([*attended, *chosen]))
            others = tuple(number for number in waiting if number not in chosen)
            yield ServerState(len(crewed) + len(others), crewed, others), 1 / len(choices)


def _require_size(states: int) -> None:
    if states > MAX_SERVER_STATES:
        raise too_large(states, "states of one station's servers", MAX_SERVER_STATES)
