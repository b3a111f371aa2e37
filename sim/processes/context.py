"""What the parts of one replication share."""

from collections import deque
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from typing import Any

import simpy

from scenarios.model.batch import Batch
from scenarios.model.distribution import Distribution
from sim.processes.random import Draw, RandomStream
from sim.processes.tallies import Tallies


class Phase:
    """An environment's phase, or a station's number of operative servers."""

    def __init__(self, value: int = 0) -> None:
        self.value = value
        self.followers: list[Callable[[], None]] = []

    def set(self, value: int) -> None:
        self.value = value
        for follower in self.followers:
            follower()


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
    completions: int = 0
    jobs_numbered: int = 0
    has_regions: bool = False
    #: Moves that an event has set off. They are made in turn once it is over, so none interrupts
    #: another, and a long chain of them needs no recursion.
    steps: deque[Callable[[], None]] = field(default_factory=deque)
    _draws: dict[Hashable, Draw] = field(default_factory=dict)

    def take_steps(self) -> None:
        while self.steps:
            self.steps.popleft()()

    def times(self, rng: RandomStream, time: Distribution | None, *key: Hashable) -> Draw:
        """A function that draws this time, and tallies it under the key.

        The copies of a station share one, except that each replays a trace by itself.
        """
        if time is None:
            return rng.times(None)
        if time.replay or key not in self._draws:
            self._draws[key] = self.tallies.observed(key, rng.times(time))
        return self._draws[key]

    def batches(self, rng: RandomStream, batch: Batch, *key: Hashable) -> Callable[[int], int]:
        """The same for a batch, unless its size is fixed."""
        draw = rng.batches(batch)
        return draw if batch.fixed else self.tallies.observed(key, draw)
