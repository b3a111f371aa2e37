"""A station taken out of its network, and solved with whatever stands in for its feeders."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, reduce
from typing import NamedTuple

import numpy as np

from analytic.load.stability import SATURATED, overloaded
from analytic.load.traffic import feedback
from analytic.markov.dense import Array, stationary
from analytic.qbd.cyclic_reduction import cyclic_reduction
from analytic.qbd.steady_state import SteadyState, solve_qbd
from analytic.station.exponential.batch_phases import Unrolled
from analytic.station.exponential.queue import Effect, Flow, Queue, kronecker_sum
from scenarios.model.network import Network


class Link(NamedTuple):
    """The `share` of a feeder's departures that reaches a station, as jobs or as signals."""

    feeder: str
    share: float
    effect: Effect


def links_into(network: Network) -> dict[str, list[Link]]:
    """Jobs that rejoin their own queue are no departures: a Queue holds those exactly."""
    links: dict[str, list[Link]] = {name: [] for name in network.stations}
    for key, visit in network.visits.items():
        for probability, target, kills in visit.routes:
            if target and key in network.visits.fed and (kills or target != key):
                share = probability / (1 - feedback(visit))
                links[target.station].append(Link(key.station, share, kills or "arrival"))
    return links


def feeders_of(links: Mapping[str, Sequence[Link]]) -> set[str]:
    """The stations that send jobs or signals to any."""
    return {link.feeder for into in links.values() for link in into}


def widened(queue: Queue, chains: Sequence[Array], flows: Iterable[Flow]) -> Queue:
    """The queue under more modulating chains, which vary slowest, and with more streams."""
    if not chains:
        return replace(queue, flows=(*queue.flows, *flows))
    outer = reduce(kronecker_sum, chains)

    def tiled(values: Array) -> Array:
        return np.tile(values, len(outer))

    own = [
        Flow(f.effect, tiled(f.rate), f.sizes if isinstance(f.sizes, Mapping) else tiled(f.sizes))
        for f in queue.flows
    ]
    return replace(
        queue,
        lateral=lambda jobs: kronecker_sum(outer, queue.lateral(jobs)),
        speed=lambda jobs: tiled(queue.speed(jobs)),
        labels={label: tiled(values) for label, values in queue.labels.items()},
        flows=(*own, *flows),
    )


class Node:
    """A queue in its steady state or, if it is overloaded, as it runs when it never empties.

    The second lets an iteration pass through an overload that later sweeps may relieve.
    """

    def __init__(self, queue: Queue) -> None:
        self.queue, self.unrolled = queue, Unrolled(queue)
        self.overloaded = False
        if queue.capacity is None:
            arriving, most = self.unrolled.process.drift
            self.overloaded = 0 < arriving >= most * SATURATED

    @cached_property
    def state(self) -> SteadyState:
        return solve_qbd(self.unrolled.process, cyclic_reduction)

    def departures(self) -> Array:
        """Jointly with each phase: the rates of jobs and of batches, P(not empty), and P(any)."""
        unrolled, real = self.unrolled, self.queue.phases
        totals = np.zeros((4, real))
        for level, vector in self._saturated() if self.overloaded else self.state.lumped_levels:
            served = vector * unrolled.jobs_moved("service", level)
            totals[0] += np.bincount(unrolled.home, served, real)
            totals[1:] += served[:real], vector[:real] * (level > 0), vector[:real]
        return totals

    def require_stable(self, name: str) -> None:
        if self.overloaded:
            visits = 1 if self.queue.has("head", "tail", "tail-safe") else 1 - self.queue.feedback
            arriving, most = (rate / visits for rate in self.unrolled.process.drift)
            raise overloaded(name, arriving, most)

    def _saturated(self) -> list[tuple[int, Array]]:
        process = self.unrolled.process
        lateral, up, down = process.regular
        weights = stationary(lateral + up + down)
        return [(process.bottom, weights / weights[: process.real_phases].sum())]
