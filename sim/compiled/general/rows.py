"""The rows that the general kernel keeps, where some copies of a station have rows of their own."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from scenarios.model.network import Network
from scenarios.model.visits import VisitKey, copy_name
from sim.replication import Array, Histograms, Sum
from sim.rows import BY_CLASS, Rows

#: The columns in which the copies' rows for all classes add up to their group's.
_BY_COPY = [Sum.EMPTY, Sum.FULL, Sum.OPERATIVE, Sum.OUTAGE]


class KernelRows:
    """The kernel counts everything once. Such a copy has its own row, and an extra one a class."""

    def __init__(self, network: Network, rows: Rows) -> None:
        self._network, self._rows, self.count = network, rows, len(rows)
        #: Pairs (part, whole) of rows: for what belongs to jobs, and for what to queues.
        self._of_jobs: list[tuple[int, int]] = []
        self._of_queues: list[tuple[int, int]] = []

    def add_station(self, name: str, copy: int) -> int:
        if not self._network.stations[name].each_copy:
            return self._rows[name]
        row = self._rows[copy_name(name, copy)]
        self._of_queues.append((row, self._rows[name]))
        return row

    def add_visit(self, key: VisitKey, station_row: int) -> int:
        group = self._rows[key]
        if not self._network.stations[key.station].each_copy:
            return group
        if key.job_class is None:
            self._of_jobs.append((station_row, group))
            return station_row
        row, self.count = self.count, self.count + 1
        self._of_jobs += [(row, group), (row, station_row)]
        self._of_queues.append((row, group))
        return row

    def fold_sums(self, sums: Array) -> Array:
        sums = sums.copy()
        sums[:, BY_CLASS] = _add(sums[:, BY_CLASS], self._of_jobs)
        sums[:, _BY_COPY] = _add(sums[:, _BY_COPY], self._of_queues)
        return sums[: len(self._rows)]

    def fold_histograms(self, histograms: Histograms) -> Histograms:
        pairs = self._of_queues, self._of_jobs, self._of_jobs
        return Histograms(*(each[: len(self._rows)] for each in map(_add, histograms, pairs)))


def _add(values: NDArray[Any], pairs: list[tuple[int, int]]) -> NDArray[Any]:
    if pairs:
        parts, wholes = np.transpose(pairs)
        np.add.at(values, wholes, values[parts])
    return values
