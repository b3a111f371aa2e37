"""A station's queue: how jobs arrive, take servers, are served, killed or give up."""

import math
from bisect import insort
from collections import deque
from collections.abc import Mapping
from functools import partial
from operator import attrgetter

from scenarios.model.distribution import Distribution
from scenarios.model.station import Station
from scenarios.model.values import KillRule, in_phase
from sim.processes.context import Books, Context
from sim.processes.countdown import Countdown, Order
from sim.processes.random import Draw, Row
from sim.processes.servers import Pool, Server
from sim.replication import NO_LIMIT, Happening, too_many_jobs

MAX_JOBS = 2**19

_by_ticket = attrgetter("ticket")


class Job:
    __slots__ = (
        "arrived", "born", "length", "number", "patience", "row", "server", "service",
        "ticket", "waited", "waited_before", "waiting_since", "work",
    )  # fmt: skip

    arrived: float
    #: Its place in this station's order of arrival.
    ticket: int
    waited: float
    #: None while it is being served.
    waiting_since: float | None
    #: How long its service takes, and how much of that is left; None before they are drawn.
    length: float
    work: float | None
    service: Countdown
    patience: Countdown | None

    def __init__(self, number: int, now: float, row: Row | None) -> None:
        self.number, self.born, self.row, self.waited_before = number, now, row, 0.0
        self.server: Server | None = None


def _time_for(job: Job, time: Distribution | None, draw: Draw) -> float:
    return draw(job.row) if job.row and time and time.log else draw()


