"""The sums that make up one row of a reading."""

from collections.abc import Mapping

from scenarios.model.visits import VisitKey
from sim.replication import Sum


class Accumulator:
    """The sums of one row, and what has yet to be put in its histograms."""

    def __init__(self) -> None:
        self.time = self.jobs = self.empty = self.full = self.serving = self.operative = 0.0
        self.waiting = self.retrying = self.response = self.wait = self.outage = 0.0
        self.admitted = self.lost = self.served = self.killed = self.abandoned = 0
        self.delayed = self.deferred = self.cycles = 0
        self.time_with: dict[int, float] = {}
        self.responses: list[float] = []
        self.waits: list[float] = []

    def row(self) -> list[float]:
        return [getattr(self, column.name.lower()) for column in Sum]

    def accumulate(self, until: float, jobs: int, capacity: float | None) -> float:
        """Record that there have been so many jobs since the last call. Returns for how long."""
        elapsed, self.time = until - self.time, until
        self.add_spell(elapsed, jobs, capacity)
        return elapsed

    def add_spell(self, length: float, jobs: int, capacity: float | None) -> None:
        self.jobs += length * jobs
        self.time_with[jobs] = self.time_with.get(jobs, 0.0) + length
        if not jobs:
            self.empty += length
        elif jobs == capacity:
            self.full += length

    def count_served(self, response: float, wait: float) -> None:
        self.served += 1
        self.response += response
        self.wait += wait
        self.responses.append(response)

    def count_cycle(self, response: float, wait: float) -> None:
        self.cycles += 1
        self.response += response
        self.wait += wait
        self.responses.append(response)


Accumulators = Mapping[VisitKey, Accumulator]
