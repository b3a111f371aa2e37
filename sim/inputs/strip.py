"""The inputs of a strip: the time in each phase, and among the levels that have their own rates.

Phases and levels drive each other, so neither has a chain of its own. Each is given the other's
mean rates in turn. That is rough, but it finds a slow phase, or a barrier between levels.
"""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from scenarios.model.strip import Strip
from sim.inputs.chains import Chain, queue_effect
from sim.inputs.expected import Effect, Influence, InputModel, Inputs
from sim.inputs.loads import MIN_SPARE
from sim.inputs.tallies import Moment, TallyLayout
from sim.replication import Array

MAX_BANDS = 64
ITERATIONS = 4


class _Rates(NamedTuple):
    """At one level: the rates between phases, and each phase's levels gained and lost."""

    between: Array
    up: Array
    down: Array


class _Estimate(NamedTuple):
    phases: Chain
    #: The probability of each level up to `irregular`, which stands for all above it too.
    levels: Array
    mean_levels: Array
    #: The rate at which a walk from level 0 first gets to each.
    first_passage_rates: Array


class StripInputs(InputModel):
    def __init__(self, strip: Strip) -> None:
        self._strip = strip
        self.irregular = min(strip.irregular_below, strip.capacity or strip.irregular_below)
        # No jump passes over a whole band.
        widest = max(strip.longest_up, strip.longest_down)
        self.bands = min(max((self.irregular + 1) // widest, 1), MAX_BANDS)
        self.layout = TallyLayout([(("phases",), strip.phases), (("levels",), self.bands)])

    def band(self, level: int) -> int:
        return min(level, self.irregular) * self.bands // (self.irregular + 1)

    def expected(self, sums: Array) -> Iterator[Inputs]:
        phases, levels, mean_levels, first_passage_rates = self._estimate
        (bottom, *_, top), limit = self._rates, self._strip.capacity or math.inf
        same_phases = not self._strip.levels and np.array_equal(bottom.between, top.between)
        yield phases.inputs(
            "time in phase {}".format,
            self.layout["phases",],
            lambda: [queue_effect(0, phases, top.up, top.down, spare=self._spare, limit=limit)],
            exact=same_phases and math.isinf(limit),
            at_once=False,
        )
        bands = np.array([self.band(level) for level in range(len(levels))])
        firsts, shares = np.unique(bands, return_index=True)[1], np.bincount(bands, levels)
        likely = np.flatnonzero(shares > 0)
        yield Inputs(
            lambda i: (
                f"time at level {firsts[likely[i]]}{' and above' if likely[i] == bands[-1] else ''}"
            ),
            self.layout.first("levels") + likely,
            Moment.SUM,
            shares[likely],
            first_passage_rates[firsts[likely]],
            lambda: [Effect(0, shares[likely], np.bincount(bands, levels * mean_levels)[likely])],
            exact=False,
        )

    def influence(self, sums: Array) -> Influence:
        return Influence(np.ones((1, 1)), np.ones((1, 1)), np.full((1, 1), 0.5 / self._spare))

    @cached_property
    def _spare(self) -> float:
        top, shares = self._rates[-1], self._estimate.phases.probabilities
        return float(np.max([shares @ (top.down - top.up), MIN_SPARE * shares @ top.up, 1e-100]))

    @cached_property
    def _rates(self) -> list[_Rates]:
        """For each level up to `irregular`. Levels that have the strip's own rates share one."""
        strip = self._strip
        unbounded = strip.model_copy(update={"capacity": None})
        regular = _rates_at(unbounded, strip.irregular_below)
        return [
            _rates_at(strip, level)
            if level in strip.levels or level < strip.longest_down
            else regular
            for level in range(self.irregular + 1)
        ]

    @cached_property
    def _estimate(self) -> _Estimate:
        rates, count = self._rates, self.irregular + 1
        levels = np.full(count, 1 / count)
        for _ in range(ITERATIONS):
            weights: dict[int, float] = {}
            for level, weight in zip(rates, levels.tolist(), strict=True):
                weights[id(level)] = weights.get(id(level), 0.0) + max(weight, 1e-100)
            distinct = {id(level): level.between for level in rates}
            phases = Chain.of(sum(weights[key] * between for key, between in distinct.items()))
            up, down = (
                np.array([level[1:] for level in rates]).transpose(1, 0, 2) @ phases.probabilities
            )
            levels, mean_levels, first_passage_rates = self._birth_and_death(up, down)
        return _Estimate(phases, levels, mean_levels, first_passage_rates)

    def _birth_and_death(self, up: Array, down: Array) -> tuple[Array, Array, Array]:
        """In logarithms, as a barrier can be higher than a float can tell."""
        log_up, log_down = np.log(np.maximum([up, down], 1e-300))
        logs = np.concatenate([[0.0], np.cumsum(log_up[:-1] - log_down[1:])])
        below = np.logaddexp.accumulate(logs)
        escapes = np.exp(np.minimum.accumulate(logs + log_up - below))

        above = (self._strip.capacity or math.inf) - self.irregular
        ratio = log_up[-1] - log_down[-1]
        fills = ratio > 0 and math.isfinite(above)
        spread = min(above + 1, 1 / max(-math.expm1(-abs(ratio)), MIN_SPARE))
        logs[-1] += math.log(spread) + (ratio * above if fills else 0.0)
        mean_levels = np.arange(len(logs), dtype=float)
        mean_levels[-1] += above if fills else spread - 1
        return (
            np.exp(logs - np.logaddexp.reduce(logs)),
            mean_levels,
            np.append(np.inf, escapes[:-1]),
        )


def _rates_at(strip: Strip, level: int) -> _Rates:
    steps, matrices = map(np.array, zip(*strip.jumps(level), strict=True))
    totals = matrices.sum(axis=2)
    between = matrices.sum(axis=0) * ~np.eye(strip.phases, dtype=bool)
    return _Rates(between, np.maximum(steps, 0) @ totals, np.maximum(-steps, 0) @ totals)
