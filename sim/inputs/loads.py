"""How busy a run has found a network's stations, and how a disturbance passes between them."""

from functools import cached_property

import numpy as np

from scenarios.model.network import Network
from sim.inputs.expected import Influence
from sim.inputs.known_means import routing_matrix
from sim.replication import Array, Sum

#: A saturated station is taken to clear a backlog at this share of its traffic.
MIN_SPARE = 1e-3
#: The probability of leaving that is added to every visit, so that a closed loop has an end.
LEAK = 1e-12


class Loads:
    """Each station's rates in a sample."""

    def __init__(self, sums: Array) -> None:
        rates = (sums[:-1] / max(sums[0, Sum.TIME], 1e-300)).T
        self.offered: Array = np.maximum(rates[Sum.ADMITTED] + rates[Sum.LOST], 1e-100)
        self.jobs, self.busy, self.operative = rates[[Sum.JOBS, Sum.SERVING, Sum.OPERATIVE]]
        self.served, self.abandoned = rates[[Sum.SERVED, Sum.ABANDONED]]
        leaving = self.served + self.abandoned + rates[Sum.KILLED]
        idle = (self.operative - self.busy) / np.maximum(self.busy, 1e-100)
        #: By how much it could serve faster than jobs come.
        self.spare: Array = np.maximum(leaving * idle, MIN_SPARE * self.offered)


class Links:
    """The ways in which a network's stations act on each other."""

    def __init__(self, network: Network) -> None:
        self._network = network
        self.rows = {name: row for row, name in enumerate(network.stations)}

    @cached_property
    def visits(self) -> Array:
        """The mean number of visits to each station by a job that is now at another."""
        routing = routing_matrix(self._network) * (1 - LEAK)
        return np.asarray(np.linalg.inv(np.eye(len(routing)) - routing), float)

    def influence(self, loads: Loads) -> Influence:
        """The last column is the whole system's.

        A backlog of B clears at the spare rate s, so that variance V adds V / 2s to the mean. A
        station downstream gets its share of the B, and queues what comes faster than it can serve.
        """
        passed = np.clip(self.visits / self.visits.diagonal(), 0.0, 1.0)
        queued = 1 - loads.spare / np.maximum(passed * loads.spare[:, None], 1e-100)
        np.fill_diagonal(queued, 1.0)
        variance = passed**2 * np.maximum(queued, 0.0) / (2 * loads.spare)
        acts_on, blocks = self._closures
        backed_up = np.maximum(variance, blocks * variance.diagonal()[:, None])
        return Influence(
            np.column_stack([acts_on, np.ones(len(acts_on))]),
            np.column_stack([blocks, np.ones(len(blocks))]),
            np.column_stack([backed_up, variance.sum(axis=1)]),
        )

    @cached_property
    def _closures(self) -> tuple[Array, Array]:
        """Which stations each acts on in any way, and which it can block, directly or not."""
        network, rows = self._network, self.rows
        acts_on, blocks = np.eye(len(rows)), np.eye(len(rows))
        for name, station in network.stations.items():
            for target in filter(None, (route.station for route in station.routes)):
                acts_on[rows[name], rows[target]] = 1
                if network.stations[target].blocks:
                    acts_on[rows[target], rows[name]] = blocks[rows[target], rows[name]] = 1
            if station.environment in rows:
                acts_on[rows[station.environment], rows[name]] = 1
        for source in network.sources.values():
            targets = [rows[name] for name in source.routes]
            if source.environment in rows:
                acts_on[rows[source.environment], targets] = 1
            if source.dispatch:
                acts_on[np.ix_(targets, targets)] = 1
        return _closure(acts_on), _closure(blocks)


def _closure(links: Array) -> Array:
    while not np.array_equal(further := np.sign(links @ links), links):
        links = further
    return links
