"""The rules by which heterogeneous servers break down and get a crew (Chakka 1995, section 6.2)."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import combinations, pairwise
from math import comb, prod
from typing import Literal, NamedTuple

from scenarios.model.breakdowns import Breakdowns
from scenarios.model.station import Server, Station

Halt = Literal["", "reboot", "reconfiguration"]


def halt_probabilities(rules: Breakdowns, others_work: bool = True) -> list[tuple[Halt, float]]:
    """The halt that follows one server's failure, for servers of any kind. The last causes none."""
    if rules.coverage is None or not others_work:
        return [("", 1.0)]
    return [("reconfiguration", rules.coverage), ("reboot", 1 - rules.coverage)]


def halt_rate(rules: Breakdowns, halt: Halt) -> float:
    return (rules.reboot_rate if halt == "reboot" else rules.reconfiguration_rate) or 0.0


class Configuration(NamedTuple):
    """The broken servers, each by its kind. `waiting` is in order of failure only under fcfs."""

    in_repair: tuple[int, ...] = ()
    waiting: tuple[int, ...] = ()
    halt: Halt = ""


class Event(NamedTuple):
    """A failure, repair or end of a halt. Free crews have yet to choose in its `outcome`."""

    outcome: Configuration
    rate: float
    #: It can happen only with at least so many jobs present.
    jobs: int = 0


class RepairRules:
    """Servers that no rule tells apart are one *kind*, and only their number is kept.

    Kinds are numbered from 0, most urgent first. With `lumped` off, kind k is server k + 1, and
    the caller chooses for the crews. With `halts` off, the time spent halted is censored.
    """

    def __init__(self, station: Station, halts: bool = True, lumped: bool = True) -> None:
        self._rules = rules = station.breakdowns
        self._halts = halts
        self._crews = rules.crews or station.server_count
        # With a crew for everyone, every policy is the same.
        self._policy = (rules.policy or "fcfs") if contended(station) else "shared"
        servers = station.unlike
        groups = self._alike(servers) if lumped else [[i] for i in range(len(servers))]
        self.kinds = [servers[group[0]] for group in groups]
        self._sizes = [len(group) for group in groups]
        self._fastest_first = sorted(
            range(len(groups)), key=lambda k: (-self.kinds[k].service_rate, groups[k][0])
        )

    def working(self, now: Configuration) -> list[int]:
        """The kind of each server that is not broken, fastest first."""
        left = self._sizes.copy()
        for kind in now.in_repair + now.waiting:
            left[kind] -= 1
        return [kind for kind in self._fastest_first for _ in range(left[kind])]

    def events(self, now: Configuration) -> Iterator[Event]:
        return (event for event in self._possible_events(now) if event.rate > 0)

    def assignments(self, now: Configuration) -> Iterator[tuple[Configuration, float]]:
        """Where the policy sends the free crews, with the probability of each result."""
        free = self._free_crews(now)
        if self._policy != "random" or free in (0, len(now.waiting)):
            yield self._assigned(now, now.waiting[:free]), 1.0
            return
        for chosen, ways in _selections(list(Counter(now.waiting).items()), free):
            yield self._assigned(now, chosen), ways / comb(len(now.waiting), free)

    def choices(self, now: Configuration) -> Iterator[tuple[Configuration, tuple[int, ...]]]:
        """Everywhere that the free crews could go, with the servers that they would take up."""
        for chosen in combinations(now.waiting, self._free_crews(now)):
            yield self._assigned(now, chosen), chosen

    def _possible_events(self, now: Configuration) -> Iterator[Event]:
        rules = self._rules
        if now.halt:
            yield Event(now._replace(halt=""), halt_rate(rules, now.halt))
            return
        working = self.working(now)
        halts = halt_probabilities(rules, self._halts and len(working) > 1)
        for position, kind in enumerate(working, start=1):
            for halt, probability in halts:
                outcome = self._unassigned(now.in_repair, (*now.waiting, kind), halt)
                rate = self.kinds[kind].failure_rate * probability
                yield Event(outcome, rate, position if rules.only_when_busy else 0)
        if working and rules.global_failure_rate:
            outcome = self._unassigned(now.in_repair, (*now.waiting, *sorted(working)))
            yield Event(outcome, rules.global_failure_rate)

        for i, kind in enumerate(now.in_repair):
            outcome = self._unassigned(now.in_repair[:i] + now.in_repair[i + 1 :], now.waiting)
            effort = min(1.0, self._crews / len(now.in_repair))
            yield Event(outcome, self.kinds[kind].repair_rate * effort)
        if now.in_repair:
            yield Event(Configuration(), rules.global_repair_rate or 0.0)

    def _unassigned(
        self, in_repair: tuple[int, ...], waiting: tuple[int, ...], halt: Halt = ""
    ) -> Configuration:
        if self._policy == "preemptive":
            in_repair, waiting = (), in_repair + waiting
        return Configuration(
            in_repair, waiting if self._policy == "fcfs" else tuple(sorted(waiting)), halt
        )

    def _free_crews(self, now: Configuration) -> int:
        if self._policy == "shared":
            return len(now.waiting)
        return min(self._crews - len(now.in_repair), len(now.waiting))

    def _assigned(self, now: Configuration, chosen: tuple[int, ...]) -> Configuration:
        if not chosen:
            return now
        waiting = list(now.waiting)
        for kind in chosen:
            waiting.remove(kind)
        return Configuration(tuple(sorted(now.in_repair + chosen)), tuple(waiting), now.halt)

    def _alike(self, servers: Sequence[Server]) -> list[list[int]]:
        """Groups of equal servers that stand together in every order that matters."""
        rules, listed = self._rules, range(len(servers))
        rates = [(s.service_rate, s.failure_rate, s.repair_rate) for s in servers]
        orders: list[Iterable[int]] = []
        if self._policy in ("preemptive", "non-preemptive"):
            orders.append([number - 1 for number in rules.priority or ()] or listed)
        if self._policy == "fcfs" and rules.global_failure_rate:
            orders.append(listed)
        if rules.only_when_busy:
            orders.append(sorted(listed, key=lambda i: -servers[i].service_rate))
        positions = [{i: position for position, i in enumerate(order)} for order in orders]
        line = list(positions[0]) if positions else sorted(listed, key=rates.__getitem__)
        groups = [[line[0]]]
        for a, b in pairwise(line):
            if rates[a] == rates[b] and all(abs(at[a] - at[b]) == 1 for at in positions):
                groups[-1].append(b)
            else:
                groups.append([b])
        return groups


def contended(station: Station) -> bool:
    """Whether a broken server can ever lack a crew."""
    rules = station.breakdowns
    breakable = sum(bool(s.failure_rate or rules.global_failure_rate) for s in station.unlike)
    return (rules.crews or breakable) < breakable


def _selections(stock: list[tuple[int, int]], wanted: int) -> Iterator[tuple[tuple[int, ...], int]]:
    """Each way to take `wanted` from so many of each kind, and how many subsets it stands for."""
    sizes = dict(stock)
    unfinished: list[tuple[int, tuple[int, ...], int]] = [(0, (), sum(sizes.values()))]
    while unfinished:
        at, taken, left = unfinished.pop()
        if len(taken) == wanted:
            yield taken, prod(comb(sizes[kind], n) for kind, n in Counter(taken).items())
            continue
        (kind, size), short = stock[at], wanted - len(taken)
        for n in range(max(short - (left - size), 0), min(size, short) + 1):
            unfinished.append((at + 1, taken + (kind,) * n, left - size))
