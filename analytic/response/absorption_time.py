"""The response time as the time to absorption of a tagged job's chain (Neuts 1981).

With sub-generator S, entry rates α and probabilities h of being served in the end,
P(T > t) = α exp(St) h / αh.
"""

import math
from collections.abc import Iterator, Mapping
from functools import cached_property

import numpy as np

from analytic.markov.absorbing import MAX_DENSE
from analytic.markov.dense import Array
from analytic.markov.uniformisation import Transient, transient, transient_seconds
from analytic.response.interface import Passage, Totals
from analytic.response.partial_fractions import Term, partial_fractions
from scenarios.errors import NotApplicableError

MAX_STATES_FOR_TERMS = 1000
#: The error that is put down to rounding in the steady state, where no truncation can be its cause.
ROUNDING = 1e-8
#: The 99th percentile is seldom more than this many means.
HORIZON = 8

# Rough seconds to build and solve a sparse chain, for each rate and for each state.
_PER_RATE, _PER_STATE, _LOADING_SCIPY = 4e-7, 4e-6, 0.3


class AbsorptionTime:
    """`truncation` is empty for a whole chain, and else {"jobs_behind": 12} or {"places": 300}."""

    def __init__(self, passage: Passage, totals: Totals, truncation: Mapping[str, int]) -> None:
        self._generator, start, self._served, weight, self._waiting = passage
        probability, stay = self._generator.accrued(np.column_stack([self._served, weight])).T
        #: From each state, the probability of being served in the end.
        self._p_served = probability if totals.killed else weight
        self._start, self._truncation = start / (start @ self._p_served), truncation
        self.mismatch = totals.mismatch(start @ probability, start @ stay)
        self.evidence = {"error": self.mismatch, "states": self._generator.size, **truncation}
        self.resolution = self.mismatch if truncation else 0.0
        self._moments = [self._p_served]

    def moment(self, order: int) -> float:
        while (k := len(self._moments)) <= order:
            self._moments.append(self._generator.accrued(k * self._moments[-1]))
        return float(self._start @ self._moments[order])

    def mean_wait(self) -> float:
        return max(
            float(self._start @ self._generator.accrued(self._waiting * self._p_served)), 0.0
        )

    def at(self, time: float) -> Array:
        return self._transient(time)

    def terms(self) -> Iterator[list[Term]]:
        generator = self._generator
        if self._truncation or generator.extent[0] > MAX_STATES_FOR_TERMS:
            behind = "jobs_behind" in self._truncation
            reason = "depends on the jobs behind" if behind else "would have too many terms"
            raise NotApplicableError(
                f"There is no closed form: the response time {reason}. Use cdf, pdf or quantile."
            )
        return partial_fractions(
            self._start, generator.dense(), self._p_served, generator.block_ends
        )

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
        ends = np.column_stack([self._p_served, self._served])
        return transient(self._generator, self._start, ends, self._horizon)


def building_seconds(states: int, rates: int) -> float:
    if states <= MAX_DENSE:
        return _PER_RATE * rates + 2e-10 * states**3
    return _LOADING_SCIPY + _PER_RATE * rates + _PER_STATE * states
