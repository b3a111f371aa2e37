"""The chains that modulate a network, and which of them each station is solved under.

A chain is an environment or the servers of a station, and goes by that name. A *scope* is a tuple
of chains. Its phases are their joint states, in which the last chain varies fastest.
"""

import math
from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import numpy as np

from analytic.decomposition.nodes import feeders_of, links_into
from analytic.markov.dense import Array, stationary
from analytic.station.exponential.queue import server_chain
from scenarios.model.network import Network

Scope = tuple[str, ...]


class Reach(NamedTuple):
    """How much of the modulation upstream a station sees: within so many links, and phases."""

    depth: float = math.inf
    phases: float = math.inf


NONE = Reach(depth=0)


class Modulation:
    def __init__(self, network: Network) -> None:
        self._network, self._links = network, links_into(network)
        self._servers = {name: server_chain(station) for name, station in network.stations.items()}
        self.sizes = {name: len(servers.operative) for name, servers in self._servers.items()}
        self.sizes |= {name: len(e.recurrent_phases) for name, e in network.environments.items()}
        self.own = {name: self._own(name) for name in network.stations}
        #: Whether any station passes a chain on to another.
        self.is_sent = any(self.autonomous(self.own[name]) for name in feeders_of(self._links))
        self._weights = cache(lambda chain: stationary(self.rates(chain)))

    def phases(self, scope: Scope) -> int:
        return math.prod(self.sizes[chain] for chain in scope)

    def rates(self, chain: str) -> Array:
        if chain in self._servers:
            return np.asarray(self._servers[chain].rates(0))
        environment = self._network.environments[chain]
        kept = environment.recurrent_phases
        return np.array(environment.rates)[np.ix_(kept, kept)]

    def autonomous(self, scope: Scope) -> Scope:
        """Without servers that fail only when busy, whose state is no Markov chain by itself."""
        stations = self._network.stations
        return tuple(
            c for c in scope if c not in stations or not stations[c].breakdowns.only_when_busy
        )

    def upstream(self, name: str, reach: Reach) -> Scope:
        """The chains from upstream that are within reach: nearest first, then by share of flow."""
        chosen = dict.fromkeys(self.own[name])
        phases = self.phases(self.own[name])
        for station in self._feeders(name, reach.depth):
            if 2 * phases > reach.phases:
                break
            for chain in self.autonomous(self.own[station]):
                if chain not in chosen and phases * self.sizes[chain] <= reach.phases:
                    chosen[chain], phases = None, phases * self.sizes[chain]
        return tuple(chosen)[len(self.own[name]) :]

    def out_of_reach(self, reach: Reach) -> list[str]:
        """The stations that do not see all the chains upstream of them."""
        return [
            name
            for name in self._links
            if len(self.upstream(name, reach)) < len(self.upstream(name, Reach()))
        ]

    def projected(self, rows: Array, given: Scope, wanted: Scope) -> Array:
        """Conditional means by the phases of one scope, as those by the phases of another."""
        values = rows.reshape(len(rows), *(self.sizes[chain] for chain in given))
        for axis in reversed(range(len(given))):
            if given[axis] not in wanted:
                values = np.moveaxis(values, axis + 1, -1) @ self._weights(given[axis])
        shared = [chain for chain in given if chain in wanted]
        values = values.transpose(0, *(1 + shared.index(c) for c in wanted if c in shared))
        values = values.reshape(len(rows), *(self.sizes[c] if c in shared else 1 for c in wanted))
        shape = len(rows), *(self.sizes[chain] for chain in wanted)
        return np.broadcast_to(values, shape).reshape(len(rows), -1)

    def _own(self, name: str) -> Scope:
        """The scope of `station_queue`'s phases."""
        sources = [source for source in self._network.sources.values() if name in source.routes]
        named = [self._network.stations[name].environment, *(s.environment for s in sources)]
        chains = [*dict.fromkeys(key for key in named if key and key != name), name]
        return tuple(chain for chain in chains if self.sizes[chain] > 1)

    def _feeders(self, name: str, depth: float) -> Iterator[str]:
        seen, layer = {name}, {name: 1.0}
        while layer and depth > 0:
            behind: dict[str, float] = {}
            for station, share in layer.items():
                for link in self._links[station]:
                    if link.feeder not in seen:
                        behind[link.feeder] = behind.get(link.feeder, 0.0) + share * link.share
            yield from sorted(behind, key=lambda feeder: -behind[feeder])
            seen.update(behind)
            layer, depth = behind, depth - 1
