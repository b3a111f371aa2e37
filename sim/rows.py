"""Where each station, and the whole system, lies among the rows of a network's readings."""

import numpy as np
from numpy.typing import NDArray

from scenarios.model.network import Network
from scenarios.model.scenario import SYSTEM
from scenarios.model.visits import VisitKey
from sim.replication import Array, Sum


class Rows:
    """`Visits.rows`, for use on arrays. A station's name stands for all its jobs together."""

    def __init__(self, network: Network) -> None:
        self._rows = network.visits.rows
        self.stations = np.array([self[name] for name in network.stations])
        self.system = self[SYSTEM]

    def __getitem__(self, key: VisitKey | str) -> int:
        return self._rows[VisitKey(key) if isinstance(key, str) else key]

    def __len__(self) -> int:
        return len(self._rows)

    def complete(self, sums: Array) -> None:
        """Fill in the system's row from those of the stations.

        The engine counts what crosses the network's edge. A job lost inside it was admitted to the
        system first; it moves from ADMITTED to LOST, so that the two still add up to those offered.
        """
        stations, system = sums[self.stations], sums[self.system]
        system[Sum.ADMITTED] -= stations[:, Sum.LOST].sum() - system[Sum.LOST]
        totals = [Sum.JOBS, Sum.LOST, Sum.KILLED, Sum.ABANDONED]
        system[totals] = stations[:, totals].sum(axis=0)

    def present(self, at_stations: NDArray[np.int64]) -> NDArray[np.int64]:
        """The jobs in each row."""
        jobs = np.zeros(len(self), np.int64)
        jobs[self.stations], jobs[self.system] = at_stations, at_stations.sum()
        return jobs
