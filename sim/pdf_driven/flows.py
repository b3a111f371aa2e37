"""The mean rate on each link, from flow conservation.

A heavily loaded station amplifies any error in the rate that feeds it, so a link's rate is never
counted. It is the rate offered to its origin, times the share of jobs that the origin was seen to
serve: exactly 1 unless jobs are lost, killed or renege there.
"""

import numpy as np

from scenarios.model.visits import VisitKey
from sim.pdf_driven.decomposition import Decomposition
from sim.replication import Array, Sum

#: Where jobs can be removed, a throughput is taken to follow the offered rate at most this closely.
MAX_SLOPE = 0.99
REMOVED = [Sum.LOST, Sum.KILLED, Sum.ABANDONED]


def served_share(sums: Array) -> float:
    """Of the jobs that left a station or were lost there, the share that it served."""
    departures = sums[Sum.SERVED] + sums[REMOVED].sum()
    return float(sums[Sum.SERVED] / departures) if departures else 1.0


class Flows:
    """Each station's throughput, as far as it is known."""

    def __init__(self, decomposition: Decomposition) -> None:
        self._network, self._traffic = decomposition.network, decomposition.traffic
        self._links, self._index = decomposition.links, self._network.visits.index
        self._outside = self._traffic.external_rates()
        self._offered, self._slopes, self._throughputs = np.zeros((3, len(self._index)))
        self._counted = np.isnan(self._outside)

    def rate(self, link: int) -> float:
        origin, route = self._links[link]
        return float(self._throughputs[self._index[origin]] * route.probability)

    def observe(self, key: VisitKey, sums: Array) -> None:
        """Take in what a station did when it was fed at the present rates."""
        i, share = self._index[key], served_share(sums)
        inside = self._throughputs @ self._traffic.routing[:, i]
        if self._counted[i]:
            counted = (sums[Sum.ADMITTED] + sums[Sum.LOST]) / sums[Sum.TIME]
            self._outside[i] = max(counted - inside, 0.0)
        self._offered[i] = self._outside[i] + inside
        self._throughputs[i] = share * self._offered[i]

        # How the throughput would follow the offered rate. This guess, which is exact for M/M/1/1,
        # sets only the speed of convergence and not its limit.
        idle = 1 - sums[Sum.SERVING] / sums[Sum.OPERATIVE] if sums[Sum.OPERATIVE] else 0.0
        slope = share * idle / (idle + 1 - share) if share < 1 else 1.0
        network, name = self._network, key.station
        finite = network.stations[name].capacity
        removes = finite or network.visits[key].impatient or name in network.attacked
        self._slopes[i] = min(slope, MAX_SLOPE) if removes else 1.0

    def balance(self) -> None:
        """One Newton step on the traffic equations. It solves them if no jobs are removed."""
        known = self._throughputs + self._slopes * (self._outside - self._offered)
        self._throughputs = self._traffic.solve(known, self._slopes).clip(min=0.0)
