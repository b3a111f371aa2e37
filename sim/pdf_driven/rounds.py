"""How many rounds to run, and how long each is.

Sixteen copies of the whole iteration run side by side, each with empirical distributions of its
own. Their scatter therefore includes the sampling error that a feeder hands on. Rounds grow until
one is long enough to be trusted; the rounds after it count, unless the traffic is still moving.
"""

import math
from dataclasses import dataclass, field
from typing import cast

import numpy as np

from scenarios.errors import UnstableError
from sim.output.convergence import Assessment, lacks
from sim.output.estimands import Estimands
from sim.output.intervals import critical_value
from sim.output.overload import DOUBLINGS_OF_GROWTH
from sim.output.samples import Sample
from sim.output.stopping_rule import COARSEST_PRECISION, Watcher, staggered
from sim.output.warm_up import grows_steadily, is_steady
from sim.parallel.workers import WorkerPool
from sim.pdf_driven.iteration import WINDOWS, Round
from sim.replication import Array, Goal, Sum
from sim.settings import Settings

COPIES = 16
#: A round is long enough if so many like it would meet the precision. With shorter ones, the
#: noise in a feeder's distributions would bias the station that it feeds.
MAX_ROUNDS_TO_MEASURE = 4
MAX_ROUNDS_TO_SETTLE = 50
#: The probability of taking noise for movement, which costs a round.
FALSE_ALARM = 0.01


@dataclass
class Rounds:
    """Runs the rounds, and holds what they have measured."""

    pool: WorkerPool
    estimands: Estimands
    settings: Settings
    watch: Watcher
    #: One for each copy, over the rounds that count.
    samples: list[Sample] = field(default_factory=list)
    #: For each round: its `length`, the largest relative `change` from the last, and if `measured`.
    history: list[dict[str, float | bool | None]] = field(default_factory=list)
    events: int = 0
    completions: int = 0
    shortfall: str | None = None

    def run(self, may_be_overloaded: bool) -> None:
        length, long_enough = 8 * float(self.estimands.first_horizon), False
        stations = self.estimands.queue_rows
        growing, moves, before = np.zeros(len(stations)), 0, None
        while (done := self._round(length)) is not None:
            rounds, samples = done
            state, windows = _state(rounds, stations), np.stack([r.windows for r in rounds], axis=1)
            change, moved = _movement(before, state, self.settings.precision)
            counts = long_enough and not moved
            self._keep(samples, counts)
            self.history.append({"length": length, "change": change, "measured": counts})
            before, moves = state, moves + moved

            if self.settings.completions:
                self.shortfall = self._too_short(samples, windows)[1]
                growth = self.settings.completions / max(sum(r.completions for r in rounds), 1)
                long_enough = long_enough or 0.8 < growth < 1.25 or len(self.history) > 10
                if counts:
                    return
                length *= 1.0 if long_enough else min(growth, 100.0)
            elif counts:
                if not (shortfall := self._imprecision(self.samples))[1]:
                    self.shortfall = None
                    return
                self.shortfall = shortfall[1]
            else:
                growth, self.shortfall = self._too_short(samples, windows)
                need, imprecise = self._imprecision(samples)
                if not self.shortfall and need > MAX_ROUNDS_TO_MEASURE:
                    growth = min(need / (MAX_ROUNDS_TO_MEASURE - 1), 8.0)
                    self.shortfall = imprecise
                long_enough, length = growth == 1, float(length * growth)
                growing = np.where(grows_steadily(windows), growing + 1, 0)
                if may_be_overloaded:
                    self._refuse_growth(growing)

            if not counts:
                self.shortfall = self.shortfall or "the traffic between stations had not settled"
            if moves > MAX_ROUNDS_TO_SETTLE or length > 1e250:
                return

    def _round(self, length: float) -> tuple[list[Round], list[Sample]] | None:
        """None if the run is stopped first. On this machine the first round, a short one, ends."""
        activity = f"Round {len(self.history) + 1}"
        lengths = length * staggered(self.pool.size)
        must_end = not self.history and self.settings.executor is None
        if not (self.watch(activity, None) or must_end):
            return None
        segments, finished = self.pool.run(
            [[Goal(time=each)] for each in lengths.tolist()],
            lambda _: self.watch(activity, None) or must_end,
        )
        rounds = [cast(Round, segment.readings[-1]) for segment in segments]
        self.events += sum(each.events for each in rounds)
        self.completions += sum(each.completions for each in rounds)
        return (rounds, [Sample.between(None, each) for each in segments]) if finished else None

    def _keep(self, samples: list[Sample], counts: bool) -> None:
        if counts and self.history[-1]["measured"]:
            for earlier, later in zip(self.samples, samples, strict=True):
                earlier.extend(later)
            return
        self.samples = samples
        for earlier_round in self.history:
            earlier_round["measured"] = False

    def _too_short(self, samples: list[Sample], windows: Array) -> tuple[float, str | None]:
        """By what factor a round must grow for its intervals to mean anything, and why."""
        if suspect := self._assessed(samples).suspect():
            return 3.0, lacks(suspect)
        # Each copy has its own traffic, and so its own level, which is no sign of a slow queue.
        levels = windows.mean(axis=2, keepdims=True)
        if not is_steady(windows - levels + levels.mean(axis=1, keepdims=True)):
            return 3.0, "its rounds were too short for the stations to forget their start"
        return 1.0, None

    def _imprecision(self, samples: list[Sample]) -> tuple[float, str | None]:
        """How many times as much measurement the precision needs, and why if that is above 1."""
        growth, reason = self._assessed(samples).need
        return growth, reason if growth > 1 else None

    def _assessed(self, samples: list[Sample]) -> Assessment:
        precision = COARSEST_PRECISION if self.settings.completions else self.settings.precision
        level = self.settings.confidence
        return Assessment(self.estimands, samples, precision, level, self.window)

    def _refuse_growth(self, growing: Array) -> None:
        for row, times in zip(self.estimands.queue_rows, growing, strict=True):
            spec = self.estimands.specs[row]
            if spec.unbounded and times >= DOUBLINGS_OF_GROWTH:
                raise UnstableError(
                    f"{spec.name} is overloaded: simulated alone, its queue grows steadily. "
                    "Add servers, serve faster or set capacity."
                )

    @property
    def window(self) -> float:
        """A time over which the stations were seen to forget their past; 0 if none was found."""
        return 0.0 if self.shortfall else float(self.history[-1]["length"] or 0.0) / WINDOWS


def _state(rounds: list[Round], rows: list[int]) -> Array:
    """All that must settle, with a line for each copy."""
    return np.array(
        [[*r.traffic.ravel(), *r.sums[rows, Sum.JOBS] / r.sums[rows, Sum.TIME]] for r in rounds]
    )


def _movement(before: Array | None, after: Array, precision: float) -> tuple[float | None, bool]:
    """The largest relative change, and whether any is beyond noise and large enough to matter."""
    if before is None:
        return None, True
    steps, size = after - before, np.maximum(before.mean(axis=0), after.mean(axis=0))
    step, error = np.abs(steps.mean(axis=0)), steps.std(axis=0, ddof=1) / math.sqrt(len(steps))
    limit = critical_value(1 - FALSE_ALARM / len(size), len(steps))
    moved = (step > limit * error) & (step > precision / 10 * size)
    return float(np.max(step / np.where(size > 0, size, 1.0))), bool(moved.any())
