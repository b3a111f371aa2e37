"""The time between departures from a station (Chakka 1995, section 7.3).

A departure is a service completion that leaves the station. A batch that is served together is
one departure; killed jobs, and batches that rejoin the same queue, are none.
"""

import math
from functools import cached_property, partial

import numpy as np

from analytic.markov.dense import Array, blas_threads_for, fundamental_matrix
from analytic.qbd.process import MAX_STORED_RATES, Blocks
from analytic.qbd.steady_state import SteadyState
from analytic.station.exponential.batch_phases import Unrolled
from analytic.station.exponential.ipp_fit import Fit, cycle_fit, three_moment_fit
from analytic.station.exponential.queue import KILLS
from scenarios.errors import LimitError, UsageError, require_order

TOLERANCE = 1e-12
MAX_LEVELS = 100_000


class Departures:
    """The stream of departures in the steady state."""

    def __init__(self, unrolled: Unrolled, state: SteadyState) -> None:
        self._unrolled, self._state = unrolled, state
        self._real = np.arange(unrolled.phases) < unrolled.queue.phases
        #: Departures per unit time.
        self.rate = state.expected(lambda at: unrolled.jobs_moved("service", at) * self._real)
        if self.rate <= 0:
            raise UsageError("No job is ever served here, so there are no departures to describe.")

    @cached_property
    def mean_batch(self) -> float:
        """Jobs per departure."""
        jobs = self._state.expected(partial(self._unrolled.jobs_moved, "service"))
        return jobs / self.rate

    @cached_property
    def moments(self) -> tuple[float, ...]:
        """The first four moments of the time between departures."""
        return tuple(self._moments(4).tolist())

    def moment(self, order: int) -> float:
        require_order(order)
        known = (1.0, *self.moments)
        return known[int(order)] if order < len(known) else float(self._moments(int(order))[-1])

    def mean(self) -> float:
        return self.moment(1)

    def variance(self) -> float:
        return self.moment(2) - self.mean() ** 2

    @property
    def scv(self) -> float:
        """The squared coefficient of variation, which is 1 for a Poisson stream."""
        return self.variance() / self.mean() ** 2

    @cached_property
    def three_moment_fit(self) -> Fit:
        """The interrupted Poisson process with the same three moments: Chakka's Model 1."""
        return three_moment_fit(self.moments)

    @cached_property
    def cycle_fit(self) -> Fit:
        """The one with two moments that stops as often as servers fail: Chakka's Model 2."""
        queue = self._unrolled.queue
        fewer = queue.operative[:, None] > queue.operative
        failures = sum(
            float(vector[self._real] @ (queue.lateral(level) * fewer).sum(axis=1))
            for level, vector in self._state.lumped_levels
        )
        return cycle_fit(self.moments, 1 / failures if failures else math.inf)

    def __repr__(self) -> str:
        return f"Departures(rate={self.rate:.6g}, scv={self.scv:.6g})"

    def _completions(self, level: int) -> Array:
        """The rates of the steps down that begin a departure."""
        return self._unrolled.steps("service", level) * self._real[:, None]

    def _moments(self, order: int) -> Array:
        """Once all servers are busy, more jobs matter only if kills can remove them in time."""
        queue = self._unrolled.queue
        highest = queue.capacity or math.inf
        in_batches = bool(self._unrolled.vanishing) and self.mean_batch > 1
        top = queue.servers + 1
        with blas_threads_for(self._unrolled.phases):
            moments = self._lumped(int(min(top, highest)), order)
            while (queue.has(*KILLS) or in_batches) and top < highest:
                top = 2 * top + self._longest_batch()
                if top > MAX_LEVELS or top * self._unrolled.phases**2 > MAX_STORED_RATES:
                    raise LimitError(
                        f"The time between departures depends on over {top // 2:,} levels of the "
                        "queue, which is past the limit. Use smaller batches, or simulate."
                    )
                coarse, moments = moments, self._lumped(int(min(top, highest)), order)
                if np.abs(coarse / moments - 1).max() <= TOLERANCE:
                    break
        return moments

    def _longest_batch(self) -> int:
        return math.ceil(max((each.mean_jobs for each in self._unrolled.vanishing), default=0))

    def _lumped(self, top: int, order: int) -> Array:
        """The moments with all the levels from `top` up taken as one.

        m_k, by state, solves -D m_k = k m_(k-1), where D holds the rates without a departure.
        """
        state, phases = self._state, self._unrolled.phases
        times: list[Array] = []
        blocks: list[Blocks] = []
        starts = np.zeros((top + 1, phases))
        returns, escapes = np.zeros((phases, phases)), np.zeros(phases)
        for level in range(top + 1):
            lateral, up, down = state.process.blocks(level)
            completions = self._completions(level)
            if level and level < state.pi.length:
                weights = state.mass(level, state.pi.length if level == top else level + 1)
                starts[level - 1] = weights @ completions / self.rate
            down = np.maximum(down - completions, 0.0)
            if level == top:
                lateral, up = lateral + up, np.zeros_like(up)
            if level:
                returns, escapes = down @ times[-1] @ blocks[-1].up, down @ times[-1] @ escapes
            escapes = escapes + completions.sum(axis=1)
            times.append(fundamental_matrix(lateral + returns, escapes + up.sum(axis=1)))
            blocks.append(Blocks(lateral, up, down))

        values, moments = np.ones((top + 1, phases)), []
        for k in range(1, order + 1):
            values *= k * self._real
            for level in range(top + 1):
                below = blocks[level].down @ values[level - 1] if level else 0.0
                values[level] = times[level] @ (values[level] + below)
            for level in reversed(range(top)):
                values[level] += times[level] @ (blocks[level].up @ values[level + 1])
            moments.append((starts * values).sum())
        return np.array(moments)
