"""The generator Q of a Markovian network, applied to polynomials of its state.

In a steady state Qf has mean zero, whatever f is, so its average is a control variate (Henderson
and Glynn 2002). The coordinates x are the jobs at each station, and one number for each chain that
sets the rates. With d the rate at which their jumps add up, and c that of the jumps' products,

    Q x_a = d_a    and    Q (x_a x_b) = x_a d_b + x_b d_a + c_ab.

The rates are written here from the model, apart from both engines, so that each checks the other.
"""

from collections import defaultdict
from collections.abc import Hashable, Iterator
from itertools import combinations_with_replacement
from typing import Any, NamedTuple

import numpy as np

from scenarios.model.batch import Batch
from scenarios.model.features import Feature, features
from scenarios.model.network import Network
from scenarios.model.station import Station
from scenarios.model.streams import Source
from scenarios.model.visits import Visit, VisitRoute
from sim.inputs.chains import Chain
from sim.inputs.modulation import job_rates
from sim.inputs.servers import ServerStates
from sim.replication import NO_LIMIT, Array

#: With this many, there are 65 polynomials to fit.
MAX_COORDINATES = 10
MAX_SERVERS = 10_000
#: The features whose rates are written below. A model with any other has no generator here.
KNOWN_FEATURES = {
    Feature.BREAKDOWNS, Feature.CAPACITY, Feature.BATCHES, Feature.MODULATION, Feature.COUPLING,
    Feature.NEGATIVE_SOURCES, Feature.SIGNALS, Feature.CLOSED, Feature.PATIENCE_RATE,
    Feature.MARKOVIAN_ARRIVALS,
}  # fmt: skip


class _Modulator(NamedTuple):
    """A chain that moves regardless of the jobs. Each array has an entry for each of its states."""

    #: The phase that the state stands for: with servers, how many are operative.
    phases: Any
    #: Its coordinate: the surplus of jobs, or of service, that is still to come from the state.
    surplus: Array
    drift: Array
    variance: Array

    @classmethod
    def of(cls, chain: Chain, phases: Any, effect: Array) -> "_Modulator":
        surplus = chain.potential(effect)
        steps = surplus[chain.targets] - surplus[chain.origins]
        totals = (np.bincount(chain.origins, chain.rates * steps**k, chain.size) for k in (1, 2))
        return cls(phases, surplus, *(total.astype(float) for total in totals))


def generator_of(network: Network) -> "Generator | None":
    stations = network.stations.values()
    if len(stations) > MAX_COORDINATES or not features(network) <= KNOWN_FEATURES:
        return None
    signals_itself = any(
        route.kills and route.target == key
        for key, visit in network.visits.items()
        for route in visit.routes
    )
    if signals_itself or not all(map(_servers_follow_their_chain, stations)):
        return None
    generator = Generator(network)
    return generator if len(stations) + len(generator.chains) <= MAX_COORDINATES else None


def _servers_follow_their_chain(station: Station) -> bool:
    rules = station.breakdowns
    if station.can_fail:
        return not rules.only_when_busy and station.server_count <= MAX_SERVERS
    return not rules.initial_broken


class Generator:
    def __init__(self, network: Network) -> None:
        self.network, self.stations = network, len(network.stations)
        self.modulators = dict(self._modulators())
        #: The tallies' keys for the chains, whose states follow the jobs in a snapshot.
        self.chains = tuple(self.modulators)
        self.columns = {key: i for i, key in enumerate([*network.stations, *self.chains])}

    def __call__(self, snapshots: Any) -> Array:
        """From [coordinate, snapshot]: the jobs at each station, and then Qf for each f."""
        jumps = _Jumps(self, snapshots)
        x, drift, size = jumps.coordinates, jumps.drift, len(snapshots)
        pairs = list(combinations_with_replacement(range(size), 2))
        values = np.empty((self.stations + size + len(pairs), snapshots.shape[1]))
        values[: self.stations], values[self.stations :][:size] = x[: self.stations], drift
        for row, (a, b) in zip(values[-len(pairs) :], pairs, strict=True):
            np.multiply(x[a], drift[b], out=row)
            row += row if a == b else x[b] * drift[a]
            if (a, b) in jumps.products:
                row += jumps.products[a, b]
        return values

    def _modulators(self) -> Iterator[tuple[tuple[Hashable, ...], _Modulator]]:
        network = self.network
        for name, station in network.stations.items():
            if station.can_fail:
                states = ServerStates(station)
                operative = states.operative
                yield ("servers", name), _Modulator.of(states.chain(), operative, operative)
        for name, environment in network.environments.items():
            phases, chain = np.arange(environment.phases), Chain.of(environment.rates)
            yield ("phases", name), _Modulator.of(chain, phases, self._net_inflow(name, phases))
        for name, source in network.sources.items():
            if source.d1:
                chain, rates = Chain.of(source.hidden_rates), np.sum(source.d1, axis=1)
                yield ("source phases", name), _Modulator.of(chain, np.arange(chain.size), rates)

    def _net_inflow(self, environment: str, phases: Any) -> Array:
        """In each phase, what it adds to the arrivals less what it adds to the service."""
        inflow = np.zeros(len(phases))
        for source in self.network.sources.values():
            if source.environment == environment:
                inflow += job_rates(source) * (-1 if source.kills else 1)
        for key, visit in self.network.visits.items():
            if (station := self.network.stations[key.station]).environment == environment:
                inflow -= station.server_count * sum(map(job_rates, visit.service))
        return inflow


