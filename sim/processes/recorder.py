"""What a queue writes in the event log."""

import math

from scenarios.model.network import Network
from sim.processes.context import Context
from sim.processes.job import Job
from sim.replication import EventKind


class Recorder:
    """Writes the fields of `LOG_RECORD`, if a log is kept."""

    def __init__(self, context: Context, network: Network, name: str, copy: int) -> None:
        self._log, self._env, self._copy = context.log, context.env, copy
        self.on = context.log is not None
        self._station = list(network.stations).index(name)
        self._classes: dict[str | None, int] = {name: i for i, name in enumerate(network.classes)}

    def record(self, what: EventKind, batch: list[Job], present: int, route: int = -1) -> None:
        assert self._log is not None
        now = self._env.now
        for position, job in enumerate(batch):
            event = now, job.number, self._station, what, len(batch), position, present
            job_class = self._classes.get(job.workload.visit.key.job_class, 0)
            ages = now - job.born, now - job.arrived
            self._log.append((*event, *ages, route, job_class, self._copy))

    def record_loss(self, count: int, present: int, job_class: str | None) -> None:
        if self._log is not None:
            event = self._env.now, -1, self._station, EventKind.LOSS, count, 0, present
            whose = self._classes.get(job_class, 0), self._copy
            self._log.append((*event, math.nan, math.nan, -1, *whose))

    def record_retry(self, job: Job, present: int, job_class: str | None) -> None:
        if self._log is not None:
            now, whose = self._env.now, (self._classes.get(job_class, 0), self._copy)
            event = now, job.number, self._station, EventKind.RETRY, 1, 0, present
            self._log.append((*event, now - job.born, 0.0, -1, *whose))
