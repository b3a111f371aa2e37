"""Streams of short runs that restart inside the kernel, on one replication's arrays."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from scenarios.model.network import Network
from scenarios.model.strip import Strip
from sim.compiled.jit import cold, entry, prepare
from sim.compiled.kernel import account_all, run_events
from sim.compiled.network import EVENTS_PER_SLICE, CompiledNetwork, NetworkReplication
from sim.compiled.records import Record, Rng, Rngs, Rule, Stop, World, as_matrix, record_type
from sim.compiled.strip import CompiledStrip, StripReplication, walk_strip
from sim.output.estimands import Estimands
from sim.replication import NO_LIMIT, Array, Goal, Histograms, Start, StreamTotals, Sum
from sim.rows import Rows

#: Of the present run: how many stations have had their initial jobs, and how many times are read.
PROGRESS = record_type(ints="runs loaded read")
_TIME, _JOBS, _EMPTY, _FULL = (column.value for column in list(Sum)[:4])
_WAITING, _RETRYING = Sum.WAITING.value, Sum.RETRYING.value
_COLUMNS = len(Sum)


class Curves:
    """The arrays of a stream. A run's readings join the totals only once it has ended."""

    def __init__(self, times: Array, limits: list[int]) -> None:
        shape = len(times), len(limits)
        self.progress = np.zeros(1, PROGRESS)
        self.steps, self.instants, sums = np.zeros((3, *shape, len(Sum)))
        self._rest = times, np.array(limits), sums, np.zeros((*shape, len(Sum)))

    @property
    def arrays(self) -> tuple[Any, ...]:
        return self.progress, self.steps, self.instants, *self._rest

    def totals(self, tallies: Array, counts: Record, rows: Rows | None = None) -> StreamTotals:
        steps, instants = self.steps.copy(), self.instants.copy()
        if rows:
            for sums in *steps, *instants:
                rows.complete(sums)
        present = instants[-1, :, Sum.JOBS].astype(np.int64)
        counted = int(counts["events"]), int(counts["completions"]), int(self.progress["runs"][0])
        return StreamTotals(steps.sum(axis=0), present, tallies, *counted, steps, instants)


@cold
def _take_reading(curves: Any, accumulators: Any) -> None:
    """Copy the accumulators, and clear them if the run ends. `present` is already filled in."""
    progress, steps, instants, times, limits, sums, present = curves
    at = progress[0].read
    for row in range(len(limits)):
        accumulators[row, _TIME] = times[at]
        for column in range(_COLUMNS):
            sums[at, row, column] = accumulators[row, column]
    progress[0].read += 1
    if at + 1 < len(times):
        return
    for at in range(len(times)):
        for row in range(len(limits)):
            for column in range(_COLUMNS):
                before = sums[at - 1, row, column] if at else 0.0
                steps[at, row, column] += sums[at, row, column] - before
                accumulators[row, column] = 0.0
                instants[at, row, column] += present[at, row, column]
            instants[at, row, _TIME] += 1
            instants[at, row, _EMPTY] += present[at, row, _JOBS] == 0
            instants[at, row, _FULL] += present[at, row, _JOBS] == limits[row]
    progress[0].runs += 1
    progress[0].read = progress[0].loaded = 0


@entry
def repeat_network(
    world: World,
    fresh: World,
    accumulators: Any,
    initial: Any,
    curves: Any,
    rngs: Rngs,
    wanted: int,
) -> int:
    """Finish `wanted` runs in all, or pause. Returns a Stop."""
    progress, times, present, run = curves[0][0], curves[3], curves[6], world.run[0]
    last_event = run.events + EVENTS_PER_SLICE
    while progress.runs < wanted:
        until, completions = times[progress.read], NO_LIMIT
        if progress.loaded < len(initial):
            run.target, run.size = progress.loaded, initial[progress.loaded]
            run.rule, run.fresh, completions = Rule.JOIN.value, True, 0
            progress.loaded += 1
        stop = run_events(world, rngs, until, completions, last_event - run.events)
        if stop != Stop.GOAL.value:
            return stop
        if completions:
            account_all(world)
            for row in range(len(initial)):
                station = world.stations[row]
                present[progress.read, row, _JOBS] = station.count
                present[progress.read, row, _WAITING] = station.count - station.serving
                accumulators[row, _EMPTY] += world.levels[row, 0]
                world.levels[row, 0] = 0.0
            _take_reading(curves, accumulators)
            if not progress.read:
                _restart(world, fresh)
            last_event -= len(initial)  # A reading costs about an event for each station.
            if run.events >= last_event:
                return Stop.PAUSE.value
    return Stop.GOAL.value


