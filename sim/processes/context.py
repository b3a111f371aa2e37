"""What the parts of one replication share."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from typing import Any

import simpy

from scenarios.model.batch import Batch
from scenarios.model.distribution import Distribution
from sim.processes.random import Draw, RandomStream
from sim.processes.tallies import Tallies
from sim.replication import Sum


class Phase:
    """An environment's phase, or a station's number of operative servers."""

    def __init__(self, value: int = 0) -> None:
        self.value = value
        self.followers: list[Callable[[], None]] = []

    def set(self, value: int) -> None:
        self.value = value
        for follower in self.followers:
            follower()


class Accumulator:
    """The sums of one row, and what has yet to be put in its histograms."""

    def __init__(self) -> None:
        self.jobs = self.empty = self.full = self.serving = self.operative = 0.0
        self.time = self.response = self.wait = self.outage = self.waiting = self.retrying = 0.0
        self.delayed = self.deferred = self.cycles = 0
        self.admitted = self.lost = self.served = self.killed = self.abandoned = 0
        self.time_with: dict[int, float] = {}
        self.responses: list[float] = []

    def row(self) -> list[float]:
        return [getattr(self, column.name.lower()) for column in Sum]

    def accumulate(self, until: float, jobs: int, capacity: float | None) -> float:
        """Record that there have been so many jobs since the last call. Returns for how long."""
        elapsed, self.time = until - self.time, until
        self.jobs += elapsed * jobs
        self.time_with[jobs] = self.time_with.get(jobs, 0.0) + elapsed
        if not jobs:
            self.empty += elapsed
        elif jobs == capacity:
            self.full += elapsed
        return elapsed

    def count_served(self, response: float, wait: float) -> None:
        self.served += 1
        self.response += response
        self.wait += wait
        self.responses.append(response)


@dataclass
class Context:
    env: simpy.Environment
    #: The randomness of sources, of services, and of breakdowns and environments.
    arrivals: RandomStream
    services: RandomStream
    changes: RandomStream
    phases: dict[str | None, Phase]
    tallies: Tallies
    #: The records of the event log, if one is kept.
    log: list[tuple[Any, ...]] | None
    system: Accumulator = field(default_factory=Accumulator)
    completions: int = 0
    jobs_numbered: int = 0

    def times(self, rng: RandomStream, time: Distribution | None, *key: Hashable) -> Draw:
        """A function that draws this time, and tallies it under the key."""
        return self.tallies.observed(key, rng.times(time)) if time else rng.times(None)

    def batches(self, rng: RandomStream, batch: Batch, *key: Hashable) -> Callable[[int], int]:
        """The same for a batch, unless its size is fixed."""
        draw = rng.batches(batch)
        return draw if batch.fixed else self.tallies.observed(key, draw)
