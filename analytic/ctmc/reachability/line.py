"""The jobs at one station while an event rearranges them: who waits, and who has a server."""

from collections.abc import Iterable
from typing import TYPE_CHECKING

from analytic.ctmc.reachability.choices import Choices
from analytic.ctmc.reachability.state import (
    INTERRUPTED,
    SERVING,
    WAITING,
    Entry,
    Job,
    Line,
    merged,
)

if TYPE_CHECKING:
    from analytic.ctmc.reachability.queue import Queue


class Rearrangement:
    """A working copy of a `Line`. A job is named by the position of its run in `runs`."""

    def __init__(self, choices: Choices, queue: "Queue", line: Line) -> None:
        self._choices, self._queue, self._line = choices, queue, line
        self.runs, self.on = list(line.runs), line.on
        #: The listed servers that could take a job now. One that has switched off cannot.
        self.free: set[int] = set()
        if queue.pinned and not queue.setup_rate:
            self.free = set(queue.working(line)) - {entry.server for entry, _ in line.runs}

    def having(self, *statuses: int, job_class: str | None = None) -> list[int]:
        return [
            position
            for position, (entry, count) in enumerate(self.runs)
            if count and entry.status in statuses and job_class in (None, entry.job.job_class)
        ]

    def count(self, positions: Iterable[int]) -> int:
        return sum(self.runs[position][1] for position in positions)

    def at_random(self, positions: list[int]) -> int:
        total = self.count(positions)
        return self._choices.draw([(self.runs[each][1] / total, each) for each in positions])

    def rank(self, position: int) -> tuple[int, int]:
        """The discipline serves the least first."""
        priority = self._queue.priorities[self.runs[position][0].job.job_class]
        return priority, -position if self._queue.newest_first else position

    def next_waiting(self, job_class: str | None = None) -> int | None:
        for status in INTERRUPTED, WAITING:
            if found := self.having(status, job_class=job_class):
                return self.at_random(found) if self._queue.random else min(found, key=self.rank)
        return None

    def remove(self, position: int) -> Job:
        entry, count = self.runs[position]
        self.runs[position] = entry, count - 1
        self.free.add(entry.server)
        return entry.job

    def remove_waiting(self, most: int, job_class: str | None) -> list[Job]:
        removed: list[Job] = []
        while len(removed) < most and (position := self.next_waiting(job_class)) is not None:
            removed.append(self.remove(position))
        return removed

    def interrupt(self, position: int, at_random: bool) -> None:
        """The last of a run in the order loses its server, or any of them does."""
        entry = Entry(self.runs[position][0].job, self._queue.status_when_interrupted)
        self._change(position, entry, not self._queue.newest_first, at_random)

    def settle(self) -> None:
        """Give the servers to the jobs that the discipline chooses."""
        queue = self._queue
        servers = queue.at_hand(self._line)
        servers = min(servers, self.on) if queue.setup_rate else servers
        busy = self.count(self.having(SERVING))
        if not queue.shares:
            for _ in range(servers, busy):
                self.interrupt(self._last_in_service(), queue.random)
            while busy < servers and (position := self.next_waiting()) is not None:
                self._start(position)
                busy += 1
            while queue.preemptive and servers and self._preempt():
                pass
        self.on = min(busy, servers) if queue.setup_rate else 0

    def line(self) -> Line:
        """The settled line, without any order of arrival that can make no difference."""
        runs = merged(sorted(self._runs_with_needed_statuses(), key=self._queue.sort_key))
        return Line(self._line.servers, runs, self._line.held, self.on, self._starting())

    def _runs_with_needed_statuses(self) -> list[tuple[Entry, int]]:
        """If only jobs of the first priority have started, those interrupted are next anyway."""
        queue = self._queue
        if queue.status_when_interrupted == WAITING or queue.random or queue.newest_first:
            return self.runs
        first = min(queue.priorities.values())
        if any(self.rank(each)[0] != first for each in self.having(SERVING, INTERRUPTED)):
            return self.runs
        return [(e if e.status == SERVING else Entry(e.job, WAITING), n) for e, n in self.runs]

    def _last_in_service(self) -> int:
        serving = self.having(SERVING)
        return self.at_random(serving) if self._queue.random else max(serving, key=self.rank)

    def _preempt(self) -> bool:
        best = self.next_waiting()
        if best is None or self.rank(best) > self.rank(worst := self._last_in_service()):
            return False
        self.interrupt(worst, at_random=False)
        self._start(min(self.having(WAITING), key=self.rank))
        return True

    def _start(self, position: int) -> None:
        queue, job, server = self._queue, self.runs[position][0].job, -1
        if job.mix:
            job_class = self._choices.draw(job.mix)
            job = Job(job_class, job_class)
        if queue.pinned:
            server = next(each for each in queue.working(self._line) if each in self.free)
            self.free.remove(server)
        self._change(position, Entry(job, SERVING, server), queue.newest_first, queue.random)

    def _change(self, position: int, entry: Entry, newest: bool, at_random: bool) -> None:
        """Put this entry in the place of the oldest job of a run, the newest, or any."""
        self.remove(position)
        old, others = self.runs[position]
        older = others if newest else 0
        if at_random and self._queue.keeps_ages:
            older = self._choices.any_of(range(others + 1))
        self.runs[position : position + 1] = (old, older), (entry, 1), (old, others - older)

    def _starting(self) -> tuple[int, ...]:
        """Setups begin at the fastest server that is off, and the latest is cancelled first."""
        if not (self._queue.pinned and self._queue.setup_rate):
            return ()
        taken = {self.runs[position][0].server for position in self.having(SERVING)}
        off = [each for each in self._queue.working(self._line) if each not in taken]
        begun = [each for each in self._line.starting if each in off]
        waiting = self.count(self.having(INTERRUPTED, WAITING))
        return tuple(dict.fromkeys([*begun, *off]))[:waiting]
