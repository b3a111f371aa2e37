"""The rows of a network's readings, and those that follow from others."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from scenarios.model.network import Network
from scenarios.model.scenario import SYSTEM
from scenarios.model.visits import VisitKey
from sim.replication import Array, Histograms, Sum

#: The columns in which a row for all classes is the sum of the rows for each.
BY_CLASS = [
    column
    for column in Sum
    if column not in (Sum.TIME, Sum.EMPTY, Sum.FULL, Sum.OPERATIVE, Sum.OUTAGE)
]


class Rows:
    """`Visits.rows`, for use on arrays. A station's name stands for all its jobs together."""

    def __init__(self, network: Network) -> None:
        self._rows = network.visits.rows
        self.stations = np.array([self[name] for name in network.stations])
        self.system = self[SYSTEM]
        self._parts = np.array([row for key, row in self._rows.items() if key.job_class], int)
        self._wholes = np.array([self[key.station] for key in self._rows if key.job_class], int)
        #: Whether the system's jobs, and their fates, are just those of the stations together.
        self.derives_system = not len(self._parts)

    def __getitem__(self, key: VisitKey | str) -> int:
        return self._rows[VisitKey(key) if isinstance(key, str) else key]

    def __len__(self) -> int:
        return len(self._rows)

    def complete(self, sums: Array) -> None:
        """Fill in what follows from the engine's own sums, over whatever it has left there."""
        sums[:, BY_CLASS] = self._add_classes(sums[:, BY_CLASS])
        if self.derives_system:
            stations, system = sums[self.stations], sums[self.system]
            system[Sum.ADMITTED] -= stations[:, Sum.LOST].sum() - system[Sum.LOST]
            totals = [Sum.JOBS, Sum.WAITING, Sum.LOST, Sum.KILLED, Sum.ABANDONED]
            system[totals] = stations[:, totals].sum(axis=0)

    def present(self, counted: NDArray[np.int64]) -> NDArray[np.int64]:
        """The jobs in every row, from the engine's counts for the first so many."""
        jobs = self._add_classes(np.pad(counted, (0, len(self) - len(counted))))
        if self.derives_system:
            jobs[self.system] = jobs[self.stations].sum()
        return jobs

    def pooled(self, histograms: Histograms) -> Histograms:
        """Fill in the times of all classes together. Their rows have the same bins."""
        self._add_classes(histograms.responses)
        self._add_classes(histograms.waits)
        return histograms

    def _add_classes(self, values: NDArray[Any]) -> NDArray[Any]:
        values[self._wholes] = 0
        for whole, part in zip(self._wholes, self._parts, strict=True):
            values[whole] += values[part]
        return values
