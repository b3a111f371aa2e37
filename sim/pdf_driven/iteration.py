"""One independent copy of the iteration. To the workers it is a replication, a round to a goal."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from scenarios.model.network import Network
from sim.engines import SIMULATORS, Engine
from sim.inputs.known_means import routing_matrix
from sim.inputs.network import network_tallies
from sim.inputs.tallies import TallyLayout
from sim.output.bins import Bins
from sim.output.estimands import Plan
from sim.pdf_driven.cut import Cut
from sim.pdf_driven.flows import REMOVED, Flows, served_share
from sim.pdf_driven.traffic import Departures, Shape
from sim.replication import Array, Goal, Histograms, Maker, Reading, Replication, Start, Sum

#: Each station starts afresh in each round. Its run is cut into windows, the first few discarded.
WARM_UP_WINDOWS = 4
MEASURED_WINDOWS = 16
WINDOWS = WARM_UP_WINDOWS + MEASURED_WINDOWS


@dataclass(frozen=True)
class Round(Reading):
    """`sums` and `tallies` cover the measured part of one round; the counts cover all of it."""

    #: Each station's mean jobs in each measured window.
    windows: Array
    #: For each link: its rate of jobs, its mean batch and its gaps' relative second moment.
    traffic: Array


class Iterations:
    """Makes the copies. It is sent to the worker processes."""

    def __init__(self, cut: Cut, plan: Plan, engine: Engine) -> None:
        self.cut, self.bins, self._engine = cut, plan.bins, engine
        self.tallies = plan.inputs.layout

    def engine_for(self, network: Network, bins: Bins) -> Maker:
        maker: Maker = getattr(SIMULATORS["network"], self._engine)(network, bins)
        return maker

    def prepare(self, announce: Callable[[], None]) -> None:
        self.engine_for(self.cut.network, self.bins).prepare(announce)

    def __call__(self, start: Start) -> "Iteration":
        return Iteration(self, start.seed)


class Iteration:
    def __init__(self, maker: Iterations, seed: np.random.SeedSequence) -> None:
        self._maker, self._cut, self._seed = maker, maker.cut, seed
        self._rows = {name: row for row, name in enumerate(maker.cut.network.stations)}
        self._flows, self._shapes = Flows(maker.cut), [Shape()] * len(maker.cut.links)
        #: How many stations are done in this round, and the one that is running.
        self._done = 0
        self._visit: _Visit | None = None
        self._clear()

    def advance(self, goal: Goal) -> bool:
        """Work on a round in which each station runs for `goal.time`."""
        if self._visit is None:
            if not self._done:
                self._clear()
            self._visit = self._begin(self._cut.order[self._done], goal.time)
        if not self._visit.advance():
            return False
        self._record(self._cut.order[self._done], self._visit)
        self._done, self._visit = (self._done + 1) % len(self._rows), None
        if not self._done:
            self._flows.balance()
        return not self._done

    def read(self) -> Round:
        traffic = [
            (self._flows.rate(link), shape.mean_batch, shape.second_moment)
            for link, shape in enumerate(self._shapes)
        ]
        return Round(
            np.vstack([self._sums, _system_row(self._cut.network, self._sums)]),
            np.zeros(0, np.int64),
            self._tallies,
            self._events,
            self._completions,
            self._windows,
            np.reshape(traffic, (-1, 3)),
        )

    def take_histograms(self) -> Histograms:
        return self._histograms

    def _clear(self) -> None:
        self._sums = np.zeros((len(self._rows), len(Sum)))
        self._windows = np.zeros((len(self._rows), MEASURED_WINDOWS))
        self._tallies = self._maker.tallies.empty()
        self._histograms = self._maker.bins.empty()
        self._events = self._completions = 0

    def _begin(self, name: str, length: float) -> "_Visit":
        cut, whole = self._cut, self._maker.bins
        feeds = {
            link: self._shapes[link].source(rate, cut.links[link].route)
            for link in cut.reaching[name]
            if (rate := self._flows.rate(link)) > 0
        }
        alone = cut.alone(name, feeds)
        scale = whole.time_scales[self._rows[name]]
        bins = replace(whole, time_scales=(scale,) * (len(alone.stations) + 1))
        ends = np.linspace(0, length, WINDOWS + 1)[WARM_UP_WINDOWS:].tolist()
        own, routing = self._seed.spawn(2)
        departures = Departures(
            cut.network.stations[name].routes, bins, ends[0], np.random.default_rng(routing)
        )
        start = Start(own, listener=departures if cut.leaving[name] else None)
        replication = self._maker.engine_for(alone, bins)(start)
        return _Visit(replication, ends, departures, network_tallies(alone), [])

    def _record(self, name: str, visit: "_Visit") -> None:
        row, first, last = self._rows[name], visit.readings[0], visit.readings[-1]
        self._sums[row] = last.sums[0] - first.sums[0]
        spans = np.diff([reading.sums[0] for reading in visit.readings], axis=0)
        self._windows[row] = spans[:, Sum.JOBS] / spans[:, Sum.TIME]
        for mine, its in zip(self._histograms, visit.replication.take_histograms(), strict=True):
            mine[row] = its[0]
        tallies = last.tallies - first.tallies
        for key, block in visit.layout.items():
            if len(whole := self._maker.tallies.get(key, range(0))) == len(block) > 0:
                self._tallies[whole] = tallies[block]
        self._events += last.events
        self._completions += last.completions

        self._flows.observe(name, self._sums[row])
        for link, shape in zip(self._cut.leaving[name], visit.departures.shapes(), strict=True):
            self._shapes[link] = shape


class _Visit(NamedTuple):
    """One station's run in one round. It is read when its warm-up ends, and after each window."""

    replication: Replication
    ends: list[float]
    departures: Departures
    layout: TallyLayout
    readings: list[Reading]

    def advance(self) -> bool:
        if self.replication.advance(Goal(time=self.ends[len(self.readings)])):
            self.readings.append(self.replication.read())
            if len(self.readings) == 1:
                self.replication.take_histograms()
        return len(self.readings) == len(self.ends)


def _system_row(network: Network, sums: Array) -> Array:
    """The whole network's sums, were its stations independent.

    A visit counts towards the time through the network by the chance that its job goes on to
    leave served.
    """
    routing = routing_matrix(network)
    leaving = (1 - routing.sum(axis=1)).clip(min=0.0)
    onward = routing * [served_share(row) * (row[Sum.SERVED] > 0) for row in sums]
    succeeds = np.linalg.lstsq(np.eye(len(sums)) - onward, leaving, rcond=None)[0]
    system = np.zeros(len(Sum))
    system[[Sum.JOBS, *REMOVED]] = sums[:, [Sum.JOBS, *REMOVED]].sum(axis=0)
    system[[Sum.RESPONSE, Sum.WAIT]] = succeeds @ sums[:, [Sum.RESPONSE, Sum.WAIT]]
    system[Sum.TIME], system[Sum.SERVED] = sums[0, Sum.TIME], leaving @ sums[:, Sum.SERVED]
    system[Sum.ADMITTED] = system[[Sum.SERVED, Sum.KILLED, Sum.ABANDONED]].sum()
    return system
