"""Which response times and waits a station reports, and which it leaves out as too slow.

Little's law gives the means only if every job is served. The rest needs a tagged job, which can
cost far more than the steady state did.
"""

import math
from abc import ABC, abstractmethod
from functools import cached_property
from typing import NamedTuple

from analytic.markov.dense import blas_threads_for
from analytic.metrics import Metrics
from analytic.qbd.steady_state import SteadyState
from analytic.response.distribution import ExponentialWait, Response, TimeDistribution, Wait
from analytic.response.interface import ResponseSolver, TimeSolver, Totals
from analytic.runtime import budget
from scenarios.errors import ConvergenceError, LimitError, NotApplicableError
from scenarios.results.table import RESPONSE_PERCENTILES

MEANS = ("mean_response", "mean_wait")
#: The times that a network of one station shares with it. `system` has no percentile of the wait.
TIMES = (*MEANS, *RESPONSE_PERCENTILES)
WAIT_PERCENTILE, WAIT_PROBABILITY = "wait_p95", 0.95
#: The seconds allowed for what was not asked for. Estimates are for a fast, idle core, so the
#: first of these is about a second as users see it.
TIME_BUDGET = 2 / 3
TIME_BUDGET_FOR_MEANS = 2.0
MAX_SECONDS = 1800.0


class TooSlow(Exception):
    """The work would take longer than was allowed."""

    def __str__(self) -> str:
        return "They would be slow: pass --percentiles (percentiles=True in Python) to get them."


class Times(NamedTuple):
    """The metrics of time that Little's law does not give, and notes on them."""

    metrics: Metrics
    notes: tuple[str, ...] = ()


def percentiles_of(
    response: TimeDistribution | None, wait: TimeDistribution | None = None
) -> Metrics:
    """The standard percentiles of whichever distributions there are."""
    found: Metrics = {k: response.quantile(p) for k, p in RESPONSE_PERCENTILES.items() if response}
    return found | {WAIT_PERCENTILE: wait.quantile(WAIT_PROBABILITY)} if wait else found


class ResponseTimes(ABC):
    """The response times in a steady state. Each kind of station says how to follow a job."""

    def __init__(self, state: SteadyState, totals: Totals) -> None:
        self._state, self._totals = state, totals
        self._built: ResponseSolver | None = None

    @abstractmethod
    def _build(self, seconds: float) -> ResponseSolver:
        """May raise TooSlow if that would take longer than `seconds`."""

    def _looks_slow(self) -> bool:
        """Whether percentiles can be seen to be slow before anything is built."""
        return False

    @cached_property
    def response(self) -> Response:
        if self._totals.served <= 0:
            raise NotApplicableError("No job is ever served here, so there is no response time.")
        return Response(self._solver(math.inf), self._totals.killed / self._totals.entering)

    @cached_property
    def wait(self) -> TimeDistribution:
        killed, solver = self.response.kill_probability, self._wait_solver
        return Wait(solver, killed) if solver else ExponentialWait(kill_probability=killed)

    def times(self, means: bool, percentiles: bool | None) -> Times:
        """The `means` if they are wanted, and the percentiles: if that is None, only quick ones."""
        names = list(MEANS) if means else []
        if percentiles is not False:
            names += [*RESPONSE_PERCENTILES, WAIT_PERCENTILE]
        if self._totals.served <= 0 or not names:
            return Times(dict.fromkeys(names))
        metrics: Metrics = {}
        notes = []
        try:
            with blas_threads_for(0):
                if means:
                    metrics |= self._means(asked=bool(percentiles))
                if percentiles is not False:
                    metrics |= self._percentiles(asked=bool(percentiles))
                    metrics[WAIT_PERCENTILE] = self._wait_percentile(asked=bool(percentiles))
        except (TooSlow, NotApplicableError, LimitError, ConvergenceError, budget.Expired) as error:
            what = "Response percentiles" if metrics or not means else "Response and waiting times"
            if metrics.keys() >= RESPONSE_PERCENTILES.keys():
                what = "Percentiles of the wait"
            late = isinstance(error, budget.Expired)
            reason = "They ran out of time: raise --max-time." if late else error
            notes.append(f"{what} are left out. {reason}")

        if self._built:
            evidence = self._built.evidence
            self._state.evidence.update({f"response_{k}": v for k, v in evidence.items()})
            if metrics and "jobs_behind" in evidence:
                notes.append(
                    f"Response times count at most {evidence['jobs_behind']} jobs behind each job. "
                    f"Their error, checked against the steady state, is {evidence['error']:.0e}."
                )
        return Times(metrics, tuple(notes))

    def _means(self, asked: bool) -> Metrics:
        self._solver(math.inf if asked else TIME_BUDGET_FOR_MEANS)
        return {"mean_response": self.response.mean(), "mean_wait": self.wait.mean()}

    def _percentiles(self, asked: bool) -> Metrics:
        if not asked and self._looks_slow():
            raise TooSlow
        _require_quick(self._solver(math.inf if asked else 2 * TIME_BUDGET), asked)
        return percentiles_of(self.response)

    def _wait_percentile(self, asked: bool) -> float:
        if (solver := self._wait_solver) and solver.p_positive > 1 - WAIT_PROBABILITY:
            _require_quick(solver, asked)
        return self.wait.quantile(WAIT_PROBABILITY)

    @cached_property
    def _wait_solver(self) -> TimeSolver | None:
        with blas_threads_for(0):
            return self._solver(math.inf).wait()

    def _solver(self, seconds: float) -> ResponseSolver:
        if self._built is None:
            with blas_threads_for(0):
                self._built = self._build(seconds)
        return self._built


def _require_quick(solver: TimeSolver, asked: bool) -> None:
    seconds = solver.percentile_seconds()
    if seconds > MAX_SECONDS:
        raise LimitError(
            f"They would take over {MAX_SECONDS / 60:.0f} minutes, which is past the limit. "
            "Lower the load, or simulate."
        )
    if not asked and seconds > TIME_BUDGET:
        raise TooSlow
