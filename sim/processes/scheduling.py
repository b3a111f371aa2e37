"""Who is in service at a queue, on which server, and how fast their work is done."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import partial

import simpy

from scenarios.model.station import Station
from sim.processes.context import Context
from sim.processes.countdown import Countdown, Order
from sim.processes.disciplines import Discipline, Line, discipline_at
from sim.processes.job import Job
from sim.processes.servers import Server
from sim.processes.workload import Workload
from sim.replication import NO_LIMIT


class Scheduler:
    """Moves jobs between the line and service. A subclass says how the servers work on them."""

    #: Whether it matters which servers are busy, and whether a job stays on the one that it has.
    tracks_servers = pinned = False

    def __init__(
        self, env: simpy.Environment, discipline: Discipline, complete: Callable[[Job], None]
    ) -> None:
        self.discipline, self.waiting = discipline, discipline.jobs
        self.in_service: dict[Job, None] = {}
        #: The part of a server that each job in service has. It is 0 while the queue is blocked.
        self.share = 1.0
        self._env, self._complete, self._speed = env, complete, 1.0

    def settle(self, servers: Sequence[Server], held: int, speed: float) -> None:
        """After an event, give the servers to the jobs that come first.

        Finished jobs hold `held` of the servers. The rest work at `speed` times their rate.
        """
        raise NotImplementedError

    @property
    def busy_servers(self) -> int:
        """How many servers have a job, even one that is blocked."""
        return len(self.in_service)

    def follow_rates(self) -> None:
        """The rate of some class has changed."""
        raise NotImplementedError

    def withdraw(self, job: Job) -> None:
        """Take a job out of service, or out of the line."""
        if job in self.in_service:
            del self.in_service[job]
            job.workload.in_service -= 1
            self._stop_work(job)
        else:
            self.discipline.remove(job)

    def preempt(self, job: Job, rule: str = "resume") -> None:
        """A job loses its server, and waits again. The rule says what becomes of its work."""
        self.withdraw(job)
        job.work = {"restart": job.length, "resample": None}.get(rule, job.work)
        job.begin_wait(self._env.now)
        if job.patience:
            job.patience.run_at(1.0)
        self.discipline.add(job)

    def _shed(self, places: int) -> None:
        """The jobs that are last in the order wait, until the rest fit into so many places."""
        excess = len(self.in_service) - max(places, 0)
        for job in self.discipline.last(self.in_service, excess):
            self.preempt(job)

    def _start_next(self) -> None:
        job = self.discipline.next()
        self.in_service[job], job.started = None, True
        job.workload.in_service += 1
        if job.patience:
            job.patience.stop()
        if self._speed:
            job.end_wait(self._env.now)
        self._start_work(job, job.workload.draw_work(job))

    def _set_speed(self, speed: float) -> None:
        """At speed 0 the jobs in service keep their places, but count as waiting."""
        if not (speed and self._speed):
            for job in self.in_service:
                (job.end_wait if speed else job.begin_wait)(self._env.now)
        self._speed = speed

    def _start_work(self, job: Job, work: float) -> None:
        raise NotImplementedError

    def _stop_work(self, job: Job) -> None:
        """Leave in `job.work` what remains to be done."""
        raise NotImplementedError


class OneServerEach(Scheduler):
    """Each job in service has a server to itself."""

    def settle(self, servers: Sequence[Server], held: int, speed: float) -> None:
        if speed != self._speed:
            self._set_speed(speed)
            self.share = 1.0 if speed else 0.0
            self.follow_rates()
        free = len(servers) - held - len(self.in_service)
        if free < 0:
            self._shed(len(servers) - held)
        while free > 0 and self.waiting:
            self._start_next()
            free -= 1
        if self.discipline.preemptive:
            while self.waiting and (job := self._overtaken()):
                self.preempt(job)
                self._start_next()
        if self.tracks_servers:
            self._match(servers)

    def follow_rates(self) -> None:
        for job in self.in_service:
            self._run(job)

    def _overtaken(self) -> Job | None:
        """The last job in service, if one that waits comes before it."""
        rank = self.discipline.rank
        jobs = (job for job in self.in_service if not job.server or job.server.on_duty)
        last = max(jobs, key=rank, default=None)
        return last if last and self.waiting[0].position < rank(last) else None

    def _match(self, servers: Sequence[Server]) -> None:
        """Of the jobs that are free to move, the first in the order has the fastest server."""
        if not self.pinned:
            for job in self.in_service:
                job.leave_server()
        idle = (server for server in servers if not server.busy)
        for job in sorted((j for j in self.in_service if not j.server), key=self.discipline.rank):
            job.server = server = next(idle)
            server.busy = True
            if server.service_rate:
                self._run(job)

    def _start_work(self, job: Job, work: float) -> None:
        job.service = Countdown(self._env, Order.SERVICE, partial(self._complete, job), work)
        job.service.run_at(job.workload.rate * self._speed)

    def _stop_work(self, job: Job) -> None:
        assert job.service
        job.work, job.service = job.service.stop(), None
        job.leave_server()

    def _run(self, job: Job) -> None:
        assert job.service
        own_rate = (job.server and job.server.service_rate) or 1.0
        job.service.run_at(job.workload.rate * own_rate * self._speed)


class ProcessorSharing(Scheduler):
    """Every job is in service, and n jobs on c servers each have min(1, c/n) of one."""

    def __init__(
        self, env: simpy.Environment, discipline: Discipline, complete: Callable[[Job], None]
    ) -> None:
        super().__init__(env, discipline, complete)
        self._clocks: dict[Workload, _VirtualClock] = defaultdict(
            partial(_VirtualClock, env, complete)
        )
        self._servers = 0
        self._busy: Sequence[Server] = ()

    @property
    def busy_servers(self) -> int:
        return min(len(self.in_service), self._servers)

    def settle(self, servers: Sequence[Server], held: int, speed: float) -> None:
        if speed != self._speed:
            self._set_speed(speed)
        at_hand = self._servers = self._at_hand(servers, held)
        if not at_hand:
            self._shed(0)
        while at_hand and self.waiting:
            self._start_next()
        jobs = len(self.in_service)
        self.share = min(1.0, at_hand / jobs) if jobs and speed else 0.0
        self.follow_rates()
        if self.tracks_servers:
            for server in self._busy:
                server.busy = False
            self._busy = servers[: self.busy_servers]
            for server in self._busy:
                server.busy = True

    def follow_rates(self) -> None:
        for workload, clock in self._clocks.items():
            clock.run_at(workload.rate * self.share * self._speed)

    def _at_hand(self, servers: Sequence[Server], held: int) -> int:
        return max(len(servers) - held, 0)

    def _start_work(self, job: Job, work: float) -> None:
        self._clocks[job.workload].add(job)

    def _stop_work(self, job: Job) -> None:
        self._clocks[job.workload].remove(job)


class InfiniteServers(ProcessorSharing):
    """One unit, which serves every job at full speed while it is up."""

    def _at_hand(self, servers: Sequence[Server], held: int) -> int:
        return NO_LIMIT if servers else 0


class _VirtualClock:
    """Jobs that are all served at one rate.

    Virtual time is the work that each has been given. A job ends at a fixed virtual time, so a
    change of rate touches only the countdown of the first to end.
    """

    def __init__(self, env: simpy.Environment, complete: Callable[[Job], None]) -> None:
        self._complete, self._time = complete, 0.0
        self._line = Line(lambda job: (self._time + (job.work or 0.0), job.ticket))
        self._first = Countdown(env, Order.SERVICE, self._finish)

    def add(self, job: Job) -> None:
        self._pause()
        self._line.add(job)
        self._aim()

    def remove(self, job: Job) -> None:
        self._pause()
        self._line.remove(job)
        job.work = max(job.position[0] - self._time, 0.0)
        self._aim()

    def run_at(self, rate: float) -> None:
        if self._line.jobs:
            self._first.run_at(rate)

    def _pause(self) -> None:
        jobs = self._line.jobs
        self._time = jobs[0].position[0] - self._first.stop() if jobs else 0.0

    def _aim(self) -> None:
        if jobs := self._line.jobs:
            self._first.start(max(jobs[0].position[0] - self._time, 0.0))

    def _finish(self) -> None:
        self._first.start(0.0)
        self._complete(self._line.jobs[0])


def scheduler_at(
    context: Context, station: Station, complete: Callable[[Job], None], pinned: bool
) -> Scheduler:
    """`complete` is called with each job whose work is done."""
    sharing = InfiniteServers if station.infinite else ProcessorSharing
    discipline = discipline_at(station, context.services)
    scheduler = (sharing if station.shares else OneServerEach)(context.env, discipline, complete)
    scheduler.pinned = pinned
    scheduler.tracks_servers = bool(
        station.can_fail or station.unlike or station.roster or station.setup
    )
    return scheduler
