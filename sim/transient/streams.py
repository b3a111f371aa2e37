"""A stream of short runs, one after another. To the workers it is one replication."""

from collections.abc import Callable

import numpy as np

from sim.output.estimands import Estimands
from sim.replication import (
    Array,
    Goal,
    Histograms,
    Listener,
    Maker,
    Reading,
    Replication,
    Start,
    StreamTotals,
    Sum,
)


class Repeats:
    """Makes streams on any engine. A goal's `completions` is the number of runs to finish."""

    def __init__(
        self,
        maker: Maker,
        estimands: Estimands,
        times: Array,
        listeners: Callable[[int], Listener] | None,
        streams: int,
    ) -> None:
        """`listeners` gives each run, by its number over all the streams, a listener."""
        self.maker, self.times, self.listeners = maker, times, listeners
        self.bins, self.tallies, self.streams = estimands.bins, estimands.inputs.layout, streams
        self.capacities = np.array([spec.capacity for spec in estimands.specs])

    def prepare(self, announce: Callable[[], None]) -> None:
        self.maker.prepare(announce)

    def __call__(self, start: Start) -> "_Stream":
        return _Stream(self, start.seed)


class _Stream:
    def __init__(self, repeats: Repeats, seed: np.random.SeedSequence) -> None:
        self._repeats, self._seed = repeats, seed
        shape = len(repeats.times), len(repeats.capacities), len(Sum)
        self._steps, self._instants = np.zeros(shape), np.zeros(shape)
        self._present = np.zeros(shape[1], np.int64)
        self._tallies = repeats.tallies.empty()
        self._histograms = repeats.bins.empty()
        self._runs = self._events = self._completions = 0
        self._current: Replication | None = None
        self._readings: list[Reading] = []

    def advance(self, goal: Goal) -> bool:
        if self._runs >= goal.completions:
            return True
        repeats = self._repeats
        if self._current is None:
            number = self._runs * repeats.streams + self._seed.spawn_key[-1]
            listener = repeats.listeners and repeats.listeners(number)
            self._current = repeats.maker(Start(self._seed.spawn(1)[0], False, listener))
        for time in repeats.times[len(self._readings) :].tolist():
            if not self._current.advance(Goal(time=time)):
                return False
            self._readings.append(self._current.read())
            if self._readings[-1].events > 1000:  # A long run gives way at every step.
                break
        if len(self._readings) == len(repeats.times):
            self._finish(self._current)
        return self._runs >= goal.completions

    def read(self) -> StreamTotals:
        counts = self._present.copy(), self._tallies.copy(), self._events, self._completions
        curves = self._steps.copy(), self._instants.copy()
        return StreamTotals(self._steps.sum(axis=0), *counts, self._runs, *curves)

    def take_histograms(self) -> Histograms:
        """Those of all the runs so far."""
        return self._histograms

    def _finish(self, replication: Replication) -> None:
        last = self._readings[-1]
        self._steps += np.diff([reading.sums for reading in self._readings], axis=0, prepend=0)
        present = np.array([reading.present for reading in self._readings])
        self._instants[..., Sum.TIME] += 1
        self._instants[..., Sum.JOBS] += present
        self._instants[..., Sum.EMPTY] += present == 0
        self._instants[..., Sum.FULL] += present == self._repeats.capacities
        for total, own in zip(self._histograms, replication.take_histograms(), strict=True):
            total += own
        self._present += last.present
        self._tallies += last.tallies
        self._events += last.events
        self._completions += last.completions
        self._runs, self._current, self._readings = self._runs + 1, None, []
