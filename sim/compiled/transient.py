"""Streams of short runs that restart inside the kernel, on one replication's arrays."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from scenarios.model.network import Network
from scenarios.model.strip import Strip
from sim.compiled.fcfs import kernel as fcfs
from sim.compiled.fcfs.records import FcfsArrays
from sim.compiled.general import kernel as general
from sim.compiled.general.records import GeneralArrays
from sim.compiled.handlers import address_of, by_address
from sim.compiled.jit import by_kernel, cold, entry, prepare
from sim.compiled.network import EVENTS_PER_SLICE, CompiledNetwork, NetworkReplication
from sim.compiled.records import SUMS, Record, Rng, Rngs, Rule, Stop, as_matrix, record_type
from sim.compiled.strip import CompiledStrip, StripReplication, walk_strip
from sim.output.estimands import Estimands
from sim.replication import NO_LIMIT, Array, Goal, Histograms, Start, StreamTotals, Sum

#: Of the present run: how many targets have had their initial jobs, and how many times are read.
PROGRESS = record_type(ints="runs loaded read")
_TIME, _EMPTY, _COLUMNS = Sum.TIME.value, Sum.EMPTY.value, len(Sum)

_run_events_at = by_address(fcfs.run_events)
_observe_for = by_kernel({FcfsArrays: fcfs.observe, GeneralArrays: general.observe})
_restart_for = by_kernel({FcfsArrays: fcfs.restart, GeneralArrays: general.restart})


class Curves:
    """The arrays of a stream. A run's readings join the totals only once it has ended."""

    def __init__(self, times: Array, rows: int) -> None:
        self.progress = np.zeros(1, PROGRESS)
        self.steps, self.instants, sums, states = np.zeros((4, len(times), rows, len(Sum)))
        self._rest = times, sums, states

    @property
    def arrays(self) -> tuple[Any, ...]:
        by_name = self._rest[-1].view(SUMS)[..., 0]  # A kept view would be pickled as a copy.
        return self.progress, self.steps, self.instants, *self._rest, by_name

    def totals(
        self, tallies: Array, counts: Record, complete: Callable[[Array], Array] = np.copy
    ) -> StreamTotals:
        """`complete` gives the rows of a reading, from those that the kernel keeps."""
        steps, instants = (np.array([*map(complete, s)]) for s in (self.steps, self.instants))
        present = instants[-1, :, Sum.JOBS].astype(np.int64)
        counted = int(counts["events"]), int(counts["completions"]), int(self.progress["runs"][0])
        return StreamTotals(steps.sum(axis=0), present, tallies, *counted, steps, instants)


@cold
def _take_reading(curves: Any, accumulators: Any) -> None:
    """Copy the accumulators, and clear them if the run ends. The state is already filled in."""
    progress, steps, instants, times, sums, states, _ = curves
    at = progress[0].read
    for row in range(len(accumulators)):
        accumulators[row, _TIME], states[at, row, _TIME] = times[at], 1.0
        for column in range(_COLUMNS):
            sums[at, row, column] = accumulators[row, column]
    progress[0].read += 1
    if at + 1 < len(times):
        return
    for at in range(len(times)):
        for row in range(len(accumulators)):
            for column in range(_COLUMNS):
                before = sums[at - 1, row, column] if at else 0.0
                steps[at, row, column] += sums[at, row, column] - before
                instants[at, row, column] += states[at, row, column]
                accumulators[row, column] = states[at, row, column] = 0.0
    progress[0].runs += 1
    progress[0].read = progress[0].loaded = 0


@entry
def repeat_network(
    kernel: int,
    arrays: Any,
    fresh: Any,
    accumulators: Any,
    initial: Any,
    curves: Any,
    rngs: Rngs,
    wanted: int,
) -> int:
    """Finish `wanted` runs in all, or pause. `kernel` is the address of its `run_events`."""
    progress, times, states, run = curves[0][0], curves[3], curves[6], arrays.run[0]
    last_event = run.events + EVENTS_PER_SLICE
    while progress.runs < wanted:
        until, completions = times[progress.read], NO_LIMIT
        if progress.loaded < len(initial):
            run.target, run.size = initial[progress.loaded, 0], initial[progress.loaded, 1]
            run.rule, completions = Rule.JOIN.value, 0
            progress.loaded += 1
        stop = _run_events_at(kernel, arrays, rngs, until, completions, last_event - run.events)
        if stop != Stop.GOAL.value:
            return stop  # type: ignore[no-any-return]
        if completions:
            _observe_for(arrays)(arrays, states[progress.read])
            for row in range(len(accumulators)):
                accumulators[row, _EMPTY] += arrays.levels[row, 0]
                arrays.levels[row, 0] = 0.0
            _take_reading(curves, accumulators)
            if not progress.read:
                _restart_for(arrays)(arrays, fresh)
            last_event -= run.stations  # A reading costs about an event for each station.
            if run.events >= last_event:
                return Stop.PAUSE.value
    return Stop.GOAL.value


