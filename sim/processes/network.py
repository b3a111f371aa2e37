"""A replication of a network on the SimPy engine."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from scenarios.model.network import Network
from scenarios.model.scenario import SYSTEM
from scenarios.model.visits import VisitKey, copy_name
from sim.inputs.network import network_tallies
from sim.output.bins import Bins
from sim.processes.accumulator import Accumulator
from sim.processes.replication import SimPyReplication
from sim.processes.sources import Process
from sim.processes.wiring import Wiring
from sim.replication import Array, Goal, Histograms, Reading, Sampler, Start
from sim.rows import Rows

MAX_SNAPSHOTS = 4096


class NetworkReplication(SimPyReplication):
    def __init__(self, network: Network, bins: Bins, start: Start) -> None:
        super().__init__(bins, start, network_tallies(network))
        self._rows = Rows(network)
        rows = {key: Accumulator() for key in network.visits.rows}
        self.accumulators = list(rows.values())
        self._parts = Wiring(self.context, network, rows)
        self._queues = [queue for copies in self._parts.copies.values() for queue in copies]
        self._sampled: Array | float = 0.0
        self._sampler: Sampler | None = None
        self._snapshots: list[list[int]] = []
        self.context.take_steps()

    def advance(self, goal: Goal) -> bool:
        if goal.sampler and not self._sampler:
            self._sampler = goal.sampler
            self.context.env.process(self._take_snapshots(goal.sampler))
        if len(self._snapshots) >= MAX_SNAPSHOTS:
            self._hand_over_snapshots()
        return super().advance(goal)

    def account(self, until: float) -> ArrayLike:
        parts, rows, jobs = self._parts, self._rows, np.zeros(len(self._rows), np.int64)
        for queue in self._queues:
            queue.account(until)
            for workload in queue.workloads.values():
                jobs[rows[workload.visit.key]] += workload.jobs
            if queue.station.each_copy:
                jobs[rows[copy_name(queue.name, queue.copy)]] = len(queue.jobs)
        for job_class, origin in parts.origins.items():
            origin.account(until)
            jobs[rows[VisitKey(SYSTEM, job_class)]] = origin.jobs
        for name, join in parts.joins.items():
            join.account(until)
            jobs[rows[name]] = join.tasks
        for name, region in parts.regions.items():
            region.account(until)
            for job_class, count in region.inside.items():
                jobs[rows[VisitKey(name, job_class)]] = count
        for row in self.accumulators:
            row.time = until
        return rows.present(jobs)

    def read(self) -> Reading:
        reading = super().read()
        self._rows.complete(reading.sums)
        self._hand_over_snapshots()
        return replace(reading, sampled=self._sampled)

    def take_histograms(self) -> Histograms:
        return self._rows.pooled(super().take_histograms())

    def _take_snapshots(self, sampler: Sampler) -> Process:
        env, tallies = self.context.env, self.context.tallies
        yield env.timeout(self._now - env.now + sampler.spacing / 2)
        while True:
            jobs = [len(queue.jobs) for queue in self._queues]
            self._snapshots.append([*jobs, *map(tallies.state, sampler.chains)])
            yield env.timeout(sampler.spacing)

    def _hand_over_snapshots(self) -> None:
        if self._sampler and self._snapshots:
            self._sampled = self._sampled + self._sampler(np.transpose(self._snapshots))
            self._snapshots.clear()