class _Jumps:
    """The drift of each coordinate, and the products of their jumps, in each of many states."""

    def __init__(self, generator: Generator, snapshots: Any) -> None:
        self._generator, self._states = generator, snapshots
        self._network, self._columns = generator.network, generator.columns
        self.coordinates = snapshots.astype(float)
        self.drift = np.zeros_like(self.coordinates)
        self.products: dict[tuple[int, int], Any] = defaultdict(float)
        for key, chain in generator.modulators.items():
            at = self._columns[key]
            self.coordinates[at] = chain.surplus[snapshots[at]]
            self._add(at, chain.drift[snapshots[at]], chain.variance[snapshots[at]])
        self._busy = {
            name: np.minimum(self._jobs(name), self._phase(name)) for name in self._network.stations
        }
        for name, source in self._network.sources.items():
            self._arrivals(name, source)
        for visit in self._network.visits.values():
            self._departures(visit)

    def _arrivals(self, name: str, source: Source) -> None:
        phase, chain = self._phase(source.environment), ("source phases", name)
        if source.d1:  # An arrival may change the source's phase too.
            d1, surplus = np.array(source.d1), self._generator.modulators[chain].surplus
            state = self._states[self._columns[chain]]
            rate, steps = d1.sum(axis=1)[state], (d1 @ surplus - d1.sum(axis=1) * surplus)[state]
        else:
            rate = _in_phase(source.rate, phase)
        for key, probability in self._network.visits.sources[name].routes.items():
            share, sign, room = self._reception(VisitRoute(probability, key, source.kills))
            mean, square = _truncated_moments(source.batch, phase, room)
            at = self._columns[key.station]
            self._add(at, sign * share * rate * mean, share * rate * square)
            if source.d1:
                self.products[at, self._columns[chain]] += sign * share * steps * mean

    def _departures(self, visit: Visit) -> None:
        name = visit.key.station
        here, busy = self._columns[name], self._busy[name]
        waiting, phase = (
            self._jobs(name) - busy,
            self._phase(self._network.stations[name].environment),
        )
        if visit.patience_rate:
            self._add(here, -visit.patience_rate * waiting, visit.patience_rate * waiting)
        # Jobs that come straight back change nothing.
        routes = [route for route in visit.routes if route.target != visit.key]
        leaving = sum(route.probability for route in routes)
        for stream in visit.service:
            rate = busy * _in_phase(stream.rate, phase)
            most = 1 if stream.batch.single else waiting + 1
            served, square = _truncated_moments(stream.batch, phase, most)
            self._add(here, -leaving * served * rate, leaving * square * rate)
            for route in routes:
                if route.target:
                    share, sign, room = self._reception(route)
                    there, limit = self._columns[route.target.station], np.minimum(most, room)
                    mean, square = _truncated_moments(stream.batch, phase, limit)
                    self._add(there, sign * share * mean * rate, share * square * rate)
                    both = square + limit * (served - mean)
                    self.products[min(here, there), max(here, there)] -= sign * share * both * rate

    def _reception(self, route: VisitRoute) -> tuple[Any, int, Any]:
        """The probability that a batch acts on its target, its sign, and its greatest effect."""
        assert route.target
        name = route.target.station
        station, jobs, busy = self._network.stations[name], self._jobs(name), self._busy[name]
        if route.kills == "head":
            return route.probability * busy / station.server_count, -1, jobs - busy + 1
        if route.kills:
            return route.probability, -1, jobs if route.kills == "tail" else jobs - busy
        return route.probability, 1, station.capacity - jobs if station.capacity else NO_LIMIT

    def _add(self, coordinate: int, drift: Any, square: Any) -> None:
        self.drift[coordinate] += drift
        self.products[coordinate, coordinate] += square

    def _jobs(self, station: str) -> Array:
        return self.coordinates[self._columns[station]]  # type: ignore[no-any-return]

    def _phase(self, name: str | None) -> Any:
        """Of an environment; or a station's operative servers."""
        station = self._network.stations.get(name or "")
        key = "servers" if station else "phases", name
        if chain := self._generator.modulators.get(key):
            return chain.phases[self._states[self._columns[key]]]
        return station.server_count if station else 0


def _in_phase(value: Any, phase: Any) -> Any:
    return np.array(value)[np.asarray(phase, int)] if isinstance(value, tuple) else value


def _truncated_moments(batch: Batch, phase: Any, limit: Any) -> tuple[Any, Any]:
    """The mean and the mean square of a batch's size, or of `limit` if that is less."""
    if batch.single:
        return (fits := np.minimum(limit, 1.0)), fits
    if batch.geometric is not None:
        ratio = _in_phase(batch.geometric, phase)
        beyond = ratio**limit
        mean = (1 - beyond) / (1 - ratio)
        return mean, 2 * (mean - limit * beyond) / (1 - ratio) - mean
    sizes, probabilities = np.array(list(batch.sizes.items())).T
    moments = np.cumsum(np.pad(probabilities * sizes ** np.c_[:3], ((0, 0), (1, 0))), axis=1)
    share, mean, square = moments[:, sizes.searchsorted(limit, side="right")]
    cut = np.minimum(limit, sizes[-1])
    return mean + (1 - share) * cut, square + (1 - share) * cut**2
