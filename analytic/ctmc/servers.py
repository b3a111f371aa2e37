"""The states of one station's servers, and the failures and repairs between them."""

import math
from collections.abc import Iterator
from itertools import combinations
from typing import Literal, NamedTuple

import numpy as np

from analytic.markov.limits import too_large
from scenarios.model.breakdowns import Delay
from scenarios.model.station import Station

MAX_CONDITIONS = 120_000

Cause = Literal["failure", "global failure", "recovery"]


class Condition(NamedTuple):
    """How many servers are broken and, if they are unlike, which: numbered from 0."""

    broken: int = 0
    #: Those that keep a crew until they are repaired, and the others in the order of their turns.
    attended: tuple[int, ...] = ()
    waiting: tuple[int, ...] = ()
    halt: Delay | None = None


class Change(NamedTuple):
    """In a failure, each of `exposed` servers, after the `faster` operative ones, has this rate."""

    cause: Cause
    target: Condition
    rate: float
    faster: int = 0
    exposed: int = 0


class ServerStates:
    """Every condition that the servers can reach from time 0, with tables by its number."""

    def __init__(self, station: Station) -> None:
        self._station, self._rules = station, station.breakdowns
        self._count, self._policy = station.server_count, self._rules.policy or "fcfs"
        self._crews = min(self._rules.crews or self._count, self._count)
        self._urgency = [n - 1 for n in self._rules.priority or range(1, len(station.unlike) + 1)]
        self._require_few_enough()

        lost = range(self._count - (self._rules.initial_broken or 0), self._count)
        start = dict(self._after_failures(Condition(), list(lost)))
        conditions = list(start)
        numbers = {condition: number for number, condition in enumerate(conditions)}
        by_cause: dict[tuple[Cause, int], list[tuple[float, ...]]] = {}
        for number, condition in enumerate(conditions):
            seen: dict[Cause, int] = {}
            for cause, target, *rest in (c for c in self._changes(condition) if c.rate):
                if numbers.setdefault(target, len(conditions)) == len(conditions):
                    conditions.append(target)
                seen[cause] = seen.get(cause, 0) + 1
                by_cause.setdefault((cause, seen[cause]), []).append(
                    (number, numbers[target], *rest)
                )
            if len(conditions) > MAX_CONDITIONS:
                raise too_large(len(conditions), "states of one station's servers", MAX_CONDITIONS)

        self.size = len(conditions)
        self.initial = np.array([start.get(condition, 0.0) for condition in conditions])
        self.operative = np.array([0 if c.halt else self._count - c.broken for c in conditions])
        #: Tables with at most one change from each condition: target, rate, faster, exposed.
        self.changes = [(cause, self._table(rows)) for (cause, _), rows in by_cause.items()]
        #: For unlike servers, the rate of completions by condition and number of busy servers.
        self.speeds = np.array([self._speeds(c) for c in conditions if station.unlike])

    def _require_few_enough(self) -> None:
        failing = sum(server.failure_rate > 0 for server in self._station.unlike)
        queueing = max(failing - self._crews, 0) * (self._policy == "fcfs")
        least = max(2 ** min(failing, 60), math.perm(failing, min(queueing, 20)))
        if least > MAX_CONDITIONS:
            raise too_large(least, "states of one station's servers", MAX_CONDITIONS)

    def _table(self, rows: list[tuple[float, ...]]) -> np.typing.NDArray[np.float64]:
        listed, table = np.array(rows), np.zeros((4, self.size))
        table[:, listed[:, 0].astype(int)] = listed[:, 1:].T
        return table

    def _speeds(self, condition: Condition) -> list[float]:
        rates = [self._station.unlike[n].service_rate for n in self._fastest_first(condition)]
        return [sum(rates[:busy]) for busy in range(self._count + 1)]

    def _fastest_first(self, condition: Condition) -> list[int]:
        servers, broken = self._station.unlike, condition.attended + condition.waiting
        working = [number for number in range(len(servers)) if number not in broken]
        return sorted(working, key=lambda number: -servers[number].service_rate)

    def _rate(self, delay: Delay) -> float:
        rate, time = getattr(self._rules, f"{delay}_rate"), getattr(self._rules, f"{delay}_time")
        return float(1 / time.expectation if time else rate or 0.0)

    def _changes(self, now: Condition) -> Iterator[Change]:
        if now.halt:
            yield Change("recovery", now._replace(halt=None), self._rate(now.halt))
            return
        yield from self._failures(now)
        yield from self._repairs(now)
        if now.broken:
            yield Change("recovery", Condition(), self._rules.global_repair_rate or 0.0)
        if now.broken < self._count and (rate := self._rules.global_failure_rate):
            working = self._fastest_first(now) or range(self._count - now.broken)
            for target, chance in self._after_failures(now, working):
                yield Change("global failure", target, rate * chance)

    def _failures(self, now: Condition) -> Iterator[Change]:
        working, coverage = self._count - now.broken, self._rules.coverage
        halts: dict[Delay | None, float] = {None: 1.0}
        if coverage is not None and working > 1:
            halts = {"reconfiguration": coverage, "reboot": 1 - coverage}
        groups = [
            (number, self._station.unlike[number].failure_rate, faster, 1)
            for faster, number in enumerate(self._fastest_first(now))
        ] or [(0, self._rate("failure") * (working > 0), 0, working)]
        for number, rate, faster, count in groups:
            for target, chance in self._after_failures(now, [number]):
                for halt, share in halts.items():
                    halted = target._replace(halt=halt)
                    yield Change("failure", halted, rate * chance * share, faster, count)

    def _repairs(self, now: Condition) -> Iterator[Change]:
        if not self._station.unlike:
            rate = min(now.broken, self._crews) * self._rate("repair")
            yield Change("recovery", Condition(now.broken - 1), rate)
            return
        efforts = dict.fromkeys(now.attended, 1.0)
        if self._policy == "preemptive":
            efforts = dict.fromkeys(now.waiting[: self._crews], 1.0)
        elif self._policy == "shared":
            efforts = {number: min(1.0, self._crews / now.broken) for number in now.waiting}
        for number, effort in efforts.items():
            attended, waiting = ([n for n in ns if n != number] for ns in now[1:3])
            for target, chance in self._with_crews(attended, waiting):
                rate = self._station.unlike[number].repair_rate * effort * chance
                yield Change("recovery", target, rate)

    def _after_failures(
        self, now: Condition, failed: list[int] | range
    ) -> Iterator[tuple[Condition, float]]:
        if self._station.unlike:
            yield from self._with_crews(list(now.attended), [*now.waiting, *sorted(failed)])
        else:
            yield Condition(now.broken + len(failed)), 1.0

    def _with_crews(
        self, attended: list[int], waiting: list[int]
    ) -> Iterator[tuple[Condition, float]]:
        """Where free crews go, with the chance of each outcome."""
        if self._policy != "fcfs":
            waiting = sorted(waiting, key=self._urgency.index)
        keeps_crew = self._policy not in ("preemptive", "shared")
        free = min(self._crews - len(attended), len(waiting)) * keeps_crew
        choices = list(combinations(waiting if self._policy == "random" else waiting[:free], free))
        for chosen in choices:
            crewed = tuple(sorted([*attended, *chosen]))
            others = tuple(number for number in waiting if number not in chosen)
            yield Condition(len(crewed) + len(others), crewed, others), 1 / len(choices)
