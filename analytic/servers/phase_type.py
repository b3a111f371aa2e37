"""A station's servers, where lives, repairs and halts take phase-type times."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

from analytic.markov.explore import StateSpace
from analytic.markov.phase_type import PhaseType, order_of
from analytic.qbd.process import phases_within_limits, require_within_limits
from analytic.servers.identical import ServerChain
from analytic.servers.repair_rules import Halt, halt_probabilities
from scenarios.model.breakdowns import DELAYS, Delay
from scenarios.model.station import Station

#: Instead of a server's number, where it makes no difference which server is which.
ANY = 0

#: A server's number, and the phase of its life or of its repair.
Server = tuple[int, int]


class ServerState(NamedTuple):
    up: tuple[Server, ...] = ()
    repairing: tuple[Server, ...] = ()
    #: The numbers of the broken servers that wait for a crew, in order.
    queued: tuple[int, ...] = ()
    halt: Halt = ""
    halt_phase: int = 0


class Change(NamedTuple):
    """A transition. If it is a step in one server's life, `server` is that server's number."""

    target: ServerState
    rate: float
    server: int | None = None
    #: Whether that server breaks; or, with no `server`, whether all do.
    breaks: bool = False


def tells_servers_apart(station: Station) -> bool:
    """Whether a server's age bears on its job, so that it matters which server a job gets."""
    rules = station.breakdowns
    ages = rules.failure_time is not None and order_of(rules.failure_time) != 1
    return ages and bool(station.service_time or rules.only_when_busy or station.loses_interrupted)


class Pool:
    """The states that the servers can be in, and the changes between them."""

    def __init__(self, station: Station) -> None:
        self._count, self._rules = station.server_count, station.breakdowns
        self._can_fail = station.can_fail
        self.numbered = tells_servers_apart(station)
        self._times: dict[Delay | Halt, PhaseType] = {
            delay: phases_within_limits(time)
            for delay in DELAYS
            if station.can_fail and (time := self._rules.time(delay))
        }
        self._crews = (self._rules.crews or self._count) if "repair" in self._times else 0
        self.changes = cache(lambda state: [c for c in self._changes(state) if c.rate > 0])

    @property
    def fresh(self) -> ServerState:
        """Every server new. Servers that cannot fail are not listed."""
        numbers = range(1, self._count + 1) if self._can_fail else ()
        phase = self._starts("failure")[0][0]
        return ServerState(tuple((number if self.numbered else ANY, phase) for number in numbers))

    def operative(self, state: ServerState) -> int:
        broken = len(state.repairing) + len(state.queued)
        return 0 if state.halt else self._count - broken

    def _changes(self, now: ServerState) -> Iterator[Change]:
        if now.halt:
            halt = self._times[now.halt]
            for phase, rate in halt.onward[now.halt_phase]:
                yield Change(now._replace(halt_phase=phase), rate)
            yield Change(now._replace(halt="", halt_phase=0), halt.ends[now.halt_phase])
            return
        yield from self._ageing(now)
        yield from self._repairs(now)
        if now.up and (rate := self._rules.global_failure_rate or 0.0):
            queued = now.queued + tuple(number for number, _ in now.up)
            for target, p in self._with_crews(now._replace(up=(), queued=queued)):
                yield Change(target, rate * p, breaks=True)
        broken = [*(number for number, _ in now.repairing), *now.queued]
        if broken and (rate := self._rules.global_repair_rate or 0.0):
            for up, p in self._joined(now.up, broken, "failure"):
                yield Change(ServerState(up), rate * p)

    def _ageing(self, now: ServerState) -> Iterator[Change]:
        if (life := self._times.get("failure")) is None:
            return
        for (number, phase), count in Counter(now.up).items():
            others = _without(now.up, (number, phase))
            for onward, rate in life.onward[phase]:
                yield Change(now._replace(up=_with(others, (number, onward))), count * rate, number)
            failed = now._replace(up=others, queued=(*now.queued, number))
            for assigned, p in self._with_crews(failed):
                for target, q in self._halted(assigned):
                    yield Change(target, count * life.ends[phase] * p * q, number, True)

    def _repairs(self, now: ServerState) -> Iterator[Change]:
        for (number, phase), count in Counter(now.repairing).items():
            repair, others = self._times["repair"], _without(now.repairing, (number, phase))
            for onward, rate in repair.onward[phase]:
                yield Change(now._replace(repairing=_with(others, (number, onward))), count * rate)
            for up, p in self._joined(now.up, [number], "failure"):
                for target, q in self._with_crews(now._replace(up=up, repairing=others)):
                    yield Change(target, count * repair.ends[phase] * p * q)

    def _with_crews(self, now: ServerState) -> Iterator[tuple[ServerState, float]]:
        """Free crews take the servers that have waited longest."""
        free = self._crews - len(now.repairing)
        for repairing, p in self._joined(now.repairing, list(now.queued[:free]), "repair"):
            yield now._replace(repairing=repairing, queued=now.queued[free:]), p

    def _halted(self, now: ServerState) -> Iterator[tuple[ServerState, float]]:
        """What follows one server's failure."""
        for halt, p in halt_probabilities(self._rules, bool(now.up)):
            for phase, q in self._starts(halt):
                yield now._replace(halt=halt, halt_phase=phase), q * p

    def _joined(
        self, servers: tuple[Server, ...], numbers: list[int], delay: Delay
    ) -> list[tuple[tuple[Server, ...], float]]:
        """`servers` with those `numbers` added, each at the start of the delay."""
        outcomes = {servers: 1.0}
        for number in numbers:
            before, outcomes = outcomes, defaultdict(float)
            for group, p in before.items():
                for phase, q in self._starts(delay):
                    outcomes[_with(group, (number, phase))] += p * q
            require_within_limits(len(outcomes), 1)
        return list(outcomes.items())

    def _starts(self, delay: Delay | Halt) -> list[tuple[int, float]]:
        return self._times[delay].starts if delay in self._times else [(0, 1.0)]


class PhaseTypeServers(ServerChain):
    """A pool at a station with a service rate, whose jobs take the servers of lowest number."""

    def __init__(self, station: Station) -> None:
        pool, steps = Pool(station), []
        space = StateSpace([pool.fresh], lambda size: require_within_limits(size, 1))
        for source, now in space:
            up = [number for number, _ in now.up]
            for target, rate, server, _ in pool.changes(now):
                count, jobs = 1, 0
                if server is not None and station.breakdowns.only_when_busy:
                    count, jobs = up.count(server), up.index(server) + 1
                if target != now:
                    steps.append((source, space.number(target), rate / count, count, jobs))
        halts = [state.halt for state in space.states]
        super().__init__(steps, [*map(pool.operative, space.states)], halts)


def _with(servers: tuple[Server, ...], server: Server) -> tuple[Server, ...]:
    return tuple(sorted((*servers, server)))


def _without(servers: tuple[Server, ...], server: Server) -> tuple[Server, ...]:
    position = servers.index(server)
    return servers[:position] + servers[position + 1 :]
