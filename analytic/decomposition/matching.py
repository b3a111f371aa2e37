"""Traffic matching: departures stand in as streams whose rates may follow a modulating chain.

Chakka's (1995) Poisson and joint-state models and Zatschler's (2004) six methods are all of this
kind. They differ in the shape of the streams, and in how far upstream a station sees.

A *shape* (Zatschler, sections 5.3 to 5.5) takes, by phase, the rates of jobs (T) and of batches
(T / s, for a mean batch of s) and the probability ρ that the station is not empty. It gives streams
as their rates of jobs and of batches.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from analytic.decomposition.fixed_point import Traffic
from analytic.decomposition.modulation import NONE, Modulation, Reach, Scope
from analytic.decomposition.nodes import Node, feeders_of, links_into, widened
from analytic.decomposition.scheme import Scheme
from analytic.load.traffic import visit_of
from analytic.markov.dense import Array
from analytic.station.exponential.queue import Effect, Flow, Queue
from scenarios.model.network import Network

Shape = Callable[[Array, Array, Array], list[tuple[Array, Array]]]

#: A geometric ratio below this is rounding, and would cost a vanishing phase for nothing.
MIN_RATIO = 1e-12


def poisson(jobs: Array, batches: Array, occupied: Array) -> list[tuple[Array, Array]]:
    """Single jobs at rate T."""
    return [(jobs, jobs)]


def one_batch(jobs: Array, batches: Array, occupied: Array) -> list[tuple[Array, Array]]:
    """Geometric batches of mean s at rate T / s."""
    return [(jobs, batches)]


def weighted(jobs: Array, batches: Array, occupied: Array) -> list[tuple[Array, Array]]:
    """A share ρ of the jobs as in `one_batch`, and the rest singly."""
    share = np.minimum(occupied, 1.0)
    return [((1 - share) * jobs, (1 - share) * jobs), (share * jobs, share * batches)]


SHAPE_NAMES: dict[Shape, str] = {poisson: "poisson", one_batch: "one-batch", weighted: "weighted"}


def geometric_flow(effect: Effect, jobs: Array, batches: Array) -> Flow:
    """The stream of geometric batches with these rates of jobs and of batches."""
    ratio = 1 - np.divide(batches, jobs, out=np.ones(len(jobs)), where=(jobs > 0) & (batches > 0))
    ratio[ratio < MIN_RATIO] = 0.0
    return Flow(effect, jobs * (1 - ratio), ratio)


def sends_batches(network: Network) -> bool:
    """Whether any batches move between stations."""
    return any(visit_of(network, name).serves_batches for name in feeders_of(links_into(network)))


class Matching(Scheme):
    """A station's traffic is, by phase, its rates of jobs and batches and P(it is not empty)."""

    def __init__(
        self, network: Network, shape: Shape, reach: Reach = NONE, aggregate: bool = False
    ) -> None:
        super().__init__(network)
        self._shape, self._reach, self._aggregate = shape, reach, aggregate
        self._chains = chains = Modulation(network)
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
        count = sum(visit.serves_batches for visit in feeders)
        return 0 if self._shape is poisson else min(count, 1) if self._aggregate else count

    def first_guess(self, name: str, throughput: float) -> Array:
        return np.tile([[throughput], [throughput], [0.5]], self._chains.phases(self._kept[name]))

    def queue(self, name: str, traffic: Traffic) -> Queue:
        chains = [self._chains.rates(chain) for chain in self._borrowed[name]]
        queue = widened(self.alone[name], chains, self._streams(name, traffic))
        if not self._aggregate:
            return queue
        # The streams of each linked effect become one, with the same rates of jobs and of batches.
        effects = dict.fromkeys(link.effect for link in self.links[name])
        flows = [flow for flow in queue.flows if flow.effect not in effects]
        for effect in effects:
            parts = [(f.rate * f.mean_batch, f.rate) for f in queue.flows if f.effect == effect]
            flows.append(geometric_flow(effect, *np.sum(parts, axis=0)))
        return replace(queue, flows=tuple(flows))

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
