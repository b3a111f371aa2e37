"""The inputs of a network: its environments, its sources and its stations."""

from collections.abc import Hashable, Iterator
from itertools import chain

from scenarios.model.breakdowns import DELAYS
from scenarios.model.network import Network
from sim.inputs.expected import Influence, InputModel, Inputs
from sim.inputs.loads import Links, Loads
from sim.inputs.modulation import Modulation
from sim.inputs.routes import RouteInputs
from sim.inputs.servers import ServerStates
from sim.inputs.sources import SourceInputs
from sim.inputs.stations import StationInputs
from sim.inputs.tallies import TallyLayout
from sim.replication import Array


def network_tallies(network: Network) -> TallyLayout:
    """Each key is what is tallied, and then whose it is. A station's copies share its tallies."""
    return TallyLayout(_blocks(network))


def _blocks(network: Network) -> Iterator[tuple[Hashable, int]]:
    for name, environment in network.environments.items():
        yield ("phases", name), environment.phases
    for name, source in network.sources.items():
        for target in [None] if source.dispatch else source.routes:
            yield ("arrivals", name, target), 1
        yield ("source batch", name), 1
        yield ("interarrival", name), 1
        phases = source.schedule.rates if source.schedule else source.d0 or ()
        yield ("source phases", name), len(phases)
    for name, station in network.stations.items():
        yield ("servers", name), ServerStates(station).size
        yield ("roster", name), len(station.roster.starts) if station.roster else 0
        for what in *DELAYS, "setup":
            yield (what, name), 1
    for key, visit in network.visits.items():
        yield ("routes", key), len(visit.routes)
        yield ("overflow", key), len(visit.overflow_routes)
        yield ("abandon", key), len(visit.abandon_routes)
        for what in "service", "patience", "retry":
            yield (what, key), 1
        for stream in range(len(visit.service)):
            yield ("service batch", key, stream), 1
    for key, join in network.visits.joins.items():
        yield ("routes", key), len(join.routes)


class NetworkInputs(InputModel):
    def __init__(self, network: Network, routed: bool = True) -> None:
        """`routed` is False where the stations are simulated apart, and no job takes a route."""
        self.layout, self._links = network_tallies(network), Links(network)
        self._modulation = modulation = Modulation(network, self.layout)
        self._sources = [SourceInputs(name, modulation) for name in network.sources]
        self._stations = [StationInputs(name, modulation) for name in network.stations]
        self._routed = routed

    def expected(self, sums: Array) -> Iterator[Inputs]:
        loads = self._loads(sums)
        yield from self._modulation.environments(loads)
        yield from chain.from_iterable(source.expected(loads) for source in self._sources)
        for station in self._stations:
            yield from station.expected(loads)
        if self._routed:
            yield from RouteInputs(self._modulation, self._links.traffic, loads)

    def influence(self, sums: Array) -> Influence:
        return self._links.influence(self._loads(sums))

    def _loads(self, sums: Array) -> Loads:
        return Loads(sums, self._modulation.network, self._modulation.rows)
