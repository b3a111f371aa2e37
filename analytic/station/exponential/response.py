"""Finds a station's response time, as far as the time allowed permits."""

import math
from functools import cached_property
from typing import NamedTuple

from analytic.markov.absorbing import MAX_DENSE
from analytic.markov.dense import blas_threads_for
from analytic.markov.uniformisation import transient_seconds
from analytic.qbd.steady_state import SteadyState
from analytic.response.absorption_time import (
    HORIZON,
    AbsorptionTime,
    TooSlow,
    absorption_time,
    building_seconds,
)
from analytic.response.distribution import Response
from analytic.response.interface import Totals
from analytic.response.positions import listed_positions
from analytic.runtime import budget
from analytic.station.exponential.batch_phases import Unrolled
from analytic.station.exponential.response_transform import (
    LongQueueLaw,
    can_transform,
    inversion_seconds,
)
from analytic.station.exponential.tagged_job import expected_size, looks_behind
from scenarios.errors import ConvergenceError, LimitError, UsageError
from scenarios.results.table import RESPONSE_PERCENTILES

#: The seconds allowed for what was not asked for. Estimates are for a fast, idle core, so the
#: first of these is about a second as users see it.
TIME_BUDGET = 0.6
TIME_BUDGET_FOR_MEANS = 2.0
#: Up to this many places are listed if time allows, as that is the more accurate way.
MAX_LISTED = 1000
#: Past this many places percentiles must be asked for: their cost grows, and the solver's does not.
MAX_PLACES_UNASKED = 100_000
MAX_SECONDS = 1800.0

_MEANS = ("mean_response", "mean_wait")


class Times(NamedTuple):
    """The metrics of time that Little's law does not give, and notes on them."""

    metrics: dict[str, float | None]
    notes: tuple[str, ...] = ()


class ResponseFinder:
    def __init__(self, unrolled: Unrolled, state: SteadyState, totals: Totals) -> None:
        self._unrolled, self._state, self._totals = unrolled, state, totals
        self._found: AbsorptionTime | LongQueueLaw | None = None

    @cached_property
    def response(self) -> Response:
        if self._totals.served <= 0:
            raise UsageError("No job is ever served here, so there is no response time.")
        law = self._law(math.inf)
        return Response(law, self._totals.killed / self._totals.entering)

    def times(self, means: bool, percentiles: bool | None) -> Times:
        """The percentiles, and the `means` if kills keep Little's law from giving them."""
        names = [*_MEANS * means, *(RESPONSE_PERCENTILES if percentiles is not False else ())]
        if self._totals.served <= 0 or not names:
            return Times(dict.fromkeys(names))
        metrics: dict[str, float | None] = {}
        notes = []
        try:
            with blas_threads_for(0):
                if means:
                    metrics |= self._means(asked=bool(percentiles))
                if percentiles is not False:
                    metrics |= self._percentiles(asked=bool(percentiles))
        except (TooSlow, LimitError, ConvergenceError, budget.Expired) as error:
            what = "Response percentiles" if metrics or not means else "Response and waiting times"
            late = isinstance(error, budget.Expired)
            reason = "They ran out of time: raise --max-time." if late else error
            notes.append(f"{what} are left out. {reason}")

        if self._found:
            evidence = self._found.evidence
            self._state.evidence.update({f"response_{k}": v for k, v in evidence.items()})
            if metrics and "jobs_behind" in evidence:
                notes.append(
                    f"Response times count at most {evidence['jobs_behind']} jobs behind each job. "
                    f"Their error, checked against the steady state, is {evidence['error']:.0e}."
                )
        return Times(metrics, tuple(notes))

    def _means(self, asked: bool) -> dict[str, float]:
        law = self._law(math.inf if asked else TIME_BUDGET_FOR_MEANS)
        return {"mean_response": self.response.mean(), "mean_wait": law.mean_wait()}

    def _percentiles(self, asked: bool) -> dict[str, float]:
        if not asked and self._looks_slow():
            raise TooSlow
        seconds = self._law(math.inf if asked else 2 * TIME_BUDGET).percentile_seconds()
        if seconds > MAX_SECONDS:
            raise LimitError(
                f"They would take over {MAX_SECONDS / 60:.0f} minutes, which is past the limit. "
                "Lower the load, or simulate."
            )
        if not asked and seconds > TIME_BUDGET:
            raise TooSlow
        return {name: self.response.quantile(p) for name, p in RESPONSE_PERCENTILES.items()}

    def _looks_slow(self) -> bool:
        """Whether percentiles can be seen to be slow before anything is built."""
        if self._is_long:
            capacity = self._unrolled.queue.capacity or 0
            return capacity > MAX_PLACES_UNASKED or inversion_seconds(self._unrolled) > TIME_BUDGET
        return self._found is None and self._chain_seconds > TIME_BUDGET

    def _law(self, seconds: float) -> AbsorptionTime | LongQueueLaw:
        if self._found is None:
            parts = self._unrolled, self._state, self._totals
            with blas_threads_for(0):
                self._found = (
                    LongQueueLaw(*parts) if self._is_long else absorption_time(*parts, seconds)
                )
        return self._found

    @cached_property
    def _is_long(self) -> bool:
        listed, others = listed_positions(self._state)
        return (
            self._state.process.interior > 0
            and not others
            and can_transform(self._unrolled.queue)
            and (listed > MAX_LISTED or self._chain_seconds > TIME_BUDGET)
            and inversion_seconds(self._unrolled) < self._chain_seconds
        )

    @cached_property
    def _chain_seconds(self) -> float:
        """About the least that percentiles can take by a tagged job's chain."""
        queue, (listed, others) = self._unrolled.queue, listed_positions(self._state)
        states, rates = expected_size(queue, listed, others, int(looks_behind(queue)))
        speed = queue.speed(queue.servers)
        pace = queue.lateral(queue.servers).sum(axis=1) + sum(
            flow.rate * speed for flow in queue.flows if flow.effect == "service"
        )
        stay = self._totals.jobs / self._totals.entering
        steps = float(pace.max()) * stay * (HORIZON if others else 2)
        stepping = min(transient_seconds(states, rates, steps, states <= MAX_DENSE))
        return building_seconds(states, rates) + stepping
