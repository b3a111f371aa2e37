"""The rows of a network's readings, and those that follow from others."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from scenarios.model.network import Network
from scenarios.model.scenario import SYSTEM
from scenarios.model.visits import VisitKey, copy_name, targets_of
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
        visits = self._visits = network.visits
        self._rows = visits.rows
        self.stations = np.array([self[name] for name in network.stations])
        self.system = self[SYSTEM]
        #: The rows for single classes, and for each of them the row for all classes.
        self.parts = np.array([row for key, row in self._rows.items() if key.job_class], int)
        self.wholes = np.array([self[key.station] for key in self._rows if key.job_class], int)
        #: For each row, the position of the station that it is about, or else -1.
        self.owners = np.full(len(self), -1)
        #: For each row, how many copies of that station add to it.
        self.copies = np.ones(len(self))
        for index, (name, station) in enumerate(network.stations.items()):
            group = [index, *(self[visit.key] for visit in visits.at(name))]
            self.owners[group], self.copies[group] = index, station.copy_count
            if station.each_copy:
                self.owners[[self[copy_name(name, i)] for i in range(station.copy_count)]] = index

        #: Whether the system's jobs, and their fates, are just those of the stations together.
        self.derives_system = not (network.classes or network.forks or network.regions) and not any(
            visit.when_full == "retry" or targets_of(visit.overflow_routes + visit.abandon_routes)
            for visit in visits.values()
        )
        self._open_origins: list[int] = []
        #: The system rows that stand for a whole chain, and the rows of that chain's visits.
        self._chains: dict[int, list[int]] = {}
        #: For a system row, the rows whose waiting jobs, at any instant, are just its own. There
        #: are none if its jobs fork, or come to share a class with those of another origin.
        self.waiting = {} if visits.forks else {self.system: self._places(network, [None])}
        for chain in visits.chains:
            keys = (VisitKey(SYSTEM, name) for name in chain.classes)
            origins = [self._rows[key] for key in keys if key in self._rows]
            self._open_origins += origins if chain.population is None else []
            if len(origins) == 1:
                self._chains[origins[0]] = [self[key] for key in chain.keys]
                if not any(fork.job_class in chain.classes for fork in visits.forks):
                    self.waiting[origins[0]] = self._places(network, chain.classes)

    def _places(self, network: Network, classes: Sequence[str | None]) -> list[int]:
        """The rows of these classes at every place where a job can wait."""
        names = {*network.stations, *network.regions}
        return [row for (name, own), row in self._rows.items() if name in names and own in classes]

    def __getitem__(self, key: VisitKey | str) -> int:
        """A class in which no job enters has the system row of the first origin in its chain."""
        key = VisitKey(key) if isinstance(key, str) else key
        if key.station == SYSTEM and key not in self._rows:
            classes = self._visits.chain_of(key.job_class).classes
            key = VisitKey(SYSTEM, next(name for name in self._visits.origins if name in classes))
        return self._rows[key]

    def __len__(self) -> int:
        return len(self._rows)

    def is_whole_chain(self, row: int) -> bool:
        """Whether this system row has all the jobs that visit its classes' rows."""
        return row == self.system or row in self._chains

    def complete(self, sums: Array) -> None:
        """Fill in what follows from the engine's own sums, over whatever it has left there."""
        sums[self._open_origins, Sum.CYCLES] = sums[self._open_origins, Sum.SERVED]
        if len(self.parts):
            sums[:, BY_CLASS] = self._add_classes(sums[:, BY_CLASS])
        # An engine credits a wait when it ends, and that of a job that starves never does.
        for row, places in self.waiting.items():
            sums[row, Sum.WAITING] = sums[places][:, [Sum.WAITING, Sum.RETRYING]].sum()
        stations, system = sums[self.stations], sums[self.system]
        if self.derives_system:
            system[Sum.ADMITTED] -= stations[:, Sum.LOST].sum() - system[Sum.LOST]
            totals = [Sum.JOBS, Sum.WAITING, Sum.LOST, Sum.KILLED, Sum.ABANDONED]
            system[totals] = stations[:, totals].sum(axis=0)
            return
        for origin, visits in self._chains.items():
            sums[origin, Sum.RETRYING] = sums[visits, Sum.RETRYING].sum()
        system[Sum.RETRYING] = stations[:, Sum.RETRYING].sum()

    def present(self, counted: NDArray[np.int64]) -> NDArray[np.int64]:
        """The jobs in every row, from the engine's counts for the first so many."""
        jobs = np.zeros(len(self), np.int64)
        jobs[: len(counted)] = counted
        if self.derives_system:
            jobs[self.system] = jobs[self.stations].sum()
        return self._add_classes(jobs)

    def pooled(self, histograms: Histograms) -> Histograms:
        """Fill in the times of all classes together. Their rows have the same bins."""
        self._add_classes(histograms.responses)
        self._add_classes(histograms.waits)
        return histograms

    def _add_classes(self, values: NDArray[Any]) -> NDArray[Any]:
        values[self.wholes] = 0
        for whole, part in zip(self.wholes, self.parts, strict=True):
            values[whole] += values[part]
        return values
