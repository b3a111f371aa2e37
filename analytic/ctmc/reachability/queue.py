"""One station, or one copy of it: what each event can make of its line of jobs.

A line keeps the order of its jobs only where that can matter. Under processor sharing, say, or
with one class to each priority, it comes down to a count of each class.
"""

import math
from collections import Counter
from collections.abc import Callable, Collection
from functools import lru_cache
from typing import Any, NamedTuple, TypeVar

from analytic.ctmc.generator import rate_of
from analytic.ctmc.reachability.choices import Choices, Options, outcomes
from analytic.ctmc.reachability.line import Rearrangement
from analytic.ctmc.reachability.state import INTERRUPTED, SERVING, WAITING, Entry, Job, Line, Runs
from analytic.ctmc.servers import Change, ServerStates
from scenarios.model.network import Network
from scenarios.model.values import KillRule
from scenarios.model.visits import copy_name

T = TypeVar("T")
#: A line, and the jobs that have just left it.
Removal = tuple[Line, tuple[Job, ...]]

MAX_REMEMBERED = 20_000


class Activity(NamedTuple):
    """What goes on in a line. Each job stands with the position of its run."""

    present: int
    busy: int
    #: The servers that each run has, weighted by their speed.
    efforts: list[tuple[int, Job, float]]
    #: How many of each run have no server.
    waiting: list[tuple[int, Job, int]]
    #: The servers in setup: each listed one, or the number of identical ones.
    setups: list[tuple[int, int]]


