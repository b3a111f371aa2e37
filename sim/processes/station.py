"""One queue: how jobs join it, are served, are killed or renege."""

from collections import deque
from collections.abc import Callable, Iterable
from functools import partial

from scenarios.model.network import Network
from scenarios.model.values import KillRule
from scenarios.model.visits import VisitKey, copy_name
from sim.processes.accumulator import Accumulators
from sim.processes.context import Context, Phase
from sim.processes.countdown import Countdown, Order
from sim.processes.job import MAX_JOBS, Job
from sim.processes.kills import withdraw_victims
from sim.processes.recorder import Recorder
from sim.processes.scheduling import scheduler_at
from sim.processes.servers import Pool, Server
from sim.processes.staffing import Staffing
from sim.processes.workload import Workload
from sim.replication import NO_LIMIT, EventKind, too_many_jobs


class Queue:
    """A station, or one of its copies.

    Every event first calls `account`, then changes who is present, and ends in `_settle`.
    """

    def __init__(
        self, context: Context, network: Network, name: str, copy: int, rows: Accumulators
    ) -> None:
        self._context, self._env, self._rng = context, context.env, context.services
        station = network.stations[name]
        self.name, self.copy, self.station = name, copy, station
        self.recorder = Recorder(context, network, name, copy)
        self.room = self._capacity = station.capacity or NO_LIMIT
        #: All that are present, in order of arrival.
        self.jobs: dict[Job, None] = {}
        self._tickets, self._accounted = 0, 0.0

        self._operative = Phase() if copy else context.phases[name]
        phase = context.phases[station.environment]
        if station.environment:
            phase.followers.append(self._follow_phase)
        own_rows = [rows[VisitKey(copy_name(name, copy))]] if station.each_copy else []
        self._rows = [rows[VisitKey(name)], *own_rows]
        self.workloads = {
            visit.key.job_class: Workload(context, visit, phase, [rows[visit.key], *own_rows])
            for visit in network.visits.at(name)
        }

        pinned = network.visits.timed(name)
        self.scheduler = scheduler_at(context, station, self._complete, pinned)
        self._pool = Pool(context, name, station, self._interrupt, self._servers_changed)
        self._operative.value, self._servers_since = len(self._pool.operative), 0.0
        self._staffing = None
        if station.roster or station.setup:
            self._staffing = Staffing(context, name, station, self._pool, self._review)

        #: The queues that stop this one while they are full, and those that this one stops.
        self._blockers: list[Queue] = []
        self._feeders: list[Queue] = []
        #: The finished jobs that hold a server here until there is room where they go.
        self.held: set[Job] = set()
        #: For each job that is held elsewhere until there is room here, the move that lets it in.
        self.blocked: deque[Callable[[], None]] = deque()

    def stop_when_full(self, blockers: Iterable["Queue"]) -> None:
        for blocker in blockers:
            self._blockers.append(blocker)
            blocker._feeders.append(self)

    def arrive(self, batch: list[Job], workload: Workload) -> None:
        """Jobs that have been admitted join the queue."""
        now, present = self.account(), len(self.jobs)
        if present + len(batch) > MAX_JOBS:
            raise too_many_jobs(self.name, MAX_JOBS)
        for job in batch:
            if workload.reference:
                workload.reference.take_back(job)
            job.begin_stay(workload, self._tickets, now)
            self._tickets += 1
            if workload.impatient:
                job.patience = Countdown(self._env, Order.PATIENCE, partial(self._renege, job))
                job.patience.start(workload.draw_patience(job), speed=1.0)
            self.jobs[job] = None
            self.scheduler.discipline.add(job)
        workload.jobs += len(batch)
        self.room -= len(batch)
        if self.recorder.on:
            self.recorder.record(EventKind.ARRIVAL, batch, present)
        self._settle()
        for row in workload.rows:
            for job in batch:
                row.admitted += 1
                if job.waiting_since is not None:
                    row.delayed += 1

    def hold(self, job: Job) -> None:
        """A finished job stays, and keeps a server from the others."""
        self.held.add(job)
        job.begin_wait(self._env.now)
        self._settle()

    def let_go(self, job: Job, route: int) -> None:
        """A finished job leaves, whether or not it was held."""
        self.account()
        self.held.discard(job)
        self._depart([job], route)

    def kill(self, rule: KillRule, size: int, job_class: str | None) -> None:
        """A negative batch arrives. With no class, it hits them all."""
        self.account()
        self._kill(withdraw_victims(self, rule, size, job_class, self._rng))
        self._settle()

    def count_retrying(self, workload: Workload, change: int) -> None:
        self.account()
        workload.retrying += change
        if workload.retrying > MAX_JOBS:
            raise too_many_jobs(self.name, MAX_JOBS)
        for row in workload.rows:
            row.deferred += change

    def account(self, until: float | None = None) -> float:
        """Bring the integrals over time up to now, before anything changes. Returns the time."""
        now = self._env.now if until is None else until
        if elapsed := now - self._accounted:
            self._accounted = now
            for row in self._rows:
                row.add_spell(elapsed, len(self.jobs), self._capacity)
                row.operative += elapsed * self._operative.value
            for workload in self.workloads.values():
                workload.account(elapsed, self.scheduler.share)
        return now

    def _review(self) -> None:
        """Something has changed, though not the jobs that are present."""
        self.account()
        self._settle(jobs_changed=False)

    def _settle(self, jobs_changed: bool = True) -> None:
        """Serve the jobs that come first. Those that feed this queue may have to stop, or start."""
        pool, staffing = self._pool, self._staffing
        speed = self.station.speed_with(len(self.jobs)) if self.station.speed else 1.0
        if self._blockers and not all(blocker.room for blocker in self._blockers):
            speed = 0.0
        servers = staffing.at_hand() if staffing else pool.operative
        self.scheduler.settle(servers, len(self.held), speed)
        if staffing:
            staffing.follow_demand(len(self.jobs))
        if pool.wears_only_when_busy:
            pool.follow_busy_servers()
        if jobs_changed:
            for feeder in self._feeders:
                feeder._review()

    def _complete(self, job: Job) -> None:
        """A job's work is done. A service batch takes waiting jobs of its class along."""
        self.account()
        workload, scheduler = job.workload, self.scheduler
        scheduler.withdraw(job)
        batch = [job]
        if workload.in_batches:
            batch += scheduler.discipline.take(workload.draw_batch_size() - 1, workload)
        route, target = workload.when_served.choose(len(batch))
        if target.holds_senders:
            target.claim(job, self, route)
        else:
            self._depart(batch, route)
            target.receive(batch)

    def _depart(self, batch: list[Job], route: int) -> None:
        """Served jobs leave. Their server takes its next job before they arrive anywhere."""
        now, workload = self._accounted, batch[0].workload
        self._leave(EventKind.SERVICE, batch, route)
        for job in batch:
            for row in workload.rows:
                row.count_served(now - job.arrived, job.waited)
                if job.waited:
                    row.waits.append(job.waited)
            if workload.reference:
                workload.reference.send_off(job)
        self._context.completions += len(batch)
        self._settle()

    def _renege(self, job: Job) -> None:
        self.account()
        self.scheduler.withdraw(job)
        self._leave(EventKind.ABANDONMENT, [job])
        for row in job.workload.rows:
            row.abandoned += 1
        self._settle()
        job.workload.when_reneging.choose()[1].receive([job])

    def _interrupt(self, server: Server) -> None:
        """A server breaks. The pool calls `_servers_changed` next."""
        self.account()
        job = next((job for job in self.scheduler.in_service if job.server is server), None)
        rule = self.station.breakdowns.interrupted or "resume"
        if job and rule == "lost":
            self.scheduler.withdraw(job)
            self._kill([job])
        elif job and self.scheduler.pinned:
            self.scheduler.preempt(job, rule)

    def _servers_changed(self) -> None:
        now = self.account()
        spell, self._servers_since = now - self._servers_since, now
        for row in self._rows:
            row.outage += (self.station.server_count - self._operative.value) * spell**2 / 2
        self._settle()
        self._operative.set(len(self._pool.operative))

    def _follow_phase(self) -> None:
        for workload in self.workloads.values():
            workload.follow_phase()
        self.scheduler.follow_rates()

    def _kill(self, batch: list[Job]) -> None:
        self._leave(EventKind.KILL, batch)
        for job in batch:
            for row in job.workload.rows:
                row.killed += 1
            job.end(EventKind.KILL)

    def _leave(self, what: EventKind, batch: list[Job], route: int = -1) -> None:
        if self.recorder.on:
            self.recorder.record(what, batch, len(self.jobs), route)
        for job in batch:
            del self.jobs[job]
            job.workload.jobs -= 1
            job.end_stay(self._accounted)
        self.room += len(batch)
        if self.blocked:
            self._context.steps.append(self._let_in_blocked)

    def _let_in_blocked(self) -> None:
        while self.blocked and self.room:
            self.blocked.popleft()()
