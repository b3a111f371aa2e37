"""A station's queue: how jobs arrive, take servers, are served, killed or renege."""

import math
from bisect import insort
from collections.abc import Mapping
from functools import partial

from scenarios.model.distribution import Distribution
from scenarios.model.station import Station
from scenarios.model.values import KillRule, in_phase
from scenarios.model.visits import Visit, VisitKey
from sim.processes.context import Accumulator, Context
from sim.processes.countdown import Countdown, Order
from sim.processes.disciplines import by_arrival, discipline_at
from sim.processes.job import Job
from sim.processes.random import Draw, LogRow
from sim.processes.servers import Pool, Server
from sim.replication import NO_LIMIT, EventKind, too_many_jobs

MAX_JOBS = 2**19


def _time_for(job: Job, time: Distribution | None, draw: Draw) -> float:
    return draw(job.row) if job.row and time and time.log else draw()


class Queue:
    """A job is either `in_service`, which is in order of arrival, or waits with the discipline."""

    def __init__(self, context: Context, index: int, station: Station, visit: Visit) -> None:
        self._context, self._env, self._rng = context, context.env, context.services
        self._index, self._station, self._visit = index, station, visit
        self.name = name = visit.key.station
        self.in_service: list[Job] = []
        self._discipline = discipline_at(station, self._rng)
        self.waiting = self._discipline.waiting
        self.accumulator = Accumulator()
        self.jobs = self._busy = self._tickets = 0
        self._speed = 1.0
        self._capacity = station.capacity or NO_LIMIT
        self.nominal_rate = station.nominal_rate

        self._timed = visit.service_time is not None
        self._work = (
            context.times(self._rng, visit.service_time, "service", visit.key)
            if self._timed
            else self._rng.exponential
        )
        self._batches = [
            context.batches(self._rng, stream.batch, "service batch", visit.key, i)
            for i, stream in enumerate(visit.service)
        ]
        self._patience = None
        if visit.impatient:
            at_rate = partial(self._rng.exponential, visit.patience_rate or 0.0)
            self._patience = (
                context.times(self._rng, visit.patience, "patience", visit.key)
                if visit.patience
                else at_rate
            )

        self.pool = Pool(context, name, station, self._interrupt, self._servers_changed)
        self._operative = context.phases[name]
        self._operative.value, self._servers_since = len(self.pool.operative), self._env.now
        self._phase = context.phases[station.environment]
        if station.environment:
            self._phase.followers.append(self.review)
        self._tracks_servers = bool(station.can_fail or station.unlike)
        self._blocked_by_me: list[Queue] = []

    def connect(self, queues: Mapping[VisitKey, "Queue"]) -> None:
        routes = self._visit.routes
        options = [(i, r.target and queues[r.target], r.kills) for i, r in enumerate(routes)]
        self._choose_route = self._rng.chooser(options, [route.probability for route in routes])
        self._blockers = [queues[k] for k in self._visit.successors if queues[k]._station.blocks]
        for blocker in self._blockers:
            blocker._blocked_by_me.append(self)
        self._rate = self._current_rate()

    def enter(self, count: int, row: LogRow | None = None) -> None:
        """A batch arrives from outside the network."""
        context, taken = self._context, min(count, self._capacity - self.jobs)
        if taken > MAX_JOBS:
            raise too_many_jobs(self.name, MAX_JOBS)
        first, now = context.jobs_numbered, self._env.now
        context.jobs_numbered += taken
        context.system.admitted += taken
        context.system.lost += count - taken
        self.arrive([Job(first + i, now, row) for i in range(taken)], count)

    def arrive(self, batch: list[Job], offered: int) -> None:
        """The batch fills what room there is, and the rest is lost."""
        now, present = self.account(), self.jobs
        if present + len(batch) > self._capacity:
            batch = batch[: self._capacity - present]
        for job in batch:
            job.arrived = job.waiting_since = now
            job.waited, job.work, job.patience, job.ticket = 0.0, None, None, self._tickets
            self._tickets += 1
            if self._patience:
                job.patience = Countdown(self._env, Order.PATIENCE, partial(self._abandon, job))
                patience = _time_for(job, self._visit.patience, self._patience)
                job.patience.start(patience, speed=1.0)
            self._discipline.add(job)
        self.jobs += len(batch)
        if self.jobs > MAX_JOBS:
            raise too_many_jobs(self.name, MAX_JOBS)
        self.accumulator.admitted += len(batch)
        self.accumulator.lost += offered - len(batch)
        if (log := self._context.log) is not None:
            self._log(EventKind.ARRIVAL, batch, present)
            if lost := offered - len(batch):
                rest = math.nan, math.nan, -1, 0, 0
                log.append((now, -1, self._index, EventKind.LOSS, lost, 0, present, *rest))
        self._settle()

    def kill(self, rule: KillRule, size: int) -> None:
        """A negative batch arrives."""
        self.account()
        if rule == "head":
            server = self._rng.index(self._station.server_count)
            victims = (
                self._with_waiting(self.in_service[server], size)
                if server < len(self.in_service)
                else []
            )
        else:
            victims = []
            while len(victims) < size and (job := self._newest(waiting_only=rule == "tail-safe")):
                victims.append(self._withdraw(job))
        self.accumulator.killed += len(victims)
        self._leave(EventKind.KILL, victims)
        self._settle()

    def account(self, until: float | None = None) -> float:
        """Bring the integrals over time up to now, before anything changes. Returns the time."""
        now = self._env.now if until is None else until
        accumulator = self.accumulator
        elapsed = accumulator.accumulate(now, self.jobs, self._capacity)
        accumulator.serving += elapsed * self._busy
        accumulator.operative += elapsed * self._operative.value
        return now

    def review(self) -> None:
        """The rate of service may have changed, by modulation or blocking."""
        self.account()
        if (rate := self._current_rate()) != self._rate:
            self._rate = rate
            for job in self.in_service:
                self._run(job)
            self._busy = 0 if rate is None else min(len(self.in_service), len(self.pool.operative))

    def _current_rate(self) -> float | None:
        """How fast a job's work is done at full speed; None while the station is blocked."""
        if any(queue.jobs == queue._capacity for queue in self._blockers):
            return None
        return 1.0 if self._timed or self._station.unlike else sum(self._stream_rates())

    def _stream_rates(self) -> list[float]:
        return [in_phase(stream.rate, self._phase.value) for stream in self._visit.service]

    def _run(self, job: Job) -> None:
        """Work on a job in service. It counts as waiting only while the station is blocked."""
        now, rate = self._env.now, self._rate
        if job.waiting_since is not None:
            job.waited += now - job.waiting_since
        job.waiting_since = now if rate is None else None
        own_rate = (job.server and job.server.service_rate) or 1.0
        job.service.run_at((rate or 0.0) * own_rate * self._speed)

    def _start(self, job: Job) -> None:
        insort(self.in_service, job, key=by_arrival)
        if job.patience:
            job.patience.stop()
        if job.work is None:
            job.work = job.length = _time_for(job, self._visit.service_time, self._work)
        job.service = Countdown(self._env, Order.SERVICE, partial(self._complete, job), job.work)
        self._run(job)

    def _settle(self) -> None:
        """After an event, serve the jobs that the discipline chooses."""
        discipline, in_service = self._discipline, self.in_service
        servers = len(self.pool.operative)
        while True:
            while self.waiting and len(in_service) < discipline.max_in_service(servers):
                self._start(discipline.next())
            if not (victim := discipline.victim(in_service, servers)):
                break
            self._preempt(victim)
        if (speed := discipline.speed(self.jobs, servers)) != self._speed:
            self._speed = speed
            for job in in_service:
                self._run(job)
        self._busy = 0 if self._rate is None else min(len(in_service), servers)
        if self._tracks_servers:
            self._match_servers()
        for feeder in self._blocked_by_me:
            feeder.review()

    def _match_servers(self) -> None:
        """A timed job stays on its server. Any others move so that the oldest have the fastest."""
        operative = self.pool.operative
        if not self._timed:
            for job in self.in_service:
                self._free_server(job)
        idle = (server for server in operative if not server.busy)
        for job in self.in_service:
            if job.server is None:
                job.server = next(idle)
                job.server.busy = True
                if job.server.service_rate:
                    self._run(job)
        if self._station.breakdowns.only_when_busy:
            self.pool.follow_busy_servers()

    def _free_server(self, job: Job) -> None:
        if job.server:
            job.server.busy, job.server = False, None

    def _preempt(self, job: Job) -> None:
        """A job loses its server, and waits again."""
        self._withdraw(job)
        if job.waiting_since is None:
            job.waiting_since = self._env.now
        if job.patience:
            job.patience.run_at(1.0)
        self._discipline.add(job)

    def _withdraw(self, job: Job) -> Job:
        if job in self.in_service:
            self.in_service.remove(job)
            job.work = job.service.stop()
            self._free_server(job)
        else:
            self._discipline.remove(job)
        return job

    def _with_waiting(self, job: Job, size: int) -> list[Job]:
        """Withdraw a job in service, and the rest of a batch from those that wait."""
        batch = [self._withdraw(job)]
        while len(batch) < size and self.waiting:
            batch.append(self._discipline.next())
        return batch

    def _newest(self, waiting_only: bool) -> Job | None:
        lines = [self.waiting] if waiting_only else [self.waiting, self.in_service]
        return max((line[-1] for line in lines if line), key=by_arrival, default=None)

    def _complete(self, job: Job) -> None:
        now = self.account()
        batch = self._with_waiting(job, self._batch_size())
        route, target, rule = self._choose_route()
        self._context.tallies.count(("routes", self._visit.key), route)
        for job in batch:
            wait = job.waited if job.waiting_since is None else job.waited + now - job.waiting_since
            job.waited_before += wait
            self.accumulator.count_served(now - job.arrived, wait)
            if target is None or rule:
                self._context.system.count_served(now - job.born, job.waited_before)
        self._context.completions += len(batch)
        self._leave(EventKind.SERVICE, batch, route)
        self._settle()
        if target and rule:
            target.kill(rule, len(batch))
        elif target:
            target.arrive(batch, len(batch))

    def _batch_size(self) -> int:
        batches = self._batches
        if len(batches) > 1:
            return self._rng.chooser(batches, self._stream_rates())()(self._phase.value)
        return batches[0](self._phase.value) if batches else 1

    def _abandon(self, job: Job) -> None:
        self.account()
        self.accumulator.abandoned += 1
        self._leave(EventKind.ABANDONMENT, [self._withdraw(job)])
        self._settle()

    def _interrupt(self, server: Server) -> None:
        """A server breaks. The pool calls `_servers_changed` next."""
        self.account()
        job = next((job for job in self.in_service if job.server is server), None)
        rule = self._station.breakdowns.interrupted
        if job and rule == "lost":
            self.accumulator.killed += 1
            self._leave(EventKind.KILL, [self._withdraw(job)])
        elif job and self._timed:
            self._preempt(job)
            job.work = {"restart": job.length, "resample": None}.get(rule or "", job.work)

    def _servers_changed(self) -> None:
        self.account()
        spell, self._servers_since = self._env.now - self._servers_since, self._env.now
        self.accumulator.outage += (
            (self._station.server_count - self._operative.value) * spell**2 / 2
        )
        self._settle()
        self._operative.set(len(self.pool.operative))

    def _leave(self, what: EventKind, batch: list[Job], route: int = -1) -> None:
        if self._context.log is not None:
            self._log(what, batch, self.jobs, route)
        self.jobs -= len(batch)
        if self._patience:
            for job in batch:
                if job.patience:
                    job.patience.stop()

    def _log(self, what: EventKind, batch: list[Job], present: int, route: int = -1) -> None:
        now, log = self._env.now, self._context.log
        assert log is not None
        for position, job in enumerate(batch):
            rest = now - job.born, now - job.arrived, route, 0, 0
            log.append((now, job.number, self._index, what, len(batch), position, present, *rest))
