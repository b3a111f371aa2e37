"""A model as a family of chains, one for each choice of cuts, with what each would cost."""

import math
from collections.abc import Mapping
from typing import NamedTuple, Protocol

import numpy as np

from analytic.ctmc.generator import network_chain
from analytic.ctmc.space import Layout
from analytic.ctmc.strip import strip_chain
from analytic.ctmc.transitions import Chain
from analytic.load.stability import Load, station_loads
from analytic.markov.limits import Shape
from scenarios.model.network import Network
from scenarios.model.station import Station
from scenarios.model.strip import QUEUE, Strip

#: A capacity up to this is never cut.
SMALL_CAPACITY = 16


class Cuttable(NamedTuple):
    """A queue that may be cut off. Its tail, from `bulk` on, falls by e over `spread` or more."""

    capacity: int | None
    bulk: float
    spread: float
    #: Above this level its rates no longer depend on its length; infinite if they always do.
    regular_from: float
    #: How many of its top levels a jump past the cut can land on.
    landing: int = 1


class Problem(Protocol):
    queues: dict[str, Cuttable]
    #: Sets of stations among which a source dispatches.
    rivals: list[set[str]]

    def states(self, cuts: Mapping[str, int]) -> float: ...

    def shape(self, cuts: Mapping[str, int]) -> Shape: ...

    def chain(self, cuts: Mapping[str, int]) -> Chain: ...


def problem_of(model: Network | Strip) -> Problem:
    return _NetworkProblem(model) if isinstance(model, Network) else _StripProblem(model)


class _NetworkProblem:
    def __init__(self, network: Network) -> None:
        self._layout = layout = Layout(network, long_run=True)
        self.rivals = [set(s.routes) for s in network.sources.values() if s.dispatch]
        loads = {load.station: load for load in station_loads(network)}
        stations = {name: network.stations[name] for name in layout.open}
        self.queues = {
            name: _cuttable(station, loads[name])
            for name, station in stations.items()
            if not station.blocks and (station.capacity or math.inf) > SMALL_CAPACITY
        }
        self._jump = max(max(batch.sizes) for batch in layout.batches)
        self._degree = 2 * (layout.layers - 1) + sum(len(batch.sizes) for batch in layout.batches)
        self._degree += 2 * sum(len(start) > 1 for start in layout.initial.values())

    def states(self, cuts: Mapping[str, int]) -> float:
        return self._layout.count(cuts)

    def shape(self, cuts: Mapping[str, int]) -> Shape:
        states, tops = self.states(cuts), self._layout.tops(cuts).values()
        rows = states * self._layout.layers
        width = rows * min(self._jump / (max(tops) + 1), 1.0)
        return Shape(rows, states * self._degree, min(width, 1e20), sum(tops))

    def chain(self, cuts: Mapping[str, int]) -> Chain:
        return network_chain(self._layout, cuts, {}, passing=True)


class _StripProblem:
    def __init__(self, strip: Strip) -> None:
        self._strip, self._jump = strip, max(strip.longest_up, strip.longest_down)
        self._rates = np.count_nonzero([strip.lateral, *strip.up, *strip.down])
        low = strip.irregular_below
        queue = Cuttable(strip.capacity, low + 8 * self._jump, 0.0, low, 2 * strip.longest_up)
        self.queues = {QUEUE: queue}
        self.rivals: list[set[str]] = []

    def states(self, cuts: Mapping[str, int]) -> float:
        return (cuts[QUEUE] + 1.0) * self._strip.phases

    def shape(self, cuts: Mapping[str, int]) -> Shape:
        levels, width = cuts[QUEUE] + 1, self._strip.phases * self._jump
        return Shape(self.states(cuts), levels * float(self._rates), width, levels)

    def chain(self, cuts: Mapping[str, int]) -> Chain:
        return strip_chain(self._strip, cuts)


def _cuttable(station: Station, load: Load) -> Cuttable:
    """The spread is a guess on the low side: an M/M/c queue's, or the arrivals in one repair."""
    bulk = spread = 0.0
    if load.exact and not station.impatient and 0 < load.load < 1:
        bulk, spread = load.load * station.server_count, -1 / math.log(load.load)
        rules = station.breakdowns
        failure, repair = rules.failure_rate or 0.0, rules.repair_rate or math.inf
        if station.servers == 1 and failure > 0.01 * repair and not rules.global_repair_rate:
            spread = max(spread, 0.5 * load.arrival_rate / repair)
    regular_from = math.inf if station.impatient else station.server_count + 1
    return Cuttable(station.capacity, bulk, spread, regular_from)
