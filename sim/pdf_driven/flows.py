"""The mean rate on each link, from flow conservation.

A heavily loaded station amplifies any error in the rate that feeds it, so a link's rate is never
counted. It is the rate offered to its origin, times the share of jobs that the origin was seen to
serve: exactly 1 unless jobs are lost, killed or renege there.
"""

import numpy as np

from scenarios.model.scenario import SYSTEM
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
    """The throughput of each class at each station, as far as it is known."""

    def __init__(self, decomposition: Decomposition) -> None:
        self._network, self._traffic = decomposition.network, decomposition.traffic
        self._links, self._index = decomposition.links, self._network.visits.index
        self._rows = decomposition.rows
        self._outside = self._traffic.external_rates()
        self._offered, self._slopes, self._throughputs = np.zeros((3, len(self._index)))
        self._counted = np.isnan(self._outside)

    def rate(self, link: int) -> float:
        origin, route = self._links[link]
        return float(self._throughputs[self._index[origin]] * route.probability)

    def observe(self, name: str, sums: Array) -> None:
        """Take in what a station did when it was fed at the present rates, from its rows."""
        network, whole = self._network, sums[self._rows[name]]
        inside = self._throughputs @ self._traffic.routing
        busy = whole[Sum.SERVING] / whole[Sum.OPERATIVE] if whole[Sum.OPERATIVE] else 1.0
        idle = 1.0 if network.stations[name].infinite else 1 - busy
        for visit in network.visits.at(name):
            i, own = self._index[visit.key], sums[self._rows[visit.key]]
            if self._counted[i]:
                counted = (own[Sum.ADMITTED] + own[Sum.LOST]) / own[Sum.TIME]
                self._outside[i] = max(counted - inside[i], 0.0)
            self._offered[i], share = self._outside[i] + inside[i], served_share(own)
            self._throughputs[i] = share * self._offered[i]

            # How the throughput would follow the offered rate. This guess, which is exact for
            # M/M/1/1, sets only the speed of convergence and not its limit.
            slope = share * idle / (idle + 1 - share) if share < 1 else 1.0
            removes = network.stations[name].capacity or visit.impatient or name in network.attacked
            self._slopes[i] = min(slope, MAX_SLOPE) if removes else 1.0

    def system_rows(self, sums: Array) -> None:
        """Fill in the sums of the whole network, and of each origin, were the stations independent.

        An origin has a part of each visit's sums in proportion to its jobs there. A visit counts
        towards the time through the network by the probability that its job will leave served.
        """
        visits, routing = self._network.visits, self._traffic.routing
        own = sums[[self._rows[key] for key in visits]]
        served = np.array([served_share(row) if row[Sum.SERVED] else 0.0 for row in own])
        leaving, identity = (1 - routing.sum(axis=1)).clip(min=0.0), np.eye(len(own))
        succeeds = np.linalg.lstsq(identity - routing * served, leaving, rcond=None)[0]
        entering = np.array([[key.job_class == name for name in visits.origins] for key in visits])
        flows = np.linalg.lstsq(
            identity - routing.T * served,
            entering * np.nan_to_num(self._outside)[:, None],
            rcond=None,
        )[0].clip(min=0.0)
        parts = flows / np.maximum(flows.sum(axis=1, keepdims=True), np.finfo(float).tiny)
        for origin, part in [(None, np.ones(len(own))), *zip(visits.origins, parts.T, strict=True)]:
            system, its = sums[self._rows[VisitKey(SYSTEM, origin)]], own * part[:, None]
            system[[Sum.JOBS, Sum.WAITING, *REMOVED]] = its[
                :, [Sum.JOBS, Sum.WAITING, *REMOVED]
            ].sum(0)
            system[[Sum.RESPONSE, Sum.WAIT]] = succeeds @ its[:, [Sum.RESPONSE, Sum.WAIT]]
            system[Sum.TIME], system[Sum.SERVED] = sums[0, Sum.TIME], leaving @ its[:, Sum.SERVED]
            system[Sum.ADMITTED] = system[[Sum.SERVED, Sum.KILLED, Sum.ABANDONED]].sum()

    def balance(self) -> None:
        """One Newton step on the traffic equations. It solves them if no jobs are removed."""
        known = self._throughputs + self._slopes * (self._outside - self._offered)
        self._throughputs = self._traffic.solve(known, self._slopes).clip(min=0.0)
