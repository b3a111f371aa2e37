"""A model as a family of chains, one for each truncation, with what each would cost."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import NamedTuple, Protocol

import numpy as np

from analytic.ctmc.generator import network_chain
from analytic.ctmc.servers import ServerStates
from analytic.ctmc.space import SMALL_CAPACITY, Layout
from analytic.ctmc.steady import Steady, steady_state
from analytic.ctmc.strip import strip_chain
from analytic.ctmc.transitions import Chain
from analytic.load.mean_rates import operative_distribution
from analytic.load.stability import Load, station_loads
from analytic.markov.limits import MAX_RATES, MAX_ROWS, MAX_STATES, Shape, too_large
from scenarios.errors import LimitError
from scenarios.model.network import Network
from scenarios.model.station import Station
from scenarios.model.strip import QUEUE, Strip

#: A tail is likely to be negligible once it has fallen by e so many times.
DECAY_LENGTHS = 16


class Truncatable(NamedTuple):
    """From `bulk` on, the tail of this queue falls by e over `decay_length` levels or more."""

    capacity: int | None
    bulk: float
    decay_length: float
    #: Above this level its rates no longer depend on its length; infinite if they always do.
    regular_from: float
    #: How many of its top levels a jump past the truncation can land on.
    landing: int = 1
    #: A guess at the level that breakdowns drive it to. It serves only to estimate the time.
    backlog: float = 0.0
    #: The row of the results whose losses a truncation below the capacity hides, if any.
    station: str | None = None


class Problem(Protocol):
    queues: dict[str, Truncatable]
    #: Sets of stations among which a source dispatches.
    dispatch_groups: list[set[str]]

    def steady(self, levels: Mapping[str, int]) -> Steady: ...

    def seconds(self, levels: Mapping[str, int]) -> float: ...

    def past_limits(self, levels: Mapping[str, int], slack: float = 1.0) -> LimitError | None:
        """The error, if the chain is more than `slack` times as large as is allowed."""


def past_limits(states: float, shape: Shape, slack: float) -> LimitError | None:
    if states > slack * MAX_STATES:
        return too_large(states)
    if shape.states > slack * MAX_ROWS:
        return too_large(shape.states, "states, with those inside batches,", MAX_ROWS)
    if shape.rates > slack * MAX_RATES:
        return too_large(shape.rates, "transitions", MAX_RATES)
    return None


class _Listed(ABC):
    """A problem whose states can be counted beforehand, and listed all at once."""

    @abstractmethod
    def states(self, levels: Mapping[str, int]) -> float: ...

    @abstractmethod
    def shape(self, levels: Mapping[str, int]) -> Shape: ...

    @abstractmethod
    def chain(self, levels: Mapping[str, int]) -> Chain: ...

    def steady(self, levels: Mapping[str, int]) -> Steady:
        return steady_state(self.chain(levels))

    def seconds(self, levels: Mapping[str, int]) -> float:
        return self.shape(levels).seconds

    def past_limits(self, levels: Mapping[str, int], slack: float = 1.0) -> LimitError | None:
        return past_limits(self.states(levels), self.shape(levels), slack)


class LatticeProblem(_Listed):
    """A plain network, whose states are vectors of counts."""

    def __init__(self, network: Network) -> None:
        self._layout = layout = Layout(network, long_run=True)
        self.dispatch_groups = [set(s.routes) for s in network.sources.values() if s.dispatch]
        loads = {load.station: load for load in station_loads(network)}
        stations = {name: network.stations[name] for name in layout.open}
        self.queues = {
            name: _truncatable(station, loads[name], layout.servers[name])._replace(station=name)
            for name, station in stations.items()
            if not station.blocks and (station.capacity or math.inf) > SMALL_CAPACITY
        }
        self._jump = max(max(batch.sizes) for batch in layout.batches)
        self._degree = 2 * (layout.layers - 1) + sum(len(batch.sizes) for batch in layout.batches)
        self._degree += 2 * sum(len(start) > 1 for start in layout.initial.values())

    def states(self, levels: Mapping[str, int]) -> float:
        return self._layout.count(levels)

    def shape(self, levels: Mapping[str, int]) -> Shape:
        states, tops = self.states(levels), self._layout.tops(levels).values()
        rows = states * self._layout.layers
        width = rows * min(self._jump / (max(tops) + 1), 1.0)
        return Shape(rows, states * self._degree, min(width, 1e20), sum(tops))

    def chain(self, levels: Mapping[str, int]) -> Chain:
        return network_chain(self._layout, levels, {}, vanishing=True)


class StripProblem(_Listed):
    def __init__(self, strip: Strip) -> None:
        self._strip, self._jump = strip, max(strip.longest_up, strip.longest_down)
        self._rates = np.count_nonzero([strip.lateral, *strip.up, *strip.down])
        low = strip.irregular_below
        queue = Truncatable(
            strip.capacity, low + 8 * self._jump, 0.0, low, 2 * strip.longest_up, station=QUEUE
        )
        self.queues = {QUEUE: queue}
        self.dispatch_groups: list[set[str]] = []

    def states(self, levels: Mapping[str, int]) -> float:
        return (levels[QUEUE] + 1.0) * self._strip.phases

    def shape(self, levels: Mapping[str, int]) -> Shape:
        depth, width = levels[QUEUE] + 1, self._strip.phases * self._jump
        return Shape(self.states(levels), depth * float(self._rates), width, depth)

    def chain(self, levels: Mapping[str, int]) -> Chain:
        return strip_chain(self._strip, levels)


def _truncatable(station: Station, load: Load, servers: ServerStates) -> Truncatable:
    """The decay length is a low guess: an M/M/c queue's, or the arrivals in one repair."""
    bulk = decay_length = backlog = 0.0
    if load.exact and not station.impatient and 0 < load.load < 1:
        bulk, decay_length = load.load * station.server_count, -1 / math.log(load.load)
        rules, backlog = station.breakdowns, _backlog(station, load, servers)
        failure, repair = rules.failure_rate or 0.0, rules.repair_rate or math.inf
        if station.servers == 1 and failure > 0.01 * repair and not rules.global_repair_rate:
            decay_length = max(decay_length, 0.5 * load.arrival_rate / repair)
    regular_from = math.inf if station.impatient else station.server_count + 1
    return Truncatable(station.capacity, bulk, decay_length, regular_from, backlog=backlog)


def _backlog(station: Station, load: Load, servers: ServerStates) -> float:
    """The level x at which P(too few servers work) exp(-x / b) is negligible.

    b is the mean growth of the queue while the fewest servers work, until the first repair.
    """
    pmf, fewest = operative_distribution(station), servers.operative.min()
    repairs = [table[1] for cause, table in servers.changes if cause == "recovery"]
    if pmf is None or not repairs:
        return 0.0
    operative = np.arange(len(pmf))
    growth = load.arrival_rate - load.service_capacity * operative / (pmf @ operative)
    overloaded, rate = pmf[growth > 0].sum(), np.sum(repairs, 0)[servers.operative == fewest].max()
    if not (overloaded and rate):
        return 0.0
    return float(max(growth[fewest], 0) / rate * max(DECAY_LENGTHS + math.log(overloaded), 0))
