"""The response time and the wait as times to absorption of a tagged job's chain (Neuts 1981).

With sub-generator S, entry rates α and probabilities h of being served in the end,
P(T > t) = α exp(St) h / αh.

The wait is the time to absorption of the same chain, with the states in service censored out. The
jobs that are served without ever reaching one of the other states make its atom at zero.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from analytic.markov.absorbing import MAX_DENSE, Generator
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


@dataclass
class ChainTime:
    """The time that served jobs spend in a chain. The arrays have a value for each state."""

    _generator: Generator
    #: Scaled by the rate at which jobs are served. Those that never enter take no time.
    _start: Array
    #: The rate of being served, and the probability of being served in the end.
    _served: Array
    _p_served: Array
    #: Empty for a whole chain, and else {"jobs_behind": 12} or {"places": 300}.
    _truncation: Mapping[str, int]
    #: The relative error against the steady state.
    mismatch: float
    p_positive: float = 1.0

    def __post_init__(self) -> None:
        size = self._generator.size
        self.evidence = {"error": self.mismatch, "states": size, **self._truncation}
        self.resolution = self.mismatch if self._truncation else 0.0
        self._moments = [self._p_served]

    def moment(self, order: int) -> float:
        while (k := len(self._moments)) <= order:
            self._moments.append(self._generator.accrued(k * self._moments[-1]))
        return max(float(self._start @ self._moments[order]), 0.0) if order else 1.0

    def at(self, time: float) -> Array:
        return self._transient(time)

    def terms(self) -> Iterator[list[Term]]:
        generator = self._generator
        if self._truncation or generator.extent[0] > MAX_STATES_FOR_TERMS:
            behind = "jobs_behind" in self._truncation
            reason = "depends on the jobs behind" if behind else "would have too many terms"
            raise NotApplicableError(
                f"There is no closed form: the time {reason}. Use cdf, pdf or quantile."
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
        mean, square = (self.moment(order) / self.p_positive for order in (1, 2))
        return mean + (HORIZON - 1) / 2 * math.sqrt(max(square - mean**2, 0.0))

    @cached_property
    def _transient(self) -> Transient:
        ends = np.column_stack([self._p_served, self._served])
        return transient(self._generator, self._start, ends, self._horizon)


class AbsorptionTime(ChainTime):
    """The response time, checked against the steady state."""

    def __init__(self, passage: Passage, totals: Totals, truncation: Mapping[str, int]) -> None:
        generator, start, served, weight, self._waiting = passage
        probability, stay = generator.accrued(np.column_stack([served, weight])).T
        p_served = probability if totals.killed else weight
        mismatch = totals.mismatch(start @ probability, start @ stay)
        start = start / (start @ p_served)
        super().__init__(generator, start, served, p_served, truncation, mismatch)

    def wait(self) -> ChainTime | None:
        if not self._waiting.any():
            return None
        generator, start, served = self._generator.censored(
            self._waiting, self._start, self._served
        )
        p_served = self._p_served[self._waiting]
        waits = min(float(start @ p_served), 1.0)
        if waits <= 0:
            return None
        return ChainTime(generator, start, served, p_served, self._truncation, self.mismatch, waits)


def building_seconds(states: int, rates: int) -> float:
    if states <= MAX_DENSE:
        return _PER_RATE * rates + 2e-10 * states**3
    return _LOADING_SCIPY + _PER_RATE * rates + _PER_STATE * states
