"""The response time as the time to absorption of a tagged job's chain."""

import math
from collections.abc import Iterator, Mapping
from functools import cached_property

import numpy as np

from analytic.markov.absorbing import MAX_DENSE
from analytic.markov.dense import Array
from analytic.markov.uniformisation import Transient, transient, transient_seconds
from analytic.qbd.steady_state import SteadyState
from analytic.response.interface import Passage, Totals, failed_check
from analytic.response.partial_fractions import Term, partial_fractions
from analytic.response.positions import Positions, listed_positions, places_of
from analytic.station.exponential.batch_phases import Unrolled
from analytic.station.exponential.tagged_job import TaggedChain, expected_size, looks_behind
from scenarios.errors import LimitError, NotApplicableError

MAX_RATES = 20_000_000
MAX_STATES_FOR_TERMS = 1000
FIRST_TRUNCATION = 12
#: The error that is put down to rounding in the steady state, where no cut can be its cause.
ROUNDING = 1e-8
#: The 99th percentile is seldom more than this many means.
HORIZON = 8

# Rough seconds to build and solve a sparse chain, for each rate and for each state.
_PER_RATE, _PER_STATE, _LOADING_SCIPY = 4e-7, 4e-6, 0.3


class TooSlow(Exception):
    """The work would take longer than was allowed."""

    def __str__(self) -> str:
        return "They would be slow: pass --percentiles (percentiles=True in Python) to get them."


class AbsorptionTime:
    """`cut` says where the chain was cut off, if it was: {"jobs_behind": 12} or {"places": 300}."""

    def __init__(self, passage: Passage, totals: Totals, cut: Mapping[str, int]) -> None:
        self._generator, start, self._served, weight, self._waiting = passage
        chance, stay = self._generator.accrued(np.column_stack([self._served, weight])).T
        #: From each state, the chance of being served in the end.
        self._chance = chance if totals.killed else weight
        self._start, self._cut = start / (start @ self._chance), cut
        self.mismatch = totals.mismatch(start @ chance, start @ stay)
        self.evidence = {"error": self.mismatch, "states": self._generator.size, **cut}
        self.resolution = self.mismatch if cut else 0.0
        self._moments = [self._chance]

    def moment(self, order: int) -> float:
        while (k := len(self._moments)) <= order:
            self._moments.append(self._generator.accrued(k * self._moments[-1]))
        return float(self._start @ self._moments[order])

    def mean_wait(self) -> float:
        return max(float(self._start @ self._generator.accrued(self._waiting * self._chance)), 0.0)

    def at(self, time: float) -> Array:
        return self._transient(time)

    def terms(self) -> Iterator[list[Term]]:
        generator = self._generator
        if self._cut or generator.extent[0] > MAX_STATES_FOR_TERMS:
            behind = "jobs_behind" in self._cut
            reason = "depends on the jobs behind" if behind else "would have too many terms"
            raise NotApplicableError(
                f"There is no closed form: the response time {reason}. Use cdf, pdf or quantile."
            )
        return partial_fractions(self._start, generator.dense(), self._chance, generator.block_ends)

    def percentile_seconds(self) -> float:
        generator = self._generator
        steps = generator.uniformisation_rate * self._horizon
        return min(transient_seconds(*generator.extent, steps, generator.is_dense))

    @cached_property
    def _horizon(self) -> float:
        mean = self.moment(1)
        return mean + (HORIZON - 1) / 2 * math.sqrt(max(self.moment(2) - mean**2, 0.0))

    @cached_property
    def _transient(self) -> Transient:
        ends = np.column_stack([self._chance, self._served])
        return transient(self._generator, self._start, ends, self._horizon)


def absorption_time(
    unrolled: Unrolled, state: SteadyState, totals: Totals, seconds: float
) -> AbsorptionTime:
    """Counts more and more jobs behind, until the chain agrees with the steady state.

    Jobs that are dropped can only expose the tagged one to more kills. So the shortfall in the
    chance of being served is the whole error of the cut, and the steady state knows that chance.
    """
    queue, (listed, others) = unrolled.queue, listed_positions(state)
    most = (queue.capacity or 10**9) - 1 if looks_behind(queue) else 0
    behind = most if most <= 4 * FIRST_TRUNCATION and not others else min(FIRST_TRUNCATION, most)
    places, before = None, (0, 1.0)
    while True:
        states, rates = expected_size(queue, listed, others, behind)
        if rates > MAX_RATES:
            raise LimitError(
                f"Following a job through this queue needs some {rates:.1e} rates, past the limit "
                f"of {MAX_RATES:,}. Use a smaller capacity or load, or simulate."
            )
        if building_seconds(states, rates) > seconds:
            raise TooSlow
        places = places or places_of(state)
        law = _counting(behind, unrolled, places, totals, dense=states <= MAX_DENSE)
        is_last = behind == most or 0.9 * before[1] < law.mismatch < 1e-6
        if law.mismatch <= max(totals.tolerance, ROUNDING * is_last):
            return law
        if is_last or math.isnan(law.mismatch):
            raise failed_check(law.mismatch)
        now = behind, law.mismatch
        behind, before = min(_next_cut(before, now, totals.tolerance), most), now


def building_seconds(states: int, rates: int) -> float:
    if states <= MAX_DENSE:
        return _PER_RATE * rates + 2e-10 * states**3
    return _LOADING_SCIPY + _PER_RATE * rates + _PER_STATE * states


def _counting(
    behind: int, unrolled: Unrolled, places: Positions, totals: Totals, dense: bool
) -> AbsorptionTime:
    queue = unrolled.queue
    passage = TaggedChain(unrolled, places if dense else places.triangular(), behind).passage(dense)
    is_cut = looks_behind(queue) and behind + 1 != queue.capacity
    return AbsorptionTime(passage, totals, {"jobs_behind": behind} if is_cut else {})


def _next_cut(before: tuple[int, float], now: tuple[int, float], tolerance: float) -> int:
    """The error falls about geometrically with the cut."""
    decay = math.log(before[1] / now[1]) / (now[0] - before[0])
    needed = 1.35 * math.log(now[1] / tolerance) / decay if decay > 0 else math.inf
    return now[0] + 2 + int(min(needed, 3 * now[0]))