class Queue:
    """Jobs are either `seated` on a server or `waiting`. Both are in order of arrival."""

    def __init__(self, context: Context, index: int, name: str, station: Station) -> None:
        self._context, self._env, self._chance = context, context.env, context.chance
        self._index, self.name, self._station = index, name, station
        self.seated: list[Job] = []
        self.waiting: deque[Job] = deque()
        self.books = Books()
        self.jobs = self._serving = self._tickets = 0
        self._capacity = station.capacity or NO_LIMIT
        self.nominal_rate = station.nominal_rate

        self._timed = station.service_time is not None
        self._work = (
            context.times(self._chance, station.service_time, "service", name)
            if self._timed
            else self._chance.exponential
        )
        self._batches = [
            context.batches(self._chance, stream.batch, "service batch", name, i)
            for i, stream in enumerate(station.service)
        ]
        self._patience = None
        if station.impatient:
            at_rate = partial(self._chance.exponential, station.patience_rate or 0.0)
            self._patience = (
                context.times(self._chance, station.patience, "patience", name)
                if station.patience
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

    def connect(self, queues: Mapping[str, "Queue"]) -> None:
        routes = self._station.routes
        fates = [(i, queues.get(r.station or ""), r.kills) for i, r in enumerate(routes)]
        self._choose_fate = self._chance.chooser(fates, [route.probability for route in routes])
        self._blockers = [queues[n] for n in self._station.successors if queues[n]._station.blocks]
        for blocker in self._blockers:
            blocker._blocked_by_me.append(self)
        self._speed = self._current_speed()

    def enter(self, count: int, row: Row | None = None) -> None:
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
                job.patience = Countdown(self._env, Order.PATIENCE, partial(self._give_up, job))
                patience = _time_for(job, self._station.patience, self._patience)
                job.patience.start(patience, speed=1.0)
        self.waiting += batch
        self.jobs += len(batch)
        if self.jobs > MAX_JOBS:
            raise too_many_jobs(self.name, MAX_JOBS)
        self.books.admitted += len(batch)
        self.books.lost += offered - len(batch)
        if (log := self._context.log) is not None:
            self._log(Happening.ARRIVAL, batch, present)
            if lost := offered - len(batch):
                log.append(
                    (now, -1, self._index, Happening.LOSS, lost, 0, present, math.nan, math.nan, -1)
                )
        self._settle()

    def kill(self, rule: KillRule, size: int) -> None:
        """A negative batch arrives."""
        self.account()
        if rule == "head":
            server = self._chance.index(self._station.server_count)
            victims = (
                self._with_waiting(self.seated[server], size) if server < len(self.seated) else []
            )
        else:
            victims = []
            while len(victims) < size and (job := self._newest(waiting_only=rule == "tail-safe")):
                victims.append(self._withdraw(job))
        self.books.killed += len(victims)
        self._leave(Happening.KILL, victims)
        self._settle()

    def account(self, until: float | None = None) -> float:
        """Bring the integrals over time up to now, before anything changes. Returns the time."""
        now = self._env.now if until is None else until
        books = self.books
        elapsed = books.hold(now, self.jobs, self._capacity)
        books.serving += elapsed * self._serving
        books.operative += elapsed * self._operative.value
        return now

    def review(self) -> None:
        """The speed of service may have changed, by modulation or blocking."""
        self.account()
        if (speed := self._current_speed()) != self._speed:
            self._speed = speed
            for job in self.seated:
                self._run(job)
            self._serving = 0 if speed is None else len(self.seated)

    def _current_speed(self) -> float | None:
        """How fast a job's work is done; None while the station is blocked."""
        if any(queue.jobs == queue._capacity for queue in self._blockers):
            return None
        return 1.0 if self._timed or self._station.unlike else sum(self._stream_rates())

    def _stream_rates(self) -> list[float]:
        return [in_phase(stream.rate, self._phase.value) for stream in self._station.service]

    def _run(self, job: Job) -> None:
        """Set a seated job's speed. It counts as waiting only while the station is blocked."""
        now, speed = self._env.now, self._speed
        if job.waiting_since is not None:
            job.waited += now - job.waiting_since
        job.waiting_since = now if speed is None else None
        job.service.run_at((speed or 0.0) * ((job.server and job.server.service_rate) or 1.0))

    def _settle(self) -> None:
        """Give the oldest waiting jobs the free servers."""
        seated, waiting, operative = self.seated, self.waiting, self.pool.operative
        while len(seated) > len(operative):
            self._send_back(seated[-1])
        while waiting and len(seated) < len(operative):
            job = waiting.popleft()
            insort(seated, job, key=_by_ticket)
            if job.patience:
                job.patience.stop()
            if job.work is None:
                job.work = job.length = _time_for(job, self._station.service_time, self._work)
            job.service = Countdown(self._env, Order.SERVICE, partial(self._complete, job))
            job.service.start(job.work)
            self._run(job)
        self._serving = 0 if self._speed is None else len(seated)
        if self._tracks_servers:
            self._match_servers()
        for feeder in self._blocked_by_me:
            feeder.review()

    def _match_servers(self) -> None:
        """A timed job stays on its server. Any others move so that the oldest have the fastest."""
        operative = self.pool.operative
        if not self._timed:
            for job in self.seated:
                self._free_server(job)
        idle = (server for server in operative if not server.busy)
        for job in self.seated:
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

    def _send_back(self, job: Job) -> None:
        """A job loses its server, and waits in its place by order of arrival."""
        self._withdraw(job)
        if job.waiting_since is None:
            job.waiting_since = self._env.now
        if job.patience:
            job.patience.run_at(1.0)
        insort(self.waiting, job, key=_by_ticket)

    def _withdraw(self, job: Job) -> Job:
        if job in self.seated:
            self.seated.remove(job)
            job.work = job.service.stop()
            self._free_server(job)
        elif job is self.waiting[-1]:
            self.waiting.pop()
        else:
            self.waiting.remove(job)
        return job

    def _with_waiting(self, job: Job, size: int) -> list[Job]:
        """Withdraw a seated job, and the rest of a batch from the head of the queue."""
        batch = [self._withdraw(job)]
        while len(batch) < size and self.waiting:
            batch.append(self.waiting.popleft())
        return batch

    def _newest(self, waiting_only: bool) -> Job | None:
        lines = [self.waiting] if waiting_only else [self.waiting, self.seated]
        return max((line[-1] for line in lines if line), key=_by_ticket, default=None)

    def _complete(self, job: Job) -> None:
        now = self.account()
        batch = self._with_waiting(job, self._batch_size())
        route, target, rule = self._choose_fate()
        self._context.tallies.count(("routes", self.name), route)
        for job in batch:
            wait = job.waited if job.waiting_since is None else job.waited + now - job.waiting_since
            job.waited_before += wait
            self.books.count_served(now - job.arrived, wait)
            if target is None or rule:
                self._context.system.count_served(now - job.born, job.waited_before)
        self._context.completions += len(batch)
        self._leave(Happening.SERVICE, batch, route)
        self._settle()
        if target and rule:
            target.kill(rule, len(batch))
        elif target:
            target.arrive(batch, len(batch))

    def _batch_size(self) -> int:
        batches = self._batches
        if len(batches) > 1:
            return self._chance.chooser(batches, self._stream_rates())()(self._phase.value)
        return batches[0](self._phase.value) if batches else 1

    def _give_up(self, job: Job) -> None:
        self.account()
        self.books.abandoned += 1
        self._leave(Happening.ABANDONMENT, [self._withdraw(job)])
        self._settle()

    def _interrupt(self, server: Server) -> None:
        """A server breaks. The pool calls `_servers_changed` next."""
        self.account()
        job = next((job for job in self.seated if job.server is server), None)
        rule = self._station.breakdowns.interrupted
        if job and rule == "lost":
            self.books.killed += 1
            self._leave(Happening.KILL, [self._withdraw(job)])
        elif job and self._timed:
            self._send_back(job)
            job.work = {"restart": job.length, "resample": None}.get(rule or "", job.work)

    def _servers_changed(self) -> None:
        self.account()
        spell, self._servers_since = self._env.now - self._servers_since, self._env.now
        self.books.outage += (self._station.server_count - self._operative.value) * spell**2 / 2
        self._settle()
        self._operative.set(len(self.pool.operative))

    def _leave(self, what: Happening, batch: list[Job], route: int = -1) -> None:
        if self._context.log is not None:
            self._log(what, batch, self.jobs, route)
        self.jobs -= len(batch)
        if self._patience:
            for job in batch:
                if job.patience:
                    job.patience.stop()

    def _log(self, what: Happening, batch: list[Job], present: int, route: int = -1) -> None:
        now, log = self._env.now, self._context.log
        assert log is not None
        for place, job in enumerate(batch):
            ages = now - job.born, now - job.arrived
            log.append(
                (now, job.number, self._index, what, len(batch), place, present, *ages, route)
            )
