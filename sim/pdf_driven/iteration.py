"""One independent copy of the iteration. To the workers it is a replication, a round to a goal."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from scenarios.model.network import Network
from scenarios.model.visits import VisitKey
from sim.engines import maker_for
from sim.inputs.network import network_tallies
from sim.output.estimands import Estimands
from sim.pdf_driven.decomposition import Decomposition
from sim.pdf_driven.flows import Flows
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
        self._flows.system_rows(sums)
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

    def _begin(self, name: str, length: float) -> "_StationRun":
        decomposition, whole = self._decomposition, self._maker.bins
        feeds = {
            link: self._shapes[link].source(rate, decomposition.links[link].route)
            for link in decomposition.reaching[name]
            if (rate := self._flows.rate(link)) > 0
        }
        network, alone = decomposition.network, decomposition.alone(name, feeds)
        scale = whole.time_scales[self._rows[name]]
        bins = replace(whole, time_scales=(scale,) * len(alone.visits.rows))
        ends = np.linspace(0, length, WINDOWS + 1)[WARM_UP_WINDOWS:].tolist()
        own, routing = self._seed.spawn(2)
        classes, rng = list(network.classes or [None]), np.random.default_rng(routing)
        departures = [
            Departures(classes.index(visit.key.job_class), visit.routes, bins, ends[0], rng)
            for visit in network.visits.at(name)
        ]

        def listen(records: NDArray[Any]) -> None:
            for each in departures:
                each(records)

        start = Start(own, listener=listen if decomposition.leaving[name] else None)
        replication = maker_for(alone, self._maker.engine, bins)(start)
        return _StationRun(alone, replication, ends, departures, [])

    def _record(self, name: str, run: "_StationRun") -> None:
        first, last = run.readings[0], run.readings[-1]
        sums, histograms = last.sums - first.sums, run.replication.take_histograms()
        visits = self._decomposition.network.visits.at(name)
        for key in dict.fromkeys([VisitKey(name), *(visit.key for visit in visits)]):
            row, its_row = self._rows[key], run.alone.visits.rows.get(key)
            if its_row is None:  # No job of this class has come so far yet.
                self._sums[row, [Sum.TIME, Sum.EMPTY]] = sums[0, Sum.TIME]
                self._histograms.levels[row, 0] = sums[0, Sum.TIME]
                continue
            self._sums[row] = sums[its_row]
            for mine, its in zip(self._histograms, histograms, strict=True):
                mine[row] = its[its_row]
        spans = np.diff([reading.sums[0] for reading in run.readings], axis=0)
        self._windows[self._rows[name]] = spans[:, Sum.JOBS] / spans[:, Sum.TIME]
        tallies = last.tallies - first.tallies
        for tallied, block in network_tallies(run.alone).items():
            if len(whole := self._maker.tallies.get(tallied, range(0))) == len(block) > 0:
                self._tallies[whole] = tallies[block]
        self._events += last.events
        self._completions += last.completions

        self._flows.observe(name, self._sums)
        shapes = [shape for each in run.departures for shape in each.shapes()]
        for link, shape in zip(self._decomposition.leaving[name], shapes, strict=True):
            self._shapes[link] = shape


class _StationRun(NamedTuple):
    """One station's run in one round. It is read when its warm-up ends, and after each window."""

    alone: Network
    replication: Replication
    ends: list[float]
    departures: list[Departures]
    readings: list[Reading]

    def advance(self) -> bool:
        if self.replication.advance(Goal(time=self.ends[len(self.readings)])):
            self.readings.append(self.replication.read())
            if len(self.readings) == 1:
                self.replication.take_histograms()
        return len(self.readings) == len(self.ends)
