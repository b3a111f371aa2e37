"""Moves a distribution through time, by uniformisation (Jensen 1953).

With Λ above every state's total rate, P = I + Q/Λ, and N Poisson with mean Λt:

    p(t) = Σ P(N = k) p Pᵏ        ∫₀ᵗ p(s) ds = Σ P(N > k) p Pᵏ / Λ

Every term is non-negative. Where Λt is huge and the chain small, the matrices for a short time
are squared instead.
"""

import math
from typing import Any

import numpy as np
from scipy import sparse
from scipy.special import pdtrc

from analytic.markov.dense import Array, product

MAX_DENSE_STATES = 2500
MAX_MATRICES_KEPT = 4


class Propagator:
    def __init__(self, rates: Any) -> None:
        """`rates` is sparse, with a zero diagonal."""
        leaving = rates.sum(axis=1)
        self._pace = float(leaving.max()) or 1.0
        jump = (rates + sparse.diags_array(self._pace - leaving)) / self._pace
        self._jump, self._states = sparse.csr_array(jump.T), len(leaving)
        self._matrices: dict[float, tuple[Array, Array]] = {}

    def seconds(self, span: float, repeats: int) -> float:
        """Roughly how long so many steps of this span take."""
        return min(self._costs(span, repeats))

    def step(self, chances: Array, span: float, repeats: int) -> tuple[Array, Array]:
        """The distribution after `span`, and the time spent in each state until then."""
        by_series, by_squaring = self._costs(span, repeats)
        if by_series <= by_squaring:
            return self._series(chances, span)
        if span not in self._matrices:
            if len(self._matrices) >= MAX_MATRICES_KEPT:
                self._matrices.popitem()
            self._matrices[span] = self._squared(span)
        after, spent = self._matrices[span]
        return after @ chances, spent @ chances

    def _costs(self, span: float, repeats: int) -> tuple[float, float]:
        states, sweep = self._states, 1.2e-9 * self._jump.nnz + 2e-9 * self._states
        by_series = repeats * _terms(self._pace * span) * (1e-5 + sweep)
        if states > MAX_DENSE_STATES:
            return by_series, math.inf
        squaring = self._squarings(span) * (1e-5 + 2e-10 * states**3)
        return by_series, _terms(1) * states * sweep + squaring + repeats * 2e-9 * states**2

    def _squarings(self, span: float) -> int:
        return max(math.ceil(math.log2(self._pace * span)), 0)

    def _series(self, chances: Array, span: float) -> tuple[Array, Array]:
        mean = self._pace * span
        beyond = pdtrc(np.arange(int(_terms(mean))), mean)
        exactly = -np.diff(beyond, prepend=1.0)
        after, spent = np.zeros((2, *chances.shape))
        for weight, tail in zip(exactly.tolist(), beyond.tolist(), strict=True):
            if weight:
                after += weight * chances
            spent += tail * chances
            chances = self._jump @ chances
        return after, spent / self._pace

    def _squared(self, span: float) -> tuple[Array, Array]:
        squarings = self._squarings(span)
        after, spent = self._series(np.eye(self._states), span / 2.0**squarings)
        for _ in range(squarings):
            after /= after.sum(axis=0)  # Rounding would otherwise double with each squaring.
            after, spent = product(after, after), spent + product(spent, after)
        return after, spent


def _terms(mean: float) -> float:
    """Enough to leave out less than 1e-15 of a Poisson distribution with this mean."""
    return mean + 8.5 * math.sqrt(mean) + 12
