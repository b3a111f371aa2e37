"""One event's working copy of a state, with what the event counts. `moves` has the rules."""

from collections.abc import Hashable, Mapping
from typing import Any

from analytic.ctmc.reachability.choices import Choices
from analytic.ctmc.reachability.layout import Layout
from analytic.ctmc.reachability.state import Job, Line, Runs, State, merged, replaced
from analytic.ctmc.transitions import Reward

#: What is counted, of which job, and where: at a place, a join, a region or in the system.
Tally = tuple[str, Job | None, Reward]


class Step:
    def __init__(
        self, choices: Choices, layout: Layout, levels: Mapping[str, int], state: State
    ) -> None:
        self.choices, self.layout, self._levels = choices, layout, levels
        self.lines, self.counters, self.pools, self.families, self.agenda, _ = state
        self.tallies: list[tuple[Tally, float]] = []

    @property
    def state(self) -> State:
        return State(self.lines, self.counters, self.pools, self.families, self.agenda)

    def count(self, where: str, job: Job, what: Reward, amount: float = 1.0) -> None:
        self.tallies.append(((where, job, what), amount))

    def set_line(self, queue: int, line: Line) -> None:
        self.lines = replaced(self.lines, queue, line)

    def present(self, queue: int) -> int:
        return self.layout.queues[queue].activity(self.lines[queue]).present

    def is_full(self, queue: int, more: int = 0) -> bool:
        capacity = self.layout.queues[queue].station.capacity
        return capacity is not None and self.present(queue) + more >= capacity

    def is_stopped(self, queue: int) -> bool:
        """Whether a full station blocks its service."""
        return any(map(self.is_full, self.layout.blockers[queue]))

    def counter(self, *key: Hashable) -> int:
        return self.counters[self.layout.counters[key]]

    def set_counter(self, key: Hashable, value: int) -> None:
        self.counters = replaced(self.counters, self.layout.counters[key], value)

    def phase(self, environment: str | None, queue: int | None = None) -> int:
        """The phase that an `environment` key stands for, at a source or at this queue."""
        layout = self.layout
        if environment is None:
            return 0
        if environment not in layout.copies:
            return self.counter("environment", environment)
        own = (
            queue
            if queue and queue in layout.copies[environment]
            else layout.copies[environment][0]
        )
        return layout.queues[own].operative(self.lines[own])

    def pool(self, name: str) -> Runs[Any]:
        return self.pools[self.layout.pools[name]] if name in self.layout.pools else ()

    def set_pool(self, name: str, runs: Any) -> None:
        self.pools = replaced(self.pools, self.layout.pools[name], merged(runs))

    def take_from(self, name: str, position: int) -> Any:
        runs = self.pool(name)
        member, count = runs[position]
        self.set_pool(name, replaced(runs, position, (member, count - 1)))
        return member

    def is_truncated(self, place: str, job: Job) -> bool:
        """Whether a truncation turns this job away from the place. If so, it is counted."""
        name = "" if job.fork else self.layout.open_queue_of(place, job) or ""
        if name not in self._levels or self.layout.length(self.state, name) < self._levels[name]:
            return False
        self.count(place, job, "overflow")
        return True