class Queue:
    """`kinds` are the jobs that can come here. A task stands for all those of its fork."""

    def __init__(
        self, network: Network, name: str, copy: int, kinds: Collection[Job], servers: ServerStates
    ) -> None:
        self.station = station = network.stations[name]
        self.station_name, self.name = name, copy_name(name, copy) if station.copies else name
        self.visits = {visit.key.job_class: visit for visit in network.visits.at(name)}
        self.kinds, self.servers, self._operative = kinds, servers, servers.operative.tolist()
        self.shares, self.setup_rate = station.shares, rate_of(station.setup)

        discipline = "ps" if self.shares else station.discipline
        self.preemptive = station.preemptive and not self.shares
        self.random = discipline == "random"
        self.newest_first = discipline in ("lcfs", "lcfs-preemptive")
        by_priority = discipline in ("priority", "priority-preemptive")
        self.priorities = {k: v.priority if by_priority else 1 for k, v in self.visits.items()}
        self._timed = network.visits.timed(name)
        #: Whether the state says which server each job is on.
        self.pinned = bool(station.unlike) and self._timed
        self._choose_what_to_keep(network)

        self.activity = lru_cache(MAX_REMEMBERED)(self._activity)
        self.admit = _tabulated(self._admit)
        self.finish = _tabulated(self._finish)
        self.renege = _tabulated(self._renege)
        self.release = _tabulated(self._release)
        self.switch_on = _tabulated(self._switch_on)
        self.kill = _tabulated(self._kill)
        self.failures_and_repairs = lru_cache(MAX_REMEMBERED)(self._failures_and_repairs)

    def _choose_what_to_keep(self, network: Network) -> None:
        station, visits = self.station, network.visits
        kinds = Counter[int]()
        for job in self.kinds:
            kinds[self.priorities[job.job_class]] += 2 if job.fork else 1
        uniform = kinds.total() <= 1
        in_order = len(kinds) <= 1 and not (self.random or self.newest_first)
        resumes_in_turn = uniform or in_order or self.preemptive
        self.status_when_interrupted = WAITING if resumes_in_turn else INTERRUPTED

        hits = [(key, each.kills) for each in visits.sources.values() for key in each.routes]
        hits += [(r.target, r.kills) for v in visits.values() for r in v.routes if r.target]
        tails = [k for k, rule in hits if k.station == self.station_name and rule not in _AGELESS]
        #: Whether a kill can tell the newest job from the others.
        self.keeps_ages = bool(tails) and (self.pinned or not uniform)
        self.keeps_whole_order = (self.keeps_ages and not all(k.job_class for k in tails)) or (
            self.random and bool(station.unlike) and not uniform
        )
        #: The priorities within which it matters which job came first.
        self.ordered = {p for p, count in kinds.items() if count > 1 or self.keeps_ages}
        if self.pinned and self.preemptive:
            self.ordered = set(kinds)
        if (self.shares or self.random) and not self.keeps_whole_order:
            self.ordered = set()
        held = any(
            visits[key].when_full == "block-after-service"
            for visit in self.visits.values()
            for key in visit.successors
            if key in visits
        )
        #: Whether a job in service is ever compared with another.
        self.ranks_service = bool(
            self.preemptive or self.keeps_ages or station.can_fail or station.unlike or held
        )

    def sort_key(self, run: tuple[Entry, int]) -> tuple[Any, ...]:
        """Runs with equal keys stay in their order of arrival."""
        entry = run[0]
        if self.keeps_whole_order:
            return ()
        if (priority := self.priorities[entry.job.job_class]) in self.ordered:
            return (0, entry) if entry.status == SERVING and not self.ranks_service else (priority,)
        return (priority, entry.job.job_class if self.keeps_ages else entry)

    def keeps_order_of(self, entry: Entry) -> bool:
        return entry not in self.sort_key((entry, 1))

    def operative(self, line: Line) -> int:
        return self._operative[line.servers]  # type: ignore[no-any-return]

    def working(self, line: Line) -> list[int]:
        """The numbers of the listed servers that are operative, fastest first."""
        return self.servers.working(line.servers)

    def at_hand(self, line: Line) -> Any:
        """How many servers could serve, if they were switched on."""
        if self.station.infinite:
            return math.inf if self.operative(line) else 0
        return max(self.operative(line) - line.held, 0)

    def first_line(self, choices: Choices, runs: Runs[Job]) -> Line:
        servers = choices.draw([(p, n) for n, p in enumerate(self.servers.initial.tolist()) if p])
        line = Line(servers)
        for job, count in runs:  # Each class arrives as a batch, in the order of the classes.
            work = Rearrangement(choices, self, line)
            work.runs.append((self._entry(job), count))
            line = _settled(work)
        return line

    def _entry(self, job: Job) -> Entry:
        return Entry(job, SERVING if self.shares else WAITING)

    def _activity(self, line: Line) -> Activity:
        work = Rearrangement(Choices(), self, line)
        serving, waiting = work.having(SERVING), work.having(INTERRUPTED, WAITING)
        sharing, jobs = work.count(serving), work.count(serving + waiting)
        busy = min(sharing, line.on if self.setup_rate else self.at_hand(line))
        if not busy:
            serving, waiting = [], serving + waiting

        efforts = Counter[int]()
        for position, server in self._seats(work, line, serving) if self.station.unlike else ():
            efforts[position] += self.station.unlike[server].service_rate  # type: ignore[assignment]
        speed = self.station.speed_with(jobs + line.held)
        rates = efforts or {each: busy * (line.runs[each][1] / sharing) for each in serving}
        setups = [(server, 1) for server in line.starting]
        if self.setup_rate and not self.pinned:
            setups = [(-1, min(jobs, self.at_hand(line)) - busy)]
        return Activity(
            jobs + line.held,
            busy,
            [(each, line.runs[each][0].job, speed * rate) for each, rate in rates.items()],
            [(each, line.runs[each][0].job, line.runs[each][1]) for each in waiting],
            setups,
        )

    def _seats(self, work: Rearrangement, line: Line, serving: list[int]) -> list[tuple[int, int]]:
        """The run and the listed server of each job in service."""
        if self.pinned:
            return [(each, line.runs[each][0].server) for each in serving]
        ranked = [
            each for each in sorted(serving, key=work.rank) for _ in range(line.runs[each][1])
        ]
        return list(zip(ranked, self.working(line), strict=False))

    def _admit(self, choices: Choices, line: Line, job: Job) -> tuple[Line, bool]:
        """Also whether the job is served at once."""
        work = Rearrangement(choices, self, line)
        work.runs.append((self._entry(job), 1))
        work.settle()
        newest = next(entry for entry, count in reversed(work.runs) if count)
        after = work.line()
        return after, newest.status == SERVING and self.activity(after).busy > 0

    def _finish(
        self, choices: Choices, line: Line, position: int, size: int, hold: bool
    ) -> Removal:
        """A job leaves, with waiting ones of its class up to `size`. It may `hold` its server."""
        work = Rearrangement(choices, self, line._replace(held=line.held + 1) if hold else line)
        job = work.remove(position)
        batch = (job, *work.remove_waiting(size - 1, job.job_class))
        return _settled(work), batch

    def _renege(self, choices: Choices, line: Line, position: int) -> Removal:
        return self._finish(choices, line, position, 1, False)

    def _release(self, choices: Choices, line: Line) -> Line:
        return _settled(Rearrangement(choices, self, line._replace(held=line.held - 1)))

    def _switch_on(self, choices: Choices, line: Line, server: int) -> Line:
        work = Rearrangement(choices, self, line._replace(on=line.on + 1))
        work.free.add(server)
        return _settled(work)

    def _kill(
        self, choices: Choices, line: Line, rule: KillRule, job_class: str | None, size: int
    ) -> Removal:
        work, killed = Rearrangement(choices, self, line), list[Job]()
        if rule != "head":
            exposed = (INTERRUPTED, WAITING) if rule == "tail-safe" else range(3)
            while len(killed) < size and (found := work.having(*exposed, job_class=job_class)):
                killed.append(work.remove(found[-1]))
        elif choices.happens(self.activity(line).busy / self.station.server_count):
            hit = work.at_random(work.having(SERVING))
            if job_class in (None, line.runs[hit][0].job.job_class):
                killed = [work.remove(hit), *work.remove_waiting(size - 1, job_class)]
            while self.shares and 0 < len(killed) < size:
                if not (others := work.having(SERVING, job_class=job_class)):
                    break
                killed.append(work.remove(work.at_random(others)))
        return _settled(work), tuple(killed)

    def _failures_and_repairs(self, line: Line) -> list[tuple[float, Removal]]:
        """Each with its rate, and the jobs that it loses."""
        found = []
        for number, change in self.servers.changes_from(line.servers):
            exposed = [(1, False)]
            if change.cause == "failure":
                at_work = self._at_work(line, change)
                idle = 0 if self.station.breakdowns.only_when_busy else change.exposed - at_work
                exposed = [(at_work, True), (idle, False)]
            for count, busy in exposed:
                ways = outcomes(self._change, line, number, change, busy) if count else ()
                found += [(change.rate * count * p, removal) for p, removal in ways]
        return found

    def _at_work(self, line: Line, change: Change) -> int:
        """How many of the servers that a failure can strike are busy."""
        if self.pinned:
            server = self.working(line)[change.faster]
            return sum(entry.server == server for entry, _ in line.runs)
        return min(max(self.activity(line).busy - change.faster, 0), change.exposed)

    def _change(
        self, choices: Choices, line: Line, number: int, change: Change, busy: bool
    ) -> Removal:
        work, lost = Rearrangement(choices, self, line._replace(servers=number)), list[Job]()
        serving, loses = work.having(SERVING), self.station.loses_interrupted
        if busy and self.setup_rate:
            work.on -= 1
        if change.cause == "global failure" and loses:
            lost = [work.remove(each) for each in serving for _ in range(line.runs[each][1])]
        elif busy and not self.shares and (loses or self._timed):
            if self.station.unlike:
                server = self.working(line)[change.faster]
                hit = next(each for each, on in self._seats(work, line, serving) if on == server)
            else:
                hit = work.at_random(serving)
            if loses:
                lost = [work.remove(hit)]
            else:
                work.interrupt(hit, at_random=True)
        return _settled(work), tuple(lost)


_AGELESS = (None, "head")


def _settled(work: Rearrangement) -> Line:
    work.settle()
    return work.line()


def _tabulated(procedure: Callable[..., T]) -> Callable[..., Options[T]]:
    """The distinct outcomes for each set of arguments, which are worked out once."""

    @lru_cache(MAX_REMEMBERED)
    def table(*arguments: object) -> Options[T]:
        found: dict[T, float] = {}
        for probability, value in outcomes(procedure, *arguments):
            found[value] = found.get(value, 0.0) + probability
        return [(probability, value) for value, probability in found.items()]

    return table
