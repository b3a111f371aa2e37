"""Parallel queues behind a dispatcher, and a drift argument that bounds how far they can stray."""

from dataclasses import dataclass
from functools import cached_property
from itertools import groupby, pairwise
from typing import NamedTuple, Self

import numpy as np

from analytic.load.traffic import completion_rates
from analytic.markov.dense import Array
from scenarios.model.network import Network
from scenarios.model.station import Station

#: Costs this close together are a tie.
TIE = 1e-12


class Queue(NamedTuple):
    """One station. A job sent here costs `unit_cost` for itself and for each job present."""

    #: The rate of completions with 0, 1, ... servers busy.
    rates: tuple[float, ...]
    unit_cost: float
    capacity: int | None

    @classmethod
    def of(cls, station: Station, by_delay: bool) -> Self:
        cost = 1 / station.nominal_rate if by_delay else 1.0
        return cls(tuple(completion_rates(station).tolist()), cost, station.capacity)

    @property
    def servers(self) -> int:
        return len(self.rates) - 1


@dataclass(frozen=True)
class ParallelQueues:
    arrival_rate: float
    names: tuple[str, ...]
    members: tuple[Queue, ...]
    lump: bool

    @classmethod
    def of(cls, network: Network, lump: bool) -> Self:
        sources = [source for source in network.sources.values() if source.dispatch]
        names, by_delay = tuple(sources[0].to), sources[0].dispatch == "least-delay"
        members = tuple(Queue.of(network.stations[name], by_delay) for name in names)
        return cls(float(np.sum([source.rate or 0.0 for source in sources])), names, members, lump)

    @cached_property
    def groups(self) -> list[slice]:
        """Equal stations that are listed together, and so meet every tie in the same way."""
        sizes = [len(list(run)) for _, run in groupby(self.members)]
        ends = np.cumsum([0, *(sizes if self.lump else [1] * len(self.members))]).tolist()
        return [slice(*pair) for pair in pairwise(ends)]

    @cached_property
    def unit_costs(self) -> Array:
        return np.array([queue.unit_cost for queue in self.members])

    @cached_property
    def full_rates(self) -> Array:
        return np.array([queue.rates[-1] for queue in self.members])

    @property
    def load(self) -> float:
        return self.arrival_rate / float(self.full_rates.sum())

    def filling(self, height: int) -> tuple[list[int], bool]:
        """Where the first `height` jobs go if none leaves, and whether the next one is lost.

        After one loss all are lost, so the list may be shorter.
        """
        jobs, path = [0] * len(self.members), list[int]()
        while True:
            chosen, least = 0, np.inf
            for i, queue in enumerate(self.members):
                if (cost := (jobs[i] + 1) * queue.unit_cost) < least * (1 - TIE):
                    chosen, least = i, cost
            full = jobs[chosen] == self.members[chosen].capacity
            if full or len(path) == height:
                return path, full
            jobs[chosen] += 1
            path.append(chosen)

    @cached_property
    def drift(self) -> tuple[Array, Array]:
        """(δ, b): V = Σ w n (n + 1) / 2 rises at no more than b[j] - δ[j] U while j costs most.

        Here w is a station's unit cost, n its jobs, and U the highest cost w (n + 1) of any. An
        arrival adds the lowest cost a to V. A station at full rate M takes M w n from it, which is
        at least M (a - w)⁺. Their sum is concave in a, so it is greatest where a is some w.
        """
        full, costs = self.full_rates, self.unit_costs
        arriving = self.arrival_rate * (1 + TIE * len(costs))
        delta = np.minimum(full.sum() - arriving, full)
        lowest = np.unique(costs)[:, None]
        served = full * np.maximum(lowest - costs, 0.0)
        by_others = served.sum(axis=1, keepdims=True) - served
        rise = ((arriving - (full - delta)) * lowest - by_others).max(axis=0)
        idle = [max(n * (q.rates[-1] - r) for n, r in enumerate(q.rates)) for q in self.members]
        return delta, rise + full * costs + costs @ idle

    def excursion(self, top: Array) -> tuple[float, float]:
        """From an arrival at `top` until no queue is above it: the most mean time, and mean ∫U.

        They are infinite if `top` is too low for the drift to prove a return.
        """
        delta, b = self.drift
        lowest = float((self.unit_costs * (top + 2)).min())
        net = float((delta - b * (1 + 1e-9) / lowest).min())
        if net <= 0:
            return np.inf, np.inf
        area = float(self.unit_costs @ (top * (top + 1)) / 2 + lowest) / net
        return area / lowest, area
