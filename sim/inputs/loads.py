"""How busy a run has found a network's stations, and how a disturbance passes between them."""

from functools import cached_property

import numpy as np

from scenarios.model.network import Network
from sim.inputs.expected import Influence
from sim.inputs.traffic import Traffic
from sim.replication import Array, Sum
from sim.rows import Rows

#: A saturated station is taken to clear a backlog at this share of its traffic.
MIN_SPARE = 1e-3


class Loads:
    """Each row's rates in a sample."""

    def __init__(self, sums: Array) -> None:
        rates = (sums / max(sums[0, Sum.TIME], 1e-300)).T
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
        self._rows, self.traffic = Rows(network), Traffic(network)

    def influence(self, loads: Loads) -> Influence:
        """From each station to each row.

        A backlog of B clears at the spare rate s, so that variance V adds V / 2s to the mean. A
        station downstream gets its share of the B, and queues what comes faster than it can serve.
        """
        rows, visits = self._rows, self.traffic.mean_visits
        spare = loads.spare[rows.stations]
        passed = np.clip(visits / visits.diagonal(), 0.0, 1.0)
        queued = 1 - spare / np.maximum(passed * spare[:, None], 1e-100)
        np.fill_diagonal(queued, 1.0)
        variance = passed**2 * np.maximum(queued, 0.0) / (2 * spare)
        acts_on, blocks = self._closures
        backed_up = np.maximum(variance, blocks * variance.diagonal()[:, None])
        parts = np.ones((len(Influence._fields), len(spare), len(rows)))
        parts[..., rows.stations] = acts_on, blocks, backed_up
        influence = Influence(*parts)
        influence.variance[:, rows.system] = variance.sum(axis=1)
        return influence

    @cached_property
    def _closures(self) -> tuple[Array, Array]:
        """Which stations each acts on in any way, and which it can block, directly or not."""
        network, rows = self._network, self._rows
        acts_on, blocks = np.eye(len(rows.stations)), np.eye(len(rows.stations))
        for (name, _), visit in network.visits.items():
            for target in (route.target.station for route in visit.routes if route.target):
                acts_on[rows[name], rows[target]] = 1
                if network.stations[target].blocks:
                    acts_on[rows[target], rows[name]] = blocks[rows[target], rows[name]] = 1
            modulator = network.stations[name].environment
            if modulator and modulator in network.stations:
                acts_on[rows[modulator], rows[name]] = 1
        for name, source in network.sources.items():
            targets = [rows[key.station] for key in network.visits.sources[name].routes]
            if source.environment and source.environment in network.stations:
                acts_on[rows[source.environment], targets] = 1
            if source.dispatch:
                acts_on[np.ix_(targets, targets)] = 1
        return _closure(acts_on), _closure(blocks)


def _closure(links: Array) -> Array:
    while not np.array_equal(further := np.sign(links @ links), links):
        links = further
    return links
