"""Finds a station's response time, as far as the time allowed permits."""

import math
from functools import cached_property
from typing import NamedTuple

from analytic.linalg import blas_threads_for
from analytic.response.chain import expected_size, looks_behind
from analytic.response.distribution import Response
from analytic.response.generator import LARGEST_DENSE
from analytic.response.law import Totals
from analytic.response.long_queue import LongQueueLaw, can_transform
from analytic.response.places import listed_places
from analytic.response.tagged import HORIZON, TaggedLaw, TooSlow, building_seconds, tagged_law
from analytic.response.transient import transient_seconds
from analytic.station.unrolled import Unrolled
from analytic.strip.steady_state import SteadyState
from scenarios.errors import ConvergenceError, LimitError, UsageError
from scenarios.results import RESPONSE_PERCENTILES

#: Unless they are asked for, percentiles get about this many seconds, and so do means with kills.
PATIENCE = 1.0
PATIENCE_FOR_MEANS = 2.0
#: A finite queue with more places in use than this is transformed, and not listed.
MOST_LISTED = 1000
#: Past this many places percentiles must be asked for: their cost grows, and the solver's does not.
MOST_PLACES_UNASKED = 100_000
MOST_SECONDS = 1800.0

_MEANS = ("mean_response", "mean_wait")


class Times(NamedTuple):
    """The metrics of time that Little's law does not give, and notes on them."""

    metrics: dict[str, float | None]
    notes: tuple[str, ...] = ()


class ResponseFinder:
    def __init__(self, unrolled: Unrolled, state: SteadyState, totals: Totals) -> None:
        self._unrolled, self._state, self._totals = unrolled, state, totals
        self._found: TaggedLaw | LongQueueLaw | None = None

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
        why = "they would be slow. Pass --percentiles (percentiles=True in Python) to get them."
        try:
            with blas_threads_for(0):
                self._fill(metrics, means, percentiles)
        except TooSlow:
            pass
        except (LimitError, ConvergenceError) as error:
            if percentiles:
                raise
            why = f"{str(error)[0].lower()}{str(error)[1:]}"

        notes = []
        if missing := [name for name in names if name not in metrics]:
            what = ["mean_response", "mean_wait"] * (missing[0] in _MEANS)
            what += ["the response percentiles"] * (missing[-1] not in _MEANS)
            listing = (
                f"{', '.join(what[:-1])} and {what[-1]}" if what[1:] else "Response percentiles"
            )
            notes.append(f"{listing} are left out: {why}")
        if metrics and (cut := self.response.evidence.get("jobs_behind")):
            notes.append(
                f"Response times count up to {cut} jobs behind each job, which is right to "
                f"{self._totals.tolerance:.0e} when checked against the steady state."
            )
        return Times(metrics, tuple(notes))

    def _fill(
        self, metrics: dict[str, float | None], means: bool, percentiles: bool | None
    ) -> None:
        if means:
            law = self._law(math.inf if percentiles else PATIENCE_FOR_MEANS)
            metrics.update(mean_response=self.response.mean(), mean_wait=law.mean_wait())
        if percentiles is False:
            return
        if not percentiles and self._looks_slow():
            raise TooSlow
        seconds = self._law(math.inf if percentiles else PATIENCE).percentile_seconds()
        if seconds > MOST_SECONDS:
            raise LimitError(
                f"Response percentiles would take some {seconds / 60:,.0f} minutes, past the "
                f"limit of {MOST_SECONDS / 60:.0f}. Lower the load, or simulate."
            )
        if percentiles or seconds <= PATIENCE:
            metrics.update({k: self.response.quantile(p) for k, p in RESPONSE_PERCENTILES.items()})

    @cached_property
    def _is_long(self) -> bool:
        queue, (listed, others) = self._unrolled.queue, listed_places(self._state)
        return not others and listed > MOST_LISTED + queue.servers and can_transform(queue)

    def _law(self, seconds: float) -> TaggedLaw | LongQueueLaw:
        if self._found is None:
            parts = self._unrolled, self._state, self._totals
            with blas_threads_for(0):
                self._found = LongQueueLaw(*parts) if self._is_long else tagged_law(*parts, seconds)
        return self._found

    def _looks_slow(self) -> bool:
        """Whether percentiles can be seen to be slow before anything is built."""
        queue, (listed, others) = self._unrolled.queue, listed_places(self._state)
        if self._is_long or self._found:
            return listed > MOST_PLACES_UNASKED
        states, rates = expected_size(queue, listed, others, int(looks_behind(queue)))
        speed = queue.speed(queue.servers)
        pace = queue.lateral(queue.servers).sum(axis=1) + sum(
            flow.rate * speed for flow in queue.flows if flow.effect == "service"
        )
        stay = self._totals.jobs / self._totals.entering
        steps = float(pace.max()) * stay * (HORIZON if others else 2)
        stepping = min(transient_seconds(states, rates, steps, states <= LARGEST_DENSE))
        return building_seconds(states, rates) + stepping > PATIENCE
