"""Transient distributions, by uniformisation (Jensen 1953).

With Λ above every state's total rate, P = I + Q/Λ, and N Poisson with mean Λt:

    p(t) = Σ P(N = k) p Pᵏ        ∫₀ᵗ p(s) ds = Σ P(N > k) p Pᵏ / Λ

Every term is non-negative. Where Λt is huge and the chain small, the matrices for a short time
are squared instead. `Propagator` moves a whole distribution from one time to the next, and
`transient` gives a few sums over an absorbing chain at any time, from one pass over the powers.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from analytic.markov.absorbing import Generator
from analytic.markov.dense import Array, flushed, product
from scenarios.errors import LimitError

Transient = Callable[[float], Array]

#: The most states for which `transient`, and a `Propagator`, will square matrices.
MAX_SQUARED, MAX_DENSE_STATES = 4000, 2500
MAX_MATRICES_KEPT = 4
MAX_STEPS = 20_000_000
TAYLOR_TERMS = 19
#: Once this little probability is left, the chain is taken as absorbed.
MIN_MASS = 1e-40

# Rough seconds for a call into NumPy, for a rate in a sparse product, and for a dense multiply-add.
_CALL, _SPARSE, _DENSE = 8e-6, 1.5e-9, 8e-11


def poisson_weights(mean: float, low: int, high: int) -> Array:
    """In proportion to P(N = k) for low <= k < high, and scaled so that they cannot underflow."""
    with np.errstate(divide="ignore"):
        logs = np.append(0.0, np.log(mean / np.arange(low + 1, high)).cumsum())
    return np.asarray(np.exp(logs - logs.max()))


class Propagator:
    def __init__(self, rates: Any) -> None:
        """`rates` is sparse, with a zero diagonal."""
        from scipy import sparse

        leaving = rates.sum(axis=1)
        self._rate = float(leaving.max()) or 1.0
        jump = (rates + sparse.diags_array(self._rate - leaving)) / self._rate
        self._jump, self._states = sparse.csr_array(jump.T), len(leaving)
        self._matrices: dict[float, tuple[Array, Array]] = {}

    def seconds(self, span: float, repeats: int) -> float:
        """Roughly how long so many steps of this span take."""
        return min(self._costs(span, repeats))

    def step(self, probabilities: Array, span: float, repeats: int) -> tuple[Array, Array]:
        """The distribution after `span`, and the time spent in each state until then."""
        by_series, by_squaring = self._costs(span, repeats)
        if by_series <= by_squaring:
            return self._series(probabilities, span)
        if span not in self._matrices:
            if len(self._matrices) >= MAX_MATRICES_KEPT:
                self._matrices.popitem()
            self._matrices[span] = self._squared(span)
        after, spent = self._matrices[span]
        return after @ probabilities, spent @ probabilities

    def _costs(self, span: float, repeats: int) -> tuple[float, float]:
        states, sweep = self._states, 1.2e-9 * self._jump.nnz + 2e-9 * self._states
        by_series = repeats * _terms(self._rate * span) * (1e-5 + sweep)
        if states > MAX_DENSE_STATES:
            return by_series, math.inf
        squaring = self._squarings(span) * (1e-5 + 2e-10 * states**3)
        return by_series, _terms(1) * states * sweep + squaring + repeats * 2e-9 * states**2

    def _squarings(self, span: float) -> int:
        return max(math.ceil(math.log2(self._rate * span)), 0)

    def _series(self, probabilities: Array, span: float) -> tuple[Array, Array]:
        mean = self._rate * span
        high = int(_terms(mean))
        low = max(int(2 * mean) - high, 0)
        weights = poisson_weights(mean, low, high)
        pmf = np.append(np.zeros(low), weights / weights.sum())
        sf = np.append(pmf[:0:-1].cumsum()[::-1], 0.0)
        after, spent = np.zeros((2, *probabilities.shape))
        for weight, tail in zip(pmf.tolist(), sf.tolist(), strict=True):
            if weight:
                after += weight * probabilities
            spent += tail * probabilities
            probabilities = self._jump @ probabilities
        return after, spent / self._rate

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


def transient_seconds(states: int, rates: int, steps: float, dense: bool) -> tuple[float, float]:
    """About how long it takes to reach so many steps: one by one, and by squaring."""
    multiplying = _CALL + _DENSE * states**3
    squaring = (TAYLOR_TERMS + math.log2(steps + 2)) * multiplying
    stepping = steps * (2 * _CALL + _SPARSE * rates)
    if dense:
        leap = _leap(steps)
        stepping = math.log2(leap) * multiplying + (leap + steps / leap) * (
            _CALL + 4e-10 * states**2
        )
    return (
        stepping + 2e-8 * steps if steps < MAX_STEPS / 30 or not dense else math.inf,
        squaring if states <= MAX_SQUARED else math.inf,
    )


def transient(generator: Generator, start: Array, ends: Array, horizon: float) -> Transient:
    """t -> start @ exp(A t) @ ends, in the quicker way for times up to about `horizon`."""
    steps = generator.uniformisation_rate * horizon
    stepping, squaring = transient_seconds(*generator.extent, steps, generator.is_dense)
    if squaring < stepping:
        return Squared(generator, start, ends)
    return Uniformised(generator, start, ends, steps)


def _leap(steps: float) -> int:
    return int(2 ** math.floor(math.log2(steps + 1) / 2))


class Uniformised:
    """Keeps start @ P^n @ ends for every n so far. A dense P leaps over many with each product."""

    def __init__(self, generator: Generator, start: Array, ends: Array, steps: float) -> None:
        self._rate, self._row, probes = generator.uniformisation_rate, start, [ends]
        self._forward: Callable[[Array], Array] = generator.stepped
        if generator.is_dense:
            step, leap = np.eye(generator.size) + generator.dense() / self._rate, _leap(steps)
            for _ in range(leap - 1):
                probes.append(step @ probes[-1])
            for _ in range(leap.bit_length() - 1):
                step = flushed(step @ step)
            self._forward = step.T.dot
        self._leap, self._probes = len(probes), np.hstack(probes).T.copy()
        self._table = np.zeros((0, ends.shape[1]))
        self._absorbed = False

    def __call__(self, time: float) -> Array:
        mean = self._rate * time
        spread = 9 * math.sqrt(mean) + 25
        self._extend(mean + spread)
        if mean - 2 * spread >= len(self._table):
            return np.zeros(self._table.shape[1])
        low, high = max(int(mean - 2 * spread), 0), int(mean + spread)
        weights, values = poisson_weights(mean, low, high), self._table[low:high]
        return np.asarray(weights[: len(values)] @ values / weights.sum())

    def _extend(self, steps: float) -> None:
        found: list[Array] = []
        while not self._absorbed and (known := len(self._table) + len(found) * self._leap) < steps:
            if known > MAX_STEPS:
                raise LimitError(
                    f"That time is over {MAX_STEPS:,} events away, past the limit. "
                    "Ask for an earlier time, or simulate."
                )
            found.append(self._probes @ self._row)
            self._row = self._forward(self._row)
            if len(found) % 16 == 0:
                sizes = np.abs(self._row)
                self._row = np.where(sizes > MIN_MASS**3, self._row, 0.0)
                self._absorbed = bool(sizes.max() < MIN_MASS)
        if found:
            self._table = np.vstack([self._table, np.reshape(found, (-1, self._table.shape[1]))])


class Squared:
    """exp(A t) as a product of exp(2^k A / Λ), and a Taylor series for what is left of t."""

    def __init__(self, generator: Generator, start: Array, ends: Array) -> None:
        self._rate, self._start = generator.uniformisation_rate, start
        identity = np.eye(generator.size)
        step = identity + generator.dense() / self._rate
        total, probes = identity, [ends]
        for term in range(TAYLOR_TERMS, 0, -1):
            total = identity + product(step, total) / term
            probes.append(step @ probes[-1] / len(probes))
        self._squares, self._probes = [total / math.e], np.array(probes)

    def __call__(self, time: float) -> Array:
        left, whole = math.modf(min(self._rate * time, 1e300))
        steps, row, squares = int(whole), self._start, self._squares
        while len(squares) < steps.bit_length() and squares[-1].any():
            squares.append(flushed(product(squares[-1], squares[-1])))
        if steps.bit_length() > len(squares):
            return np.zeros(self._probes.shape[2])
        for bit in range(steps.bit_length()):
            if steps >> bit & 1:
                row = row @ squares[bit]
        return np.asarray(
            math.exp(-left) * left ** np.arange(TAYLOR_TERMS + 1) @ (row @ self._probes)
        )
