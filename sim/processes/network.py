"""A replication of a network on the SimPy engine."""

import numpy as np
from numpy.typing import ArrayLike

from scenarios.model.network import Network
from scenarios.model.scenario import SYSTEM
from scenarios.model.visits import VisitKey, copy_name
from sim.inputs.network import network_tallies
from sim.output.bins import Bins
from sim.processes.accumulator import Accumulator
from sim.processes.replication import SimPyReplication
from sim.processes.wiring import Wiring
from sim.replication import Histograms, Reading, Start
from sim.rows import Rows


class NetworkReplication(SimPyReplication):
    def __init__(self, network: Network, bins: Bins, start: Start) -> None:
        super().__init__(bins, start, network_tallies(network))
        self._rows = Rows(network)
        rows = {key: Accumulator() for key in network.visits.rows}
        self.accumulators = list(rows.values())
        self._parts = Wiring(self.context, network, rows)
        self._queues = [queue for copies in self._parts.copies.values() for queue in copies]
        self.context.take_steps()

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
        return reading

    def take_histograms(self) -> Histograms:
        return self._rows.pooled(super().take_histograms())
