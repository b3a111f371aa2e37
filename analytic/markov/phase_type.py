"""Phase-type distributions: the time until a Markov chain is absorbed (Neuts 1981)."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from analytic.markov.dense import Array
from scenarios.model.distribution import Distribution, exponential
from scenarios.model.values import SUM_TOLERANCE

#: Phases, each with its probability or rate.
Branches = list[tuple[int, float]]


@dataclass(frozen=True, eq=False)
class PhaseType:
    """P(T > t) = α exp(St) 1, for the `initial` vector α and the `generator` S."""

    initial: Array
    generator: Array

    @classmethod
    def series(cls, rates: list[float], entries: dict[int, float] | None = None) -> Self:
        """Phases in a row, entered at the first or else at `entries` with their probabilities."""
        initial = np.zeros(len(rates))
        for phase, probability in (entries or {0: 1.0}).items():
            initial[phase] = probability
        return cls(initial, np.diag(rates[:-1], 1) - np.diag(rates))

    @property
    def order(self) -> int:
        return len(self.initial)

    @cached_property
    def starts(self) -> Branches:
        return _branches(self.initial / self.initial.sum())

    @cached_property
    def onward(self) -> list[Branches]:
        """For each phase, the rates to the others."""
        return [_branches(row) for row in self.generator]

    @cached_property
    def ends(self) -> list[float]:
        """For each phase, the rate of absorption."""
        exits = -self.generator.sum(axis=1)
        real = exits > -SUM_TOLERANCE * self.generator.diagonal()
        return [float(rate) for rate in np.where(real, exits, 0.0)]

    def to_distribution(self) -> Distribution:
        if self.order == 1:
            return exponential(self.ends[0])
        initial, generator = self.initial.tolist(), self.generator.tolist()
        return Distribution.unchecked(
            distribution="phase-type", initial=initial, generator=generator
        )


def order_of(time: Distribution) -> int | None:
    """How many phases the distribution has; None if it is not phase-type."""
    match time.distribution:
        case "exponential":
            return 1
        case "hyperexponential":
            return 1 if time.scv == 1 else 2
        case "phase-type":
            return len(time.initial or ())
        case "erlang" | "gamma" | "weibull":
            stages = round(time.form)
            whole = math.isclose(time.form, stages, rel_tol=1e-12)
            return stages if whole and (time.distribution != "weibull" or stages == 1) else None
    return None


def phase_type(time: Distribution) -> PhaseType:
    """The phases of a distribution that has an `order_of`, which the caller has found small."""
    order = order_of(time)
    assert order
    if time.distribution == "phase-type":
        return PhaseType(np.array(time.initial), np.array(time.generator) / time.scale)
    if time.distribution == "hyperexponential" and order == 2:
        probabilities = np.array([time.form, 1 - time.form])
        return PhaseType(probabilities, np.diag(-2 * probabilities / time.expectation))
    return PhaseType.series([order / time.expectation] * order)


def _branches(weights: Array) -> Branches:
    return [(int(phase), float(weights[phase])) for phase in np.flatnonzero(weights > 0)]
