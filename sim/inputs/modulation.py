"""The chains that set a network's rates, and what each station owes to their states."""

import math
from collections.abc import Iterator, Mapping
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from scenarios.model.network import Network
from scenarios.model.streams import Stream
from scenarios.model.visits import Visit, VisitKey, VisitRoute
from sim.inputs.chains import Chain, queue_effect
from sim.inputs.draws import batch_moment
from sim.inputs.expected import Effect, Inputs
from sim.inputs.loads import Loads
from sim.inputs.servers import ServerStates
from sim.inputs.tallies import TallyLayout
from sim.inputs.traffic import destinations
from sim.replication import Array
from sim.rows import Rows


class Modulation:
    """A modulator is an environment, or a station by its number of operative servers."""

    def __init__(self, network: Network, layout: TallyLayout) -> None:
        self.network, self.layout = network, layout
        self.rows = Rows(network)
        self.servers = {name: ServerStates(station) for name, station in network.stations.items()}
        self._chains = {name: Chain.of(each.rates) for name, each in network.environments.items()}

    def entries(self, source: str) -> dict[str, list[tuple[VisitKey, float]]]:
        """For each name in a source's `to`: the share of its batches at one copy of each entry."""
        visits, entries = self.network.visits, {}
        routes = visits.sources[source].routes
        for key, probability in routes.items():
            share = 1 / len(routes) if math.isnan(probability) else probability
            reached = destinations(visits, [VisitRoute(share, key)])
            entries[key.station] = [
                (entry, count / self.rows.copies[self.rows[entry.station]])
                for entry, count in reached
            ]
        return entries

    def shares(self, key: VisitKey, flow: float, loads: Loads) -> list[tuple[int, float]]:
        """The rows that a flow adds to, and its share of the traffic of each; 1 if it is NaN."""
        keys = {VisitKey(key.station), key} & self.network.visits.rows.keys()
        rows = sorted(self.rows[each] for each in keys)
        return [(row, float(np.fmin(flow / loads.offered[row], 1.0))) for row in rows]

    def of_class(self, key: VisitKey, share: ArrayLike, rates: Array) -> list[Effect]:
        """A share of one class, and so of its station as far as the class has of the `rates`."""
        row, whole = self.rows[key], self.rows[key.station]
        part = min(rates[row] / max(rates[whole], 1e-100), 1.0)
        own = [Effect(row, share)]
        return own if row == whole else [*own, Effect(whole, np.multiply(share, part))]

    def surges(self, source: str, chain: Chain, rates: Array) -> Mapping[str, Array]:
        """By how much a source's jobs exceed their mean rate at each station, in each state."""
        sign = -1 if self.network.sources[source].kills else 1
        surge, surges = sign * (rates - chain.probabilities @ rates), dict[str, Array]()
        for key, share in (entry for each in self.entries(source).values() for entry in each):
            surges[key.station] = surges.get(key.station, 0.0) + surge * share
        return surges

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
        for origin, source in network.sources.items():
            if source.environment == modulator:
                rates = np.broadcast_to(job_rates(source), network.phases(modulator))[phases]
                for name, surge in self.surges(origin, chain, rates).items():
                    surges[name] = surges.get(name, 0.0) + surge
        for name, surge in surges.items():
            station, states = network.stations[name], self.servers[name]
            if name == modulator:
                service = states.speeds + states.operative * self.server_rate(name, loads)
                service = service * self._pace(name, loads)
            else:
                service = np.array(self.capacity(name, loads))
            if station.environment == modulator:
                rates = self._phase_rates(name, loads)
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
            servers=self.network.stations[name].server_count * loads.on_duty[row],
            limit=self.limit(name, loads),
            usual=loads.jobs[row],
        )

    def server_rate(self, name: str, loads: Loads) -> float:
        """The jobs that one of a station's identical servers can serve per unit time."""
        shares = self.phase_shares(self.network.stations[name].environment, loads)
        return float(np.sum(shares * self._phase_rates(name, loads)))

    def job_rates(self, visit: Visit) -> Array:
        """The same for one class alone, in each phase."""
        phases = self.network.phases(self.network.stations[visit.key.station].environment)
        return np.asarray(sum(map(job_rates, visit.service), np.zeros(phases)))

    def _phase_rates(self, name: str, loads: Loads) -> Array:
        """The same in each phase, for the classes as they have been mixed."""
        visits = self.network.visits.at(name)
        offered = np.array([loads.offered[self.rows[visit.key]] for visit in visits])
        if not visits:
            return np.zeros(self.network.phases(self.network.stations[name].environment))
        with np.errstate(divide="ignore"):
            times = 1 / np.array([self.job_rates(visit) for visit in visits])
        return np.asarray(1 / (offered / offered.sum() @ times))

    def _pace(self, name: str, loads: Loads) -> float:
        """The work that a backlog gets for each operative server."""
        speed = self.network.stations[name].speed
        return float(loads.on_duty[self.rows[name]] * (speed[-1] if speed else 1.0))

    def capacity(self, name: str, loads: Loads) -> float:
        """The same for all its servers, as often as they have been operative."""
        station, row = self.network.stations[name], self.rows[name]
        each = self.server_rate(name, loads) or station.nominal_rate / station.server_count
        rate = each * loads.operative[row] * self._pace(name, loads)
        return float(loads.offered[row] + loads.spare[row] if math.isnan(rate) else rate)

    def limit(self, name: str, loads: Loads) -> float:
        """About the most jobs that can pile up at a station, or blocked behind it."""
        station, table = self.network.stations[name], self.network.visits
        visits = table.at(name)
        closed = all(visit.closed for visit in visits) or not table.fed
        limits = [table.population if closed else math.inf]
        if station.capacity and all(v.when_full in ("lose", "lose-batch") for v in visits):
            limits.append(station.capacity)
        if visits and all(visit.impatient for visit in visits):
            waiting = sum(loads.offered[self.rows[v.key]] * _mean_patience(v) for v in visits)
            limits.append(station.server_count + 10 * (1 + waiting))
        return float(np.nanmin(limits))

    def _phases(self, modulator: str) -> np.ndarray:
        """The phase that each state of the modulator's chain stands for."""
        if modulator in self.servers:
            return self.servers[modulator].operative.astype(int)
        return np.arange(self.network.phases(modulator))


def _mean_patience(visit: Visit) -> float:
    return visit.patience.expectation if visit.patience else 1 / (visit.patience_rate or 1)


def job_rates(stream: Stream) -> Array:
    """One rate, or one for each phase. Only the batches vary where there is no `rate`."""
    time = getattr(stream, "time", None) or getattr(stream, "interarrival", None)
    events = np.array(1 / max(time.expectation, 1e-100) if time else stream.rate or 0.0)
    return np.asarray(np.nan_to_num(events) * batch_moment(stream.batch, 1))
