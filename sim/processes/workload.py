"""One class of job at one queue: what it draws, where it goes, and how many there are."""

from functools import partial
from typing import TYPE_CHECKING

from scenarios.model.distribution import Distribution
from scenarios.model.values import in_phase
from scenarios.model.visits import Visit
from sim.processes.accumulator import Accumulator
from sim.processes.context import Context, Phase
from sim.processes.job import Job
from sim.processes.random import Draw

if TYPE_CHECKING:
    from sim.processes.origins import Origin
    from sim.processes.routing import Router


def _time_for(job: Job, time: Distribution | None, draw: Draw) -> float:
    return draw(job.row) if job.row and time and time.log else draw()


class Workload:
    """A job's work is its service time, or else a unit exponential that is done at its rate."""

    #: Where its jobs go once they are served, are turned away for good, or have reneged.
    when_served: "Router"
    when_turned_away: "Router"
    when_reneging: "Router"
    #: The system row of this class, if this is where its cycles begin and end.
    reference: "Origin | None" = None

    def __init__(
        self, context: Context, visit: Visit, phase: Phase, rows: list[Accumulator]
    ) -> None:
        """It counts in the row of its station and class, and then in any of its copy's own."""
        self.visit, self._phase, self.rows = visit, phase, rows
        self.jobs = self.in_service = self.retrying = 0
        self._rng = rng = context.services
        key, self._has_class = visit.key, visit.key.job_class is not None
        self._work: Draw = rng.exponential
        if visit.service_time:
            self._work = context.times(rng, visit.service_time, "service", key)
        self._patience: Draw = partial(rng.exponential, visit.patience_rate or 0.0)
        if visit.patience:
            self._patience = context.times(rng, visit.patience, "patience", key)
        self.impatient = visit.impatient
        self.in_batches = visit.serves_batches
        self._batches = [
            context.batches(rng, stream.batch, "service batch", key, i)
            for i, stream in enumerate(visit.service)
        ]

    def account(self, elapsed: float, share: float) -> None:
        """For this long, each of its jobs in service has had this share of a server."""
        served = self.in_service if share else 0
        if self._has_class:
            self.rows[0].add_spell(elapsed, self.jobs, None)
        for row in self.rows:
            row.serving += elapsed * served * share
            row.waiting += elapsed * (self.jobs - served)
            row.retrying += elapsed * self.retrying

    def follow_phase(self) -> None:
        """Set how fast one server does the work, in the environment's present phase."""
        visit = self.visit
        self.rate = sum(self._stream_rates()) if visit.service and not visit.service_time else 1.0

    def draw_work(self, job: Job) -> float:
        """The work that a job needs, which is drawn when it is first asked for."""
        if job.work is None:
            time = self.visit.service_time
            job.work = job.length = _time_for(job, time, self._work) if time else self._work()
        return job.work

    def draw_patience(self, job: Job) -> float:
        return _time_for(job, self.visit.patience, self._patience)

    def draw_batch_size(self) -> int:
        batches = self._batches
        if len(batches) > 1:
            return self._rng.chooser(batches, self._stream_rates())()(self._phase.value)
        return batches[0](self._phase.value)

    def _stream_rates(self) -> list[float]:
        return [in_phase(stream.rate, self._phase.value) for stream in self.visit.service]