@entry
def repeat_strip(
    walks: Any,
    tables: Any,
    sums: Any,
    levels: Any,
    tallies: Any,
    accumulators: Any,
    curves: Any,
    rng: Rng,
    wanted: int,
) -> bool:
    progress, times, states, walk = curves[0][0], curves[3], curves[6], walks[0]
    last_event = walk.events + EVENTS_PER_SLICE
    while progress.runs < wanted and walk.events < last_event:
        if walk_strip(walks, tables, sums, levels, tallies, rng, times[progress.read], NO_LIMIT):
            state = states[progress.read, 0]
            state.jobs, state.empty = walk.level, walk.level == 0
            state.full = walk.level == walk.capacity
            _take_reading(curves, accumulators)
            if not progress.read:
                walk.level, walk.phase, walk.since, walk.due = 0, 0, 0.0, -1.0
            last_event -= 1
    return progress.runs >= wanted  # type: ignore[no-any-return]


class CompiledRepeats:
    """Makes streams. A goal's `completions` is the number of runs to finish."""

    def __init__(self, model: Network | Strip, estimands: Estimands, times: Array) -> None:
        self._times, bins = times, estimands.bins
        self._maker = (
            CompiledStrip(model, bins) if isinstance(model, Strip) else CompiledNetwork(model, bins)
        )

    def prepare(self, announce: Callable[[], None]) -> None:
        announce = cache(announce)  # Once is enough.
        self._maker.prepare(announce)
        stream = self(Start(np.random.SeedSequence(0)))
        kernel = repeat_strip if isinstance(stream, _StripStream) else repeat_network
        prepare(kernel, (*stream.arguments(), 0), announce)

    def __call__(self, start: Start) -> "_NetworkStream | _StripStream":
        if isinstance(self._maker, CompiledStrip):
            return _StripStream(self._maker, start, Curves(self._times, 1))
        return _NetworkStream(self._maker, start, Curves(self._times, self._maker.layout.row_count))


class _NetworkStream(NetworkReplication):
    def __init__(self, maker: CompiledNetwork, start: Start, curves: Curves) -> None:
        self._curves, self._fresh = curves, maker.layout.arrays(logging=False)
        super().__init__(maker, start._replace(steady=False))
        curves.progress["loaded"] = len(self._layout.initial)

    def arguments(self) -> tuple[int, Any, Any, Any, Any, Any, Rngs]:
        arrays, initial = self._linked(), self._layout.initial
        kernel, sums = address_of(self._layout.run_events, arrays), as_matrix(arrays.sums)
        return kernel, arrays, self._fresh, sums, initial, self._curves.arrays, self._rngs

    def advance(self, goal: Goal) -> bool:
        stop = repeat_network(*self.arguments(), goal.completions)
        if stop == Stop.NEEDS_ROOM:
            self._deliver()
        return stop == Stop.GOAL

    def read(self) -> StreamTotals:
        return self._curves.totals(self._tallies(), self._arrays.run[0], self._layout.complete)

    def take_histograms(self) -> Histograms:
        """Those of all the runs so far."""
        arrays = self._arrays
        histograms = Histograms(arrays.levels.copy(), arrays.responses.copy(), arrays.waits.copy())
        histograms.levels[:, 0] = self._curves.steps[..., Sum.EMPTY].sum(axis=0)
        return self._layout.pooled(histograms)


class _StripStream(StripReplication):
    def __init__(self, maker: CompiledStrip, start: Start, curves: Curves) -> None:
        super().__init__(maker, start)
        self._curves = curves

    def arguments(self) -> tuple[Any, Any, Any, Any, Any, Any, Any, Rng]:
        return *self.state(), as_matrix(self._sums), self._curves.arrays, self._rng

    def advance(self, goal: Goal) -> bool:
        return repeat_strip(*self.arguments(), goal.completions)

    def read(self) -> StreamTotals:
        return self._curves.totals(self._tallies.copy(), self._walk[0])

    def take_histograms(self) -> Histograms:
        return self._histograms
