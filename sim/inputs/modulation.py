"""The chains that set a network's rates, and what each station owes to their states."""

import math
from collections.abc import Iterator, Mapping
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from scenarios.model.network import Network
from scenarios.model.streams import Source, Stream
from scenarios.model.visits import Visit, VisitKey
from sim.inputs.chains import Chain, queue_effect
from sim.inputs.draws import batch_moment
from sim.inputs.expected import Effect, Inputs
from sim.inputs.loads import Loads
from sim.inputs.servers import ServerStates
from sim.inputs.tallies import TallyLayout
from sim.replication import Array
from sim.rows import Rows


class Modulation:
    """A modulator is an environment, or a station by its number of operative servers."""

    def __init__(self, network: Network, layout: TallyLayout) -> None:
        self.network, self.layout = network, layout
        self.rows = Rows(network)
        self.servers = {name: ServerStates(station) for name, station in network.stations.items()}
        self._chains = {name: Chain.of(each.rates) for name, each in network.environments.items()}

    def visit(self, station: str) -> Visit:
        return self.network.visits[VisitKey(station)]

    def chain(self, modulator: str, loads: Loads) -> Chain:
        station = self.network.stations.get(modulator)
        if station and station.breakdowns.only_when_busy:
            return self.servers[modulator].chain(loads.busy[self.rows[modulator]])
        if modulator not in self._chains:
            self._chains[modulator] = self.servers[modulator].chain()
        return self._chains[modulator]

    def phase_shares(self, modulator: str | None, loads: Loads) -> Array:
        if modulator is None:
            return np.ones(1)
        shares = self.chain(modulator, loads).probabilities
        return np.bincount(self._phases(modulator), shares).astype(float)

    def environments(self, loads: Loads) -> Iterator[Inputs]:
        for name in self.network.environments:
            yield self._chains[name].inputs(
                partial("time in phase {1} of {0}".format, name),
                self.layout["phases", name],
                partial(self.effects, name, loads),
            )

    def effects(self, modulator: str, loads: Loads) -> Iterator[Effect]:
        """Of each of a modulator's states, on every station whose rates it sets."""
        network, chain, phases = self.network, self.chain(modulator, loads), self._phases(modulator)
        surges: dict[str, Array] = {
            name: np.zeros(chain.size)
            for name, station in network.stations.items()
            if modulator in (name, station.environment)
        }
        for source in network.sources.values():
            if source.environment == modulator:
                rates = np.broadcast_to(_job_rates(source), network.phases(modulator))[phases]
                for name, surge in surges_from(source, chain, rates).items():
                    surges[name] = surges.get(name, 0.0) + surge
        for name, surge in surges.items():
            station, states = network.stations[name], self.servers[name]
            if name == modulator:
                service = states.speeds + states.operative * self.server_rate(name, loads)
            else:
                service = np.array(self.capacity(name, loads))
            if station.environment == modulator:
                streams = self.visit(name).service
                rates = sum(map(_job_rates, streams), np.zeros(network.phases(modulator)))
                service = service * rates[phases] / max(self.server_rate(name, loads), 1e-300)
            yield self.effect(name, chain, surge, service, loads)

    def effect(
        self, name: str, chain: Chain, surge: ArrayLike, service: ArrayLike, loads: Loads
    ) -> Effect:
        """On a station that gets `surge` more jobs than usual in each state."""
        row = self.rows[name]
        return queue_effect(
            row,
            chain,
            np.maximum(loads.offered[row] + surge, np.maximum(surge, 0.0)),
            service,
            spare=loads.spare[row],
            servers=self.network.stations[name].server_count,
            limit=self.limit(name, loads),
            usual=loads.jobs[row],
        )

    def server_rate(self, name: str, loads: Loads) -> float:
        """The jobs that one of a station's identical servers can serve per unit time."""
        shares = self.phase_shares(self.network.stations[name].environment, loads)
        return sum(
            float(np.sum(shares * _job_rates(stream))) for stream in self.visit(name).service
        )

    def capacity(self, name: str, loads: Loads) -> float:
        """The same for all its servers, as often as they have been operative."""
        station, row = self.network.stations[name], self.rows[name]
        each = self.server_rate(name, loads) or station.nominal_rate / station.server_count
        rate = each * loads.operative[row]
        return float(loads.offered[row] + loads.spare[row] if math.isnan(rate) else rate)

    def limit(self, name: str, loads: Loads) -> float:
        """About the most jobs that can pile up at a station, or blocked behind it."""
        station, visit = self.network.stations[name], self.visit(name)
        limits = [math.inf if self.network.visits.fed else self.network.visits.population]
        if station.capacity and not station.blocks:
            limits.append(station.capacity)
        if visit.impatient:
            mean = visit.patience.expectation if visit.patience else 1 / (visit.patience_rate or 1)
            limits.append(station.server_count + 10 * (1 + loads.offered[self.rows[name]] * mean))
        return float(np.nanmin(limits))

    def _phases(self, modulator: str) -> np.ndarray:
        """The phase that each state of the modulator's chain stands for."""
        if modulator in self.servers:
            return self.servers[modulator].operative.astype(int)
        return np.arange(self.network.phases(modulator))


def surges_from(source: Source, chain: Chain, rates: Array) -> Mapping[str, Array]:
    """By how much a source's jobs exceed their mean rate at each station, in each state."""
    surge = (rates - chain.probabilities @ rates) * (-1 if source.kills else 1)
    return {name: surge * route_share(source, name) for name in source.routes}


def route_share(source: Source, station: str) -> float:
    return 1 / len(source.routes) if source.dispatch else source.routes[station]


def _job_rates(stream: Stream) -> Array:
    """One rate, or one for each phase. Only the batches vary where there is no `rate`."""
    time = getattr(stream, "time", None) or getattr(stream, "interarrival", None)
    events = np.array(1 / time.expectation if time else stream.rate or 0.0)
    return np.asarray(np.nan_to_num(events) * batch_moment(stream.batch, 1))
