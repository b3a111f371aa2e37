"""A replication of a strip on the compiled engine: a walk through tables of its jumps."""

from collections.abc import Callable
from typing import Any

import numpy as np

from scenarios.model.strip import Strip
from sim.compiled.accounting import level_bin
from sim.compiled.draws import after, pick
from sim.compiled.jit import entry, prepare
from sim.compiled.network import EVENTS_PER_SLICE
from sim.compiled.records import BIN_FIELDS, SUMS, Rng, as_matrix, bin_fields, record_type, table
from sim.inputs.strip import StripInputs
from sim.inputs.tallies import Moment
from sim.output.bins import Bins
from sim.replication import NO_LIMIT, Goal, Histograms, Reading, Start

WALK = record_type(
    ints=f"""level phase phases capacity bottom top longest_down width events completions
        phase_tally level_tally bands irregular {BIN_FIELDS}""",
    floats="since due",
)
_SUM = Moment.SUM.value


@entry
def walk_strip(
    walks: Any,
    tables: Any,
    row_sums: Any,
    levels: Any,
    tallies: Any,
    rng: Rng,
    until: float,
    goal: int,
) -> bool:
    """`tables` has, for each class of level and each phase, running totals over (step, phase)."""
    walk, sums = walks[0], row_sums[0]
    for _ in range(EVENTS_PER_SLICE):
        level = walk.level
        near_top = max(level - (walk.capacity - walk.top), 0)
        kind = level if level < walk.bottom else walk.bottom + near_top
        row = (kind * walk.phases + walk.phase) * walk.width
        if walk.due < 0:
            walk.due = after(walk.since, tables[row + walk.width - 1], rng)

        done = walk.completions >= goal or walk.due > until
        now = walk.since if walk.completions >= goal else min(walk.due, until)
        elapsed, walk.since = now - walk.since, now
        sums.time = now
        sums.jobs += elapsed * level
        sums.empty += elapsed * (level == 0)
        sums.full += elapsed * (level == walk.capacity)
        levels[0, level_bin(walk, level)] += elapsed
        band = min(level, walk.irregular) * walk.bands // (walk.irregular + 1)
        tallies[walk.level_tally + band, _SUM] += elapsed
        tallies[walk.phase_tally + walk.phase, _SUM] += elapsed
        if done:
            return True

        jump = pick(tables, row, walk.width, rng)
        step = jump // walk.phases - walk.longest_down
        walk.level, walk.phase, walk.due = level + step, jump % walk.phases, -1.0
        sums.admitted += max(step, 0)
        sums.served += max(-step, 0)
        walk.completions += max(-step, 0)
        walk.events += 1
    return False


class CompiledStrip:
    def __init__(self, strip: Strip, bins: Bins) -> None:
        up, down, bottom = strip.longest_up, strip.longest_down, strip.irregular_below
        levels = list(range(bottom + 1))
        if strip.capacity is not None:
            if strip.capacity - up < bottom:
                bottom, levels = strip.capacity + 1, list(range(strip.capacity + 1))
            else:
                levels += range(strip.capacity - up + 1, strip.capacity + 1)
        rates = np.zeros((len(levels), strip.phases, down + 1 + up, strip.phases))
        for kind, level in enumerate(levels):
            for jump in strip.jumps(level):
                rates[kind, :, down + jump.step] = jump.rates
            np.fill_diagonal(rates[kind, :, down], 0.0)

        inputs = StripInputs(strip)
        self.bins, self.tallies = bins, inputs.layout
        self.tables = rates.reshape(len(levels) * strip.phases, -1).cumsum(axis=1).ravel()
        walk = {
            **bin_fields(bins),
            **{"phases": strip.phases, "capacity": strip.capacity or NO_LIMIT, "due": -1.0},
            **{"bottom": bottom, "top": up, "longest_down": down, "width": rates[0, 0].size},
            **{"bands": inputs.bands, "irregular": inputs.irregular},
            "phase_tally": self.tallies.first("phases"),
            "level_tally": self.tallies.first("levels"),
        }
        self.walk = table([walk], WALK)

    def prepare(self, announce: Callable[[], None]) -> None:
        replication = self(Start(np.random.SeedSequence(0)))
        prepare(walk_strip, (*replication.state(), Rng(0), 0.0, 0), announce)

    def __call__(self, start: Start) -> "StripReplication":
        return StripReplication(self, start)


class StripReplication:
    def __init__(self, maker: CompiledStrip, start: Start) -> None:
        self._maker, self._rng = maker, Rng(start.seed)
        self._walk, self._sums = maker.walk.copy(), np.zeros(1, SUMS)
        self._histograms, self._tallies = maker.bins.empty(), maker.tallies.empty()

    def state(self) -> tuple[Any, Any, Any, Any, Any]:
        return self._walk, self._maker.tables, self._sums, self._histograms.levels, self._tallies

    def advance(self, goal: Goal) -> bool:
        return walk_strip(*self.state(), self._rng, float(goal.time), goal.completions)

    def read(self) -> Reading:
        walk, sums = self._walk[0], as_matrix(self._sums).copy()
        counts = int(walk["events"]), int(walk["completions"])
        return Reading(sums, self._walk["level"].copy(), self._tallies.copy(), *counts)

    def take_histograms(self) -> Histograms:
        taken, self._histograms = self._histograms, self._maker.bins.empty()
        return taken
