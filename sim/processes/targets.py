"""What a route can lead to. A queue's entrance, a fork and a join are targets too."""

import math
from functools import cached_property
from typing import TYPE_CHECKING

from scenarios.errors import UsageError
from scenarios.model.values import KillRule
from sim.processes.job import Job
from sim.processes.origins import Origin
from sim.processes.random import LogRow
from sim.processes.regions import Gates
from sim.replication import EventKind

if TYPE_CHECKING:
    from sim.processes.station import Queue


class Target:
    #: The queue that a dispatcher looks at.
    queue: "Queue | None" = None
    gates = Gates((), None)
    #: Whether a finished job must `claim` a place here, and holds its server until it has one.
    holds_senders = False

    @cached_property
    def nominal_rate(self) -> float:
        """How fast the queue serves this class with every server busy."""
        assert self.queue
        station = self.queue.station
        if math.isnan(rate := station.for_class(self.gates.job_class).nominal_rate):
            raise UsageError(
                "least-delay needs the mean of each service time. Write the function as "
                '{"distribution": "custom", "sampler": ..., "mean": ...}.'
            )
        return rate or max(each.nominal_rate for each in station.variants)

    def receive(self, batch: list[Job]) -> None:
        """Jobs come from elsewhere in the network."""
        raise NotImplementedError

    def enter(self, origin: Origin, count: int, row: LogRow | None) -> None:
        """A batch comes from a source."""
        self.receive(origin.create(count, row, self.queue.name if self.queue else "a fork"))

    def claim(self, job: Job, sender: "Queue", route: int) -> None:
        """A job has finished at `sender`, and stays there until it may leave by this route."""
        raise NotImplementedError


class Exit(Target):
    """Jobs leave the network: served, lost or having reneged."""

    def __init__(self, fate: EventKind) -> None:
        self._fate = fate

    def receive(self, batch: list[Job]) -> None:
        for job in batch:
            job.end(self._fate)


class Attack(Target):
    """A batch hits a queue as negative customers. Served jobs that do so leave the network."""

    queue: "Queue"

    def __init__(self, queue: "Queue", rule: KillRule, job_class: str | None) -> None:
        self.queue, self._rule, self.gates = queue, rule, Gates((), job_class)

    def receive(self, batch: list[Job]) -> None:
        for job in batch:
            job.end(EventKind.SERVICE)
        self.hit(len(batch))

    def hit(self, size: int) -> None:
        self.queue.kill(self._rule, size, self.gates.job_class)
