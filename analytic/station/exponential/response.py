"""An exponential station's response time: by a tagged job's chain, or else by its transform."""

import math
from functools import cached_property

from analytic.markov.absorbing import MAX_DENSE
from analytic.markov.uniformisation import transient_seconds
from analytic.qbd.steady_state import SteadyState
from analytic.response.absorption_time import HORIZON, ROUNDING, AbsorptionTime, building_seconds
from analytic.response.interface import ResponseSolver, Totals, failed_check
from analytic.response.percentiles import TIME_BUDGET, ResponseTimes, TooSlow
from analytic.response.positions import listed_positions, positions_of
from analytic.station.exponential.batch_phases import Unrolled
from analytic.station.exponential.response_transform import (
    ResponseTransform,
    can_transform,
    inversion_seconds,
)
from analytic.station.exponential.tagged_job import TaggedChain, expected_size, looks_behind
from scenarios.errors import LimitError

#: The positions are listed up to this many, and this many seconds, as that is more accurate.
MAX_LISTED, MAX_SECONDS_LISTED = 1000, 0.6
#: Past this capacity percentiles must be asked for: their cost grows, and the solver's does not.
MAX_CAPACITY_UNASKED = 100_000
MAX_RATES = 20_000_000
FIRST_TRUNCATION = 12


class ExponentialTimes(ResponseTimes):
    def __init__(self, unrolled: Unrolled, state: SteadyState, totals: Totals) -> None:
        super().__init__(state, totals)
        self._unrolled = unrolled

    def _build(self, seconds: float) -> ResponseSolver:
        parts = self._unrolled, self._state, self._totals
        return ResponseTransform(*parts) if self._is_long else _absorption_time(*parts, seconds)

    def _looks_slow(self) -> bool:
        if self._is_long:
            is_huge = (self._unrolled.queue.capacity or 0) > MAX_CAPACITY_UNASKED
            return is_huge or inversion_seconds(self._unrolled) > TIME_BUDGET
        return self._built is None and self._chain_seconds > TIME_BUDGET

    @cached_property
    def _is_long(self) -> bool:
        listed, others = listed_positions(self._state)
        return (
            self._state.process.interior > 0
            and not others
            and can_transform(self._unrolled.queue)
            and (listed > MAX_LISTED or self._chain_seconds > MAX_SECONDS_LISTED)
            and inversion_seconds(self._unrolled) < self._chain_seconds
        )

    @cached_property
    def _chain_seconds(self) -> float:
        """About the least that percentiles can take by a tagged job's chain."""
        queue, (listed, others) = self._unrolled.queue, listed_positions(self._state)
        states, rates = expected_size(queue, listed, others, int(looks_behind(queue)))
        speed = queue.speed(queue.servers)
        outflow = queue.regular_lateral.sum(axis=1) + sum(
            flow.rate * speed for flow in queue.flows if flow.effect == "service"
        )
        stay = self._totals.jobs / self._totals.entering
        steps = float(outflow.max()) * stay * (HORIZON if others else 2)
        stepping = min(transient_seconds(states, rates, steps, states <= MAX_DENSE))
        return building_seconds(states, rates) + stepping


def _absorption_time(
    unrolled: Unrolled, state: SteadyState, totals: Totals, seconds: float
) -> AbsorptionTime:
    """Counts more and more jobs behind, until the chain agrees with the steady state.

    Jobs that are dropped can only expose the tagged one to more kills. So the shortfall in the
    probability of being served is the whole error of the truncation, and the steady state knows
    that probability.
    """
    queue, (listed, others) = unrolled.queue, listed_positions(state)
    max_behind = (queue.capacity or 10**9) - 1 if looks_behind(queue) else 0
    is_small = max_behind <= 4 * FIRST_TRUNCATION and not others
    behind = max_behind if is_small else min(FIRST_TRUNCATION, max_behind)
    positions, before = None, (0, 1.0)
    while True:
        states, rates = expected_size(queue, listed, others, behind)
        if rates > MAX_RATES:
            raise LimitError(
                f"Following a job through this queue needs some {rates:.1e} rates, past the limit "
                f"of {MAX_RATES:,}. Use a smaller capacity or load, or simulate."
            )
        if building_seconds(states, rates) > seconds:
            raise TooSlow
        positions = positions or positions_of(state)
        dense = states <= MAX_DENSE
        chain = TaggedChain(unrolled, positions if dense else positions.triangular(), behind)
        is_truncated = looks_behind(queue) and behind + 1 != queue.capacity
        truncation = {"jobs_behind": behind} if is_truncated else {}
        time = AbsorptionTime(chain.passage(dense), totals, truncation)
        del chain  # Its arrays are freed before a larger one is built.
        is_last = behind == max_behind or 0.9 * before[1] < time.mismatch < 1e-6
        if time.mismatch <= totals.tolerance or (is_last and time.mismatch <= ROUNDING):
            return time
        if is_last or math.isnan(time.mismatch):
            raise failed_check(time.mismatch)
        now = behind, time.mismatch
        behind, before = min(_next_truncation(before, now, totals.tolerance), max_behind), now


def _next_truncation(before: tuple[int, float], now: tuple[int, float], tolerance: float) -> int:
    """The error falls about geometrically with the truncation."""
    decay = math.log(before[1] / now[1]) / (now[0] - before[0])
    needed = 1.35 * math.log(now[1] / tolerance) / decay if decay > 0 else math.inf
    return now[0] + 2 + int(min(needed, 3 * now[0]))
