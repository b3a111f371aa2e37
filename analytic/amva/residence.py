"""How long a job stays at a station, given the mean numbers of jobs that it finds there."""

from functools import cache, partial

import numpy as np

from analytic.amva.curves import Curves, curves_of
from analytic.load.bcmp import by_priority, why_not_bcmp
from analytic.markov.dense import Array
from analytic.product_form.chains import Chains

#: The share of a station that higher priorities are taken to leave at the least.
MIN_SHARE = 1e-9


class Residence:
    """One station. Each array has a row for each of its visits."""

    def __init__(self, chains: Chains, name: str) -> None:
        network, here = chains.network, chains.at[name]
        self._station = station = network.stations[name]
        self._times, visits = chains.times[here], network.visits.at(name)
        self._by_count = station.discipline == "lcfs-preemptive" or not why_not_bcmp(network, name)
        ranks = np.array([visit.priority if by_priority(station) else 1 for visit in visits])
        #: Whether the visit of each column goes before that of each row, or at least not after it.
        self._higher, self._ahead = ranks < ranks[:, None], ranks <= ranks[:, None]
        times = [None if visit.instant else visit.service_time for visit in visits]
        #: The mean residual service, over the mean service.
        self._residual = np.array([(1 + time.variability) / 2 if time else 1.0 for time in times])
        self._chain = chains.chain[here]
        demands = chains.demands(name)
        self._load = float(demands[-1])
        self._visiting = np.isin(range(len(demands) - 1), self._chain[chains.flows[here] > 0])
        self._curves = cache(partial(curves_of, name, station, self._load))

    def times(self, jobs: Array, busy: Array, populations: Array) -> tuple[Array, Array]:
        """The mean times without a server and with one.

        Each row of `jobs` and of `busy` has what a job of one visit finds: the mean number of each
        visit's jobs, and of servers that they would keep busy at speed 1.
        """
        station, found = self._station, jobs.sum(axis=1)
        others = max(int(populations @ self._visiting) - (0 if self._load else 1), 0)
        never_waits = station.infinite or (others < station.server_count and not self._load)
        if never_waits and not (station.speed or station.unlike):
            return np.zeros(len(found)), self._times
        curves = self._curves(others)
        slowdown = np.interp(found, curves.jobs, curves.serves)
        if never_waits:
            waits = np.zeros(len(found))
        elif self._by_count:
            beyond = np.maximum(found - curves.jobs[-1], 0) * slowdown / station.server_count
            waits = (np.interp(found, curves.jobs, curves.waits) + beyond) * self._times
        else:
            busy, times = (
                np.minimum(busy * slowdown[:, None], jobs),
                np.outer(slowdown, self._times),
            )
            waits = self._waits(
                jobs, busy, times, curves, np.append(populations, np.inf)[self._chain]
            )
        return waits, slowdown * self._times

    def _waits(self, jobs: Array, busy: Array, times: Array, curves: Curves, sizes: Array) -> Array:
        """Cobham's (1954) argument: the work ahead of a job, and that which overtakes it."""
        count, preemptive = self._station.server_count, self._station.preemptive
        full = partial(np.interp, xp=curves.busy, fp=curves.full)
        higher, serving = busy * self._higher, busy * self._ahead if preemptive else busy
        in_service = np.maximum(serving.sum(axis=1), 1e-300)
        residual = (serving * times) @ self._residual / in_service
        ahead = ((jobs - busy) * self._ahead * times).sum(axis=1) + full(in_service) * residual
        # While a closed chain's job is in service, the chain has one fewer to overtake with.
        overtaking = higher @ (1 - 1 / np.maximum(sizes, 1)) / count
        left = np.maximum(1 - overtaking, MIN_SHARE)
        if not preemptive:
            return np.asarray(ahead / count / left)

        # It is pre-empted while the servers are full, but not of higher jobs alone.
        top = np.clip(in_service, 1e-6, curves.busy[-1])
        bottom = np.minimum(higher.sum(axis=1), top - 1e-6)
        taken = np.minimum(higher.sum(axis=1) / count, 1 - MIN_SHARE)
        stretch = (full(top) - full(bottom)) / (top - bottom) * taken / (1 - taken)
        preempted = np.minimum(busy * stretch, jobs - busy) * self._ahead
        ahead += (preempted * times) @ (self._residual - 1)
        return np.asarray(ahead / count / left + times.diagonal() * stretch)
