"""How busy a run has found a network's stations, and how a disturbance passes between them."""

from functools import cached_property

import numpy as np

from scenarios.model.network import Network
from scenarios.model.station import Station
from scenarios.model.visits import VisitKey, VisitRoute
from sim.inputs.expected import Influence
from sim.inputs.traffic import Traffic, destinations
from sim.replication import Array, Sum
from sim.rows import Rows

#: A saturated station is taken to clear a backlog at this share of its traffic.
MIN_SPARE = 1e-3
#: Infinite servers are taken as so many times those that are busy, and one more.
AMPLE = 10.0


class Loads:
    """Each row's rates in a sample. Those of a group of copies are for one copy."""

    def __init__(self, sums: Array, network: Network, rows: Rows) -> None:
        rates = sums.T / max(sums[0, Sum.TIME], 1e-300) / rows.copies
        self.offered: Array = np.maximum(rates[Sum.ADMITTED] + rates[Sum.LOST], 1e-100)
        self.jobs, self.busy, self.operative = rates[[Sum.JOBS, Sum.SERVING, Sum.OPERATIVE]]
        self.served, self.lost, self.abandoned = rates[[Sum.SERVED, Sum.LOST, Sum.ABANDONED]]
        self.waiting, self.retrying = rates[[Sum.WAITING, Sum.RETRYING]]
        #: The servers at hand for each that is operative.
        self.on_duty, slowdown = np.ones((2, len(sums)))
        for row, station in enumerate(network.stations.values()):
            self.on_duty[row] = _on_duty(station, self.busy[row])
            slowdown[row] = station.speed[-1] / max(station.speed) if station.speed else 1.0
        leaving = self.served + self.abandoned + rates[Sum.KILLED]
        at_hand = self.operative * self.on_duty * slowdown
        idle = (at_hand - self.busy) / np.maximum(self.busy, 1e-100)
        #: By how much it could serve faster than jobs come.
        self.spare: Array = np.maximum(leaving * idle, MIN_SPARE * self.offered)


def _on_duty(station: Station, busy: float) -> float:
    if station.infinite:
        return AMPLE * (1 + busy)
    return station.roster.long_run_count / station.server_count if station.roster else 1.0


class Links:
    """The ways in which a network's stations act on each other."""

    def __init__(self, network: Network) -> None:
        self._network = network
        self._rows, self.traffic = Rows(network), Traffic(network)

    def influence(self, loads: Loads) -> Influence:
        """From each row to each row. Backlogs arise at stations, and a class has only shares.

        A backlog of B clears at the spare rate s, so that variance V adds V / 2s to the mean. A
        station downstream gets its share of the B, and queues what comes faster than it can serve.
        """
        rows, passed = self._rows, self._passed
        spare, copies = loads.spare[rows.stations], rows.copies[rows.stations]
        queued = 1 - spare / np.maximum(passed * spare[:, None], 1e-100)
        np.fill_diagonal(queued, 1.0)
        variance = passed**2 * np.maximum(queued, 0.0) / (2 * spare)
        acts_on, blocks = self._closures
        backed_up = np.maximum(variance, blocks * variance.diagonal()[:, None])
        # The last column is for the rows that belong to no station, whose owner is -1.
        share = np.column_stack([acts_on, np.ones(len(spare))])[:, rows.owners]
        jobs = np.column_stack([blocks, copies])[:, rows.owners]
        variance = np.column_stack([backed_up, variance @ copies])[:, rows.owners]
        parts = np.zeros((len(Influence._fields), len(rows), len(rows)))
        weights = self._weights(loads)
        parts[:, rows.stations] = share, jobs * weights, variance * weights
        chains = self._chains
        parts[0][np.ix_(rows.parts, rows.parts)] = chains[:, None] == chains
        return Influence(*parts)

    def _weights(self, loads: Loads) -> Array:
        """Each row's part of a backlog at one copy of its station, or in the whole system.

        A class has its share of the arrivals, of the jobs or of those that wait, whichever is most.
        """
        rows, weights = self._rows, self._rows.copies.copy()
        others = (rows.owners < 0) & (np.arange(len(rows)) != rows.system)
        weights[others] = (loads.jobs + loads.waiting)[others] / max(
            loads.jobs[rows.system], 1e-100
        )
        weights[others] = weights[others].clip(max=1.0)
        rates = np.array([loads.offered, loads.jobs, loads.waiting])
        shares = rates[:, rows.parts] / np.maximum(rates[:, rows.wholes], 1e-100)
        weights[rows.parts] = weights[rows.wholes] * shares.max(axis=0).clip(max=1.0)
        return weights

    @cached_property
    def _chains(self) -> Array:
        """For each row of a single class, the position of its chain."""
        visits = self._network.visits
        chains = {name: i for i, chain in enumerate(visits.chains) for name in chain.classes}
        return np.array([chains[key.job_class] for key in visits.rows if key.job_class])

    @cached_property
    def _passed(self) -> Array:
        """The chance that a job at one station gets to another, for the class most likely to."""
        visits, count = self.traffic.mean_visits, len(self._rows.stations)
        at = np.array([self._rows[key.station] for key in self._network.visits], int)
        reaches, passed = np.zeros((count, len(at))), np.zeros((count, count))
        np.add.at(reaches, at, (visits / visits.diagonal()).T)
        np.maximum.at(passed, at, reaches.T)
        return np.clip(passed, 0.0, 1.0)

    @cached_property
    def _closures(self) -> tuple[Array, Array]:
        """Which stations each acts on in any way, and which it can block, directly or not."""
        network, rows, visits = self._network, self._rows, self._network.visits
        acts_on, blocks = np.eye(len(rows.stations)), np.eye(len(rows.stations))

        def reached(keys: list[VisitKey]) -> list[int]:
            routes = (VisitRoute(1.0, key) for key in keys)
            return [rows[key.station] for key, _ in destinations(visits, routes)]

        for (name, _), visit in visits.items():
            routes = visit.routes + visit.overflow_routes + visit.abandon_routes
            targets = reached([route.target for route in routes if route.target])
            acts_on[rows[name], targets] = 1
            if visit.dispatch:
                acts_on[np.ix_(targets, targets)] = 1
            for key in visit.successors:
                if key in visits and visits[key].when_full in ("block", "block-after-service"):
                    acts_on[rows[key.station], rows[name]] = 1
                    blocks[rows[key.station], rows[name]] = 1
            modulator = network.stations[name].environment
            if modulator and modulator in network.stations:
                acts_on[rows[modulator], rows[name]] = 1
        for name, source in network.sources.items():
            targets = reached(list(visits.sources[name].routes))
            if source.environment and source.environment in network.stations:
                acts_on[rows[source.environment], targets] = 1
            if source.dispatch:
                acts_on[np.ix_(targets, targets)] = 1
        for region in network.regions.values():
            inside = [rows[name] for name in region.stations if name in network.stations]
            acts_on[np.ix_(inside, inside)] = 1
        return _closure(acts_on), _closure(blocks)


def _closure(links: Array) -> Array:
    while not np.array_equal(further := np.sign(links @ links), links):
        links = further
    return links
