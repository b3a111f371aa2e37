"""The mean rate on each link, from flow conservation.

A heavily loaded station amplifies any error in the rate that feeds it, so a link's rate is never
counted. It is the rate offered to its origin, times the share of jobs that the origin was seen to
serve: exactly 1 unless jobs are lost, killed or give up there.
"""

import numpy as np

from sim.inputs.known_means import job_rate, routing_matrix
from sim.pdf_driven.cut import Cut
from sim.replication import Array, Sum

#: Where jobs can be removed, a throughput is taken to follow the offered rate at most this closely.
STEEPEST_SLOPE = 0.99
REMOVED = [Sum.LOST, Sum.KILLED, Sum.ABANDONED]


def served_share(sums: Array) -> float:
    """Of the jobs that met their fate at a station, the share that it served."""
    fates = sums[Sum.SERVED] + sums[REMOVED].sum()
    return float(sums[Sum.SERVED] / fates) if fates else 1.0


class Flows:
    """Each station's throughput, as far as it is known."""

    def __init__(self, cut: Cut) -> None:
        network = self._network = cut.network
        self._links, self._index = cut.links, {name: i for i, name in enumerate(network.stations)}
        self._outside, self._offered, self._slopes, self._throughputs = np.zeros(
            (4, len(self._index))
        )
        self._routing = routing_matrix(network)
        for source in network.sources.values():
            for name, share in () if source.kills else source.routes.items():
                self._outside[self._index[name]] += share * job_rate(network, source)
        self._counted = np.isnan(self._outside)

    def rate(self, link: int) -> float:
        origin, route = self._links[link]
        return float(self._throughputs[self._index[origin]] * route.probability)

    def observe(self, name: str, sums: Array) -> None:
        """Take in what a station did when it was fed at the present rates."""
        i, share = self._index[name], served_share(sums)
        inside = self._throughputs @ self._routing[:, i]
        if self._counted[i]:
            counted = (sums[Sum.ADMITTED] + sums[Sum.LOST]) / sums[Sum.TIME]
            self._outside[i] = max(counted - inside, 0.0)
        self._offered[i] = self._outside[i] + inside
        self._throughputs[i] = share * self._offered[i]

        # How the throughput would follow the offered rate. This guess, which is exact for M/M/1/1,
        # sets only the speed of convergence and not its limit.
        idle = 1 - sums[Sum.SERVING] / sums[Sum.OPERATIVE] if sums[Sum.OPERATIVE] else 0.0
        slope = share * idle / (idle + 1 - share) if share < 1 else 1.0
        station = self._network.stations[name]
        removes = station.capacity or station.impatient or name in self._network.attacked
        self._slopes[i] = min(slope, STEEPEST_SLOPE) if removes else 1.0

    def balance(self) -> None:
        """One Newton step on the traffic equations. It solves them if no jobs are removed."""
        fed = np.array([name in self._network.fed for name in self._index])
        slopes = self._slopes * fed
        known = self._throughputs + slopes * (self._outside - self._offered)
        system = np.eye(len(known)) - slopes[:, None] * self._routing.T
        self._throughputs = np.linalg.solve(system, known).clip(min=0.0) * fed
