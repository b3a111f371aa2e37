"""The steps by which the bounds tighten, and the choice of the next (Lui 1991, section 3.6)."""

from collections.abc import Iterator
from itertools import count
from typing import Literal, NamedTuple

import numpy as np

from analytic.availability.aggregates import time_bounds
from analytic.availability.bounds import Bounds, CycleTimes
from analytic.availability.chain import Batch, Chain, States
from analytic.availability.generator import likeliest, partial_generator
from analytic.availability.space import Space

Strategy = Literal["adaptive", "multi-step", "one-step"]

#: A forward step adds at most this many states for each one there is, or else `SMALL_STEP`.
GROWTH = 3
SMALL_STEP = 1000
#: A step that narrows the gap by less than this share is not worth repeating.
STALLED = 0.01
#: Nor is one worth taking against less than this share of the gap.
MINOR = 0.1
MAX_STEPS = 200


class Step(NamedTuple):
    algorithm: str
    states: int
    low: float
    high: float


class Refinement:
    """Steps towards a tolerance. They end only when no more can be gained."""

    def __init__(self, chain: Chain, tolerance: float, max_states: int) -> None:
        self._chain, self._tolerance, self._max_states = chain, tolerance, max_states
        self._time_bounds = time_bounds(chain.model)
        self._low, self._high = 0.0, 1.0

    @property
    def is_full(self) -> bool:
        return self._space.room <= self._max_states // 50

    @property
    def rounding(self) -> float:
        return self._bounds.rounding

    def steps(self, strategy: Strategy, depth: int) -> Iterator[Step]:
        yield self._one_step(depth)
        rest = {
            "adaptive": self._adaptively(),
            "multi-step": self._forward_only(),
            "one-step": self._ever_deeper(depth + 1),
        }[strategy]
        for _, step in zip(range(MAX_STEPS), rest, strict=False):
            yield step
            if self.rounding > self._tolerance:
                return

    def _ever_deeper(self, first: int) -> Iterator[Step]:
        for depth in count(first):
            if self.is_full or not self._cycle.generator.leaks.any():
                return
            yield self._one_step(depth)

    def _forward_only(self) -> Iterator[Step]:
        while self._bounds.pending_share < 1 - STALLED and (step := self._forward()):
            yield step

    def _adaptively(self) -> Iterator[Step]:
        """After each forward step, reduce the spread for as long as that gains the more.

        The gain of either kind of step is expected to be the share that it gained last time (eqs.
        3.20 and 3.21). That is overruled when nearly all of the gap is known to be on one side.
        """
        while True:
            before = self._bounds.gap
            if step := self._forward():
                yield step
            forward_gain = 1 - self._bounds.gap / before
            while True:
                before = self._bounds.gap
                self._cycle.reduce_spread()
                yield self._record("spread reduction")
                gain, share = 1 - self._bounds.gap / before, self._bounds.pending_share
                if not step or share > 1 - MINOR:
                    if not gain > STALLED:
                        return
                elif share < MINOR or gain < max(forward_gain, STALLED):
                    break

    def _one_step(self, depth: int) -> Step:
        """Start afresh, with the states that have up to `depth` repairs due (section 3.3)."""

        def shallow(batch: Batch) -> Iterator[States]:
            for move in batch.moves():
                yield move.targets[:, batch.level_and_up(move)[0] <= depth]

        self._space = Space(self._chain, self._chain.return_states(), self._max_states)
        return_states = len(self._space)
        self._space.close(0, shallow)
        self._cycle = CycleTimes(partial_generator(self._space, self._time_bounds), return_states)
        before = np.inf
        for _ in range(MAX_STEPS):
            self._cycle.drain_newest()
            step, bounds = self._record("one-step"), self._bounds
            if bounds.pending_share < STALLED or not bounds.gap < before * (1 - STALLED):
                break
            before = bounds.gap
        return step

    def _forward(self) -> Step | None:
        """Generate the states that leak the most, which need not be a whole level (3.4, 3.7)."""
        space, cycle, bounds = self._space, self._cycle, self._bounds
        if self.is_full:
            return None
        known, cost = len(space), np.array([0, bounds.low, 1])
        share_left = min(max(self._tolerance * bounds.low / bounds.gap / 3, 1e-3), 0.5)
        # Some of the room is kept for the states that these pass through as they are repaired.
        most = min(max(GROWTH * known, SMALL_STEP), space.room - space.room // 8)
        times, leaks = cycle.times @ bounds.starts, cycle.generator.leaks @ cost
        space.add(likeliest(space, times, self._time_bounds @ cost, leaks, share_left, most))
        space.close(known, lambda batch: (move.targets for move in batch.repairs()))
        if len(space) == known:
            return None
        cycle.extend(partial_generator(space, self._time_bounds))
        cycle.drain_newest()
        return self._record("multi-step")

    def _record(self, algorithm: str) -> Step:
        self._bounds: Bounds = self._cycle.bounds()
        self._low, self._high = max(self._low, self._bounds.low), min(self._high, self._bounds.high)
        return Step(algorithm, len(self._space), self._low, self._high)
