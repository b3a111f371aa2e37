"""One independent copy of the iteration. To the workers it is a replication, a round to a goal."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from scenarios.model.visits import VisitKey
from sim.engines import maker_for
from sim.inputs.network import network_tallies
from sim.inputs.tallies import TallyLayout
from sim.output.estimands import Estimands
from sim.pdf_driven.decomposition import Decomposition
from sim.pdf_driven.flows import REMOVED, Flows, served_share
from sim.pdf_driven.traffic import Departures, Shape
from sim.replication import Array, Goal, Histograms, Reading, Replication, Start, Sum
from sim.settings import Engine

#: Each station starts afresh in each round. Its run is split into windows, the first few discarded.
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

    def __init__(self, decomposition: Decomposition, estimands: Estimands, engine: Engine) -> None:
        self.decomposition, self.bins, self.engine = decomposition, estimands.bins, engine
        self.tallies = estimands.inputs.layout

    def prepare(self, announce: Callable[[], None]) -> None:
        maker_for(self.decomposition.network, self.engine, self.bins).prepare(announce)

    def __call__(self, start: Start) -> "Iteration":
        return Iteration(self, start.seed)


class Iteration:
    def __init__(self, maker: Iterations, seed: np.random.SeedSequence) -> None:
        self._maker, self._decomposition, self._seed = maker, maker.decomposition, seed
        self._rows = maker.decomposition.rows
        self._flows = Flows(maker.decomposition)
        self._shapes = [Shape()] * len(maker.decomposition.links)
        #: How many stations are done in this round, and the one that is running.
        self._done = 0
        self._run: _StationRun | None = None
        self._clear()

    def advance(self, goal: Goal) -> bool:
        """Work on a round in which each station runs for `goal.time`."""
        if self._run is None:
            if not self._done:
                self._clear()
            self._run = self._begin(self._decomposition.order[self._done], goal.time)
        if not self._run.advance():
            return False
        self._record(self._decomposition.order[self._done], self._run)
        self._done, self._run = (self._done + 1) % len(self._decomposition.order), None
        if not self._done:
            self._flows.balance()
        return not self._done

    def read(self) -> Round:
        traffic = [
            (self._flows.rate(link), shape.mean_batch, shape.second_moment)
            for link, shape in enumerate(self._shapes)
        ]
        rows, sums = self._rows, self._sums.copy()
        sums[rows.system] = _system_row(self._decomposition.traffic.routing, sums[rows.stations])
        return Round(
            sums,
            np.zeros(0, np.int64),
            self._tallies,
            self._events,
            self._completions,
            self._windows[rows.stations],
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

    def _begin(self, key: VisitKey, length: float) -> "_StationRun":
        decomposition, whole = self._decomposition, self._maker.bins
        feeds = {
            link: self._shapes[link].source(rate, decomposition.links[link].route)
            for link in decomposition.reaching[key]
            if (rate := self._flows.rate(link)) > 0
        }
        alone = decomposition.alone(key.station, feeds)
        scale = whole.time_scales[self._rows[key]]
        bins = replace(whole, time_scales=(scale,) * len(alone.visits.rows))
        ends = np.linspace(0, length, WINDOWS + 1)[WARM_UP_WINDOWS:].tolist()
        own, routing = self._seed.spawn(2)
        routes = decomposition.network.visits[key].routes
        departures = Departures(routes, bins, ends[0], np.random.default_rng(routing))
        start = Start(own, listener=departures if decomposition.leaving[key] else None)
        replication = maker_for(alone, self._maker.engine, bins)(start)
        return _StationRun(replication, ends, departures, network_tallies(alone), [])

    def _record(self, key: VisitKey, run: "_StationRun") -> None:
        row, first, last = self._rows[key], run.readings[0], run.readings[-1]
        self._sums[row] = last.sums[0] - first.sums[0]
        spans = np.diff([reading.sums[0] for reading in run.readings], axis=0)
        self._windows[row] = spans[:, Sum.JOBS] / spans[:, Sum.TIME]
        for mine, its in zip(self._histograms, run.replication.take_histograms(), strict=True):
            mine[row] = its[0]
        tallies = last.tallies - first.tallies
        for tallied, block in run.layout.items():
            if len(whole := self._maker.tallies.get(tallied, range(0))) == len(block) > 0:
                self._tallies[whole] = tallies[block]
        self._events += last.events
        self._completions += last.completions

        self._flows.observe(key, self._sums[row])
        links = self._decomposition.leaving[key]
        for link, shape in zip(links, run.departures.shapes(), strict=True):
            self._shapes[link] = shape


class _StationRun(NamedTuple):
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


def _system_row(routing: Array, sums: Array) -> Array:
    """The whole network's sums, were its stations independent.

    A visit counts towards the time through the network by the probability that its job goes on to
    leave served.
    """
    leaving = (1 - routing.sum(axis=1)).clip(min=0.0)
    onward = routing * [served_share(row) if row[Sum.SERVED] else 0.0 for row in sums]
    succeeds = np.linalg.lstsq(np.eye(len(sums)) - onward, leaving, rcond=None)[0]
    system = np.zeros(len(Sum))
    system[[Sum.JOBS, *REMOVED]] = sums[:, [Sum.JOBS, *REMOVED]].sum(axis=0)
    system[[Sum.RESPONSE, Sum.WAIT]] = succeeds @ sums[:, [Sum.RESPONSE, Sum.WAIT]]
    system[Sum.TIME], system[Sum.SERVED] = sums[0, Sum.TIME], leaving @ sums[:, Sum.SERVED]
    system[Sum.ADMITTED] = system[[Sum.SERVED, Sum.KILLED, Sum.ABANDONED]].sum()
    return system
