"""Who may join a queue, and what becomes of those that may not."""

from collections.abc import Callable, Sequence
from functools import partial

from scenarios.model.visits import Visit
from sim.processes.context import Context
from sim.processes.countdown import Alarm, Order
from sim.processes.job import Job
from sim.processes.origins import Origin
from sim.processes.random import LogRow
from sim.processes.regions import Gates
from sim.processes.station import Queue
from sim.processes.targets import Target


class Entrance(Target):
    """The way into one queue, for one class: the regions' gates, then balking, then capacity."""

    queue: Queue

    def __init__(self, context: Context, queue: Queue, visit: Visit, gates: Gates) -> None:
        self._context, self._visit = context, visit
        self.queue, self.gates = queue, gates
        self.workload = queue.workloads[visit.key.job_class]
        self.holds_senders = visit.when_full == "block-after-service"
        self.orbit: Orbit | None = None
        #: Whether a batch just fills what room there is, and the rest is lost.
        self._plain = not (gates.regions or visit.balking) and (
            visit.when_full not in ("retry", "lose-batch")
            and not any(route.target for route in visit.overflow_routes)
        )

    def enter(self, origin: Origin, count: int, row: LogRow | None) -> None:
        """A batch may be vast, so those that are sure to be lost are only counted."""
        if not self._plain:
            return super().enter(origin, count, row)
        present, taken = len(self.queue.jobs), min(count, self.queue.room)
        if taken:
            self.queue.arrive(origin.create(taken, row, self.queue.name), self.workload)
        if taken < count:
            origin.row.lost += count - taken
            self._count_lost(count - taken, present)

    def receive(self, batch: list[Job]) -> None:
        queue, present = self.queue, len(self.queue.jobs)
        if self._plain and not self._context.has_regions and len(batch) <= queue.room:
            return queue.arrive(batch, self.workload)
        admitted: list[Job] = []
        refused: list[Callable[[], None] | None] = []
        whole_or_none = self._visit.when_full == "lose-batch"
        for job in batch:
            if self.gates.let_in(job, self.receive):
                fits = whole_or_none or len(admitted) < queue.room
                if not self._balks(present + len(admitted)) and fits:
                    admitted.append(job)
                else:
                    refused.append(self._turn_away(job))
        if len(admitted) > queue.room:
            refused += [self._turn_away(job) for job in admitted]
        elif admitted:
            queue.arrive(admitted, self.workload)
        self._send_on(refused, present)

    def load(self, jobs: list[Job]) -> None:
        """Take in the jobs that are here at time 0. They never balk."""
        for job in jobs:
            self.gates.let_in(job, self.receive)
        present, room = len(self.queue.jobs), self.queue.room
        self.queue.arrive(jobs[:room], self.workload)
        self._send_on([self._turn_away(job) for job in jobs[room:]], present)

    def claim(self, job: Job, sender: Queue, route: int) -> None:
        """Under blocking after service, a finished job leaves its queue only once it can."""
        queue, present = self.queue, len(self.queue.jobs)

        def move() -> None:
            sender.let_go(job, route)
            self.gates.leave_others(job)
            queue.arrive([job], self.workload)

        if sender is queue:
            move()
        elif self._balks(present):
            sender.let_go(job, route)
            self._send_on([self._turn_away(job)], present)
        elif queue.room:
            move()
        else:
            sender.hold(job)
            queue.blocked.append(move)

    def _balks(self, present: int) -> bool:
        balking, rng = self._visit.balking, self._context.services
        return bool(balking) and rng.uniform() < balking[min(present, len(balking) - 1)]

    def _turn_away(self, job: Job) -> Callable[[], None] | None:
        """Send a job into the orbit. Or else return the step that takes it on for good."""
        if self.orbit and self.orbit.takes(job, self):
            return None
        job.retries = 0
        _, target = self.workload.when_turned_away.choose()
        target.gates.leave_others(job)
        return partial(target.receive, [job])

    def _send_on(self, refused: list[Callable[[], None] | None], present: int) -> None:
        if steps := [step for step in refused if step]:
            self._count_lost(len(steps), present)
            self._context.steps.extendleft(reversed(steps))

    def _count_lost(self, count: int, present: int) -> None:
        for row in self.workload.rows:
            row.lost += count
        self.queue.recorder.record_loss(count, present, self._visit.key.job_class)


class Orbit:
    """The jobs of one class that wait to try a station again, at any of its copies."""

    def __init__(self, context: Context, visit: Visit, entrances: Sequence[Entrance]) -> None:
        self._context, self._visit, self._entrances = context, visit, entrances
        self._delay = context.times(context.services, visit.retry, "retry", visit.key)

    def takes(self, job: Job, entrance: Entrance) -> bool:
        """False if the job has no retries left."""
        if job.retries == self._visit.max_retries:
            return False
        job.retries += 1
        queue, delay = entrance.queue, self._delay()
        queue.recorder.record_retry(job, len(queue.jobs), self._visit.key.job_class)
        queue.count_retrying(entrance.workload, +1)

        def try_again(_: Alarm) -> None:
            queue.count_retrying(entrance.workload, -1)
            job.add_wait(delay)
            self._entrances[self._context.services.index(len(self._entrances))].receive([job])

        Alarm(self._context.env, delay, Order.ARRIVAL, try_again)
        return True
