"""Traffic matching: departures stand in as streams whose rates may follow a modulating chain.

Chakka's (1995) Poisson and joint-state models and Zatschler's (2004) six methods are all of this
kind. They differ in the shape of the streams, and in how far upstream a station sees.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from analytic.decomposition.departure_fits import Shape, aggregated, geometric_flow, poisson
from analytic.decomposition.fixed_point import Traffic
from analytic.decomposition.modulation import NONE, Modulation, Reach, Scope
from analytic.decomposition.nodes import Node, feeders_of, links_into, widened
from analytic.decomposition.scheme import Scheme
from analytic.load.traffic import serves_batches, visit_of
from analytic.markov.dense import Array
from analytic.station.exponential.queue import Flow, Queue
from scenarios.model.network import Network


def sends_batches(network: Network) -> bool:
    """Whether any batches move between stations."""
    return any(serves_batches(visit_of(network, name)) for name in feeders_of(links_into(network)))


class Matching(Scheme):
    """A station's traffic is, by phase, its rates of jobs and batches and P(it is not empty)."""

    def __init__(
        self, network: Network, shape: Shape, reach: Reach = NONE, aggregate: bool = False
    ) -> None:
        super().__init__(network)
        self._shape, self._reach, self._aggregate = shape, reach, aggregate
        self._chains = chains = Modulation(network, self.links)
        self._borrowed = {name: chains.upstream(name, reach) for name in network.stations}
        self._scope = {name: (*self._borrowed[name], *own) for name, own in chains.own.items()}
        #: The scope over which each station's departures are described.
        self._kept: dict[str, Scope] = {
            name: chains.autonomous(scope) if reach.depth else ()
            for name, scope in self._scope.items()
        }

    def borrowed_phases(self, name: str) -> int:
        return self._chains.phases(self._borrowed[name])

    def batched_streams(self, name: str) -> int:
        feeders = [visit_of(self.network, link.feeder) for link in self.links[name]]
        count = sum(map(serves_batches, feeders))
        return 0 if self._shape is poisson else min(count, 1) if self._aggregate else count

    def first_guess(self, name: str, throughput: float) -> Array:
        return np.tile([[throughput], [throughput], [0.5]], self._chains.phases(self._kept[name]))

    def queue(self, name: str, traffic: Traffic) -> Queue:
        chains = [self._chains.rates(chain) for chain in self._borrowed[name]]
        queue = widened(self.alone[name], chains, self._streams(name, traffic))
        if not self._aggregate:
            return queue
        effects = dict.fromkeys(link.effect for link in self.links[name])
        return replace(queue, flows=tuple(aggregated(queue.flows, effects)))

    def traffic(self, name: str, node: Node) -> Array:
        # What is not kept is everything, or else the station's own servers, which vary fastest.
        joint = node.departures().reshape(4, self._chains.phases(self._kept[name]), -1).sum(axis=2)
        return np.asarray(joint[:3] / np.maximum(joint[3], 1e-300))

    def notes(self) -> Iterator[str]:
        chains, feeders = self._chains, feeders_of(self.links)
        if self._shape is poisson and sends_batches(self.network):
            yield "breaks up the batches that move between stations."
        if self._aggregate:
            yield "merges the streams into each fed station, its sources included, into one."
        if not self._reach.depth:
            if any(chains.own[name] for name in feeders):
                yield "averages each station's departures over any breakdowns or modulation."
            return
        if averaged := chains.out_of_reach(self._reach):
            depth, phases = self._reach
            limit = f"a depth of {depth}" if depth < np.inf else f"{phases} phases a station"
            yield (
                f"follows breakdowns and modulation upstream as far as {limit}, and averages "
                f"over the rest at {len(averaged)} of {len(self.links)} stations. Set the option "
                "depth to look further."
            )
        if any(chains.autonomous(chains.own[name]) != chains.own[name] for name in feeders):
            yield "averages departures over the state of servers that fail only when busy."

    def _streams(self, name: str, traffic: Traffic) -> Iterator[Flow]:
        for feeder, share, effect in self.links[name]:
            seen = self._chains.projected(traffic[feeder], self._kept[feeder], self._scope[name])
            for jobs, batches in self._shape(*seen):
                yield geometric_flow(effect, share * jobs, share * batches)