@cold
def _restart(world: World, fresh: World) -> None:
    """Back to time 0, with the rings as large as they have grown."""
    for index in range(len(world.stations)):
        fresh.stations[index].base = world.stations[index].base
        fresh.stations[index].mask = world.stations[index].mask
    _copy(fresh.stations, world.stations)
    _copy(fresh.pools, world.pools)
    _copy(fresh.servers, world.servers)
    _copy(fresh.sources, world.sources)
    _copy(fresh.modulators, world.modulators)
    _copy(fresh.distributions, world.distributions)
    _copy(fresh.tree, world.tree)
    world.run[0].now, world.run[0].started, world.run[0].row = 0.0, False, 0


@cold
def _copy(origin: Any, target: Any) -> None:
    for index in range(len(origin)):
        target[index] = origin[index]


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
    progress, times, present, walk = curves[0][0], curves[3], curves[6], walks[0]
    last_event = walk.events + EVENTS_PER_SLICE
    while progress.runs < wanted and walk.events < last_event:
        if walk_strip(walks, tables, sums, levels, tallies, rng, times[progress.read], NO_LIMIT):
            present[progress.read, 0, _JOBS] = walk.level
            _take_reading(curves, accumulators)
            if not progress.read:
                walk.level, walk.phase, walk.since, walk.due = 0, 0, 0.0, -1.0
            last_event -= 1
    return progress.runs >= wanted  # type: ignore[no-any-return]


class CompiledRepeats:
    """Makes streams. A goal's `completions` is the number of runs to finish."""

    def __init__(self, model: Network | Strip, estimands: Estimands, times: Array) -> None:
        self._times, self._limits = times, [spec.capacity for spec in estimands.specs]
        bins = estimands.bins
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
            return _StripStream(self._maker, start, Curves(self._times, self._limits))
        return _NetworkStream(self._maker, start, Curves(self._times, self._limits))


class _NetworkStream(NetworkReplication):
    def __init__(self, maker: CompiledNetwork, start: Start, curves: Curves) -> None:
        self._curves, self._fresh = curves, maker.layout.world(logging=False)
        super().__init__(maker, start._replace(steady=False))
        curves.progress["loaded"] = len(self._initial)

    def arguments(self) -> tuple[World, World, Any, Any, Any, Rngs]:
        accumulators = as_matrix(self._world.sums)
        return (
            self._world,
            self._fresh,
            accumulators,
            self._initial,
            self._curves.arrays,
            self._rngs,
        )

    def advance(self, goal: Goal) -> bool:
        """The base class delivers a batch, and makes room for it, by asking for no completions."""
        if not goal.completions and self._world.run["size"][0]:
            return super().advance(goal)
        stop = repeat_network(*self.arguments(), goal.completions)
        if stop == Stop.NEEDS_ROOM:
            super().advance(Goal(completions=0))
        return stop == Stop.GOAL

    def read(self) -> StreamTotals:
        return self._curves.totals(self._tallies(), self._world.run[0], self._rows)

    def take_histograms(self) -> Histograms:
        """Those of all the runs so far."""
        levels = self._world.levels.copy()
        levels[:, 0] = self._curves.steps[..., Sum.EMPTY].sum(axis=0)
        return self._rows.pooled(Histograms(levels, self._world.responses, self._world.waits))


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
