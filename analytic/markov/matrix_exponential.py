"""start @ exp(A t) @ ends at any time t, for a tagged job's generator A.

Uniformisation (Jensen 1953) mixes the powers of P = I + A / Λ with Poisson weights. One pass over
them serves every t. Where Λt runs to millions, exp(A / Λ) is squared up instead.
"""

import math
from collections.abc import Callable

import numpy as np

from analytic.markov.absorbing import Generator
from analytic.markov.dense import Array, flushed, product
from scenarios.errors import LimitError

Transient = Callable[[float], Array]

MAX_SQUARED = 4000
MAX_STEPS = 20_000_000
TAYLOR_TERMS = 19
#: Once this little is left, the rest is taken as none.
GONE = 1e-40

# Rough seconds for a call into NumPy, for a rate in a sparse product, and for a dense multiply-add.
_CALL, _SPARSE, _DENSE = 8e-6, 1.5e-9, 8e-11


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
    """The quicker way for times up to about `horizon`."""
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
        self._pace, self._row, probes = generator.uniformisation_rate, start, [ends]
        self._forward: Callable[[Array], Array] = generator.stepped
        if generator.is_dense:
            step, leap = np.eye(generator.size) + generator.dense() / self._pace, _leap(steps)
            for _ in range(leap - 1):
                probes.append(step @ probes[-1])
            for _ in range(leap.bit_length() - 1):
                step = flushed(step @ step)
            self._forward = step.T.dot
        self._leap, self._probes = len(probes), np.hstack(probes).T.copy()
        self._table = np.zeros((0, ends.shape[1]))
        self._gone = False

    def __call__(self, time: float) -> Array:
        mean = self._pace * time
        spread = 9 * math.sqrt(mean) + 25
        self._extend(mean + spread)
        if mean - 2 * spread >= len(self._table):
            return np.zeros(self._table.shape[1])
        low, high = max(int(mean - 2 * spread), 0), int(mean + spread)
        with np.errstate(divide="ignore"):
            logs = np.append(0.0, np.log(mean / np.arange(low + 1, high)).cumsum())
        weights = np.exp(logs - logs.max())
        values = self._table[low:high]
        return np.asarray(weights[: len(values)] @ values / weights.sum())

    def _extend(self, steps: float) -> None:
        found: list[Array] = []
        while not self._gone and (known := len(self._table) + len(found) * self._leap) < steps:
            if known > MAX_STEPS:
                raise LimitError(
                    f"That time is over {MAX_STEPS:,} events away, past the limit. "
                    "Ask for an earlier time, or simulate."
                )
            found.append(self._probes @ self._row)
            self._row = self._forward(self._row)
            if len(found) % 16 == 0:
                sizes = np.abs(self._row)
                self._row, self._gone = self._row * (sizes > GONE**3), bool(sizes.max() < GONE)
        if found:
            self._table = np.vstack([self._table, np.reshape(found, (-1, self._table.shape[1]))])


class Squared:
    """exp(A t) as a product of exp(2^k A / Λ), and a Taylor series for what is left of t."""

    def __init__(self, generator: Generator, start: Array, ends: Array) -> None:
        self._pace, self._start = generator.uniformisation_rate, start
        identity = np.eye(generator.size)
        step = identity + generator.dense() / self._pace
        total, probes = identity, [ends]
        for term in range(TAYLOR_TERMS, 0, -1):
            total = identity + product(step, total) / term
            probes.append(step @ probes[-1] / len(probes))
        self._squares, self._probes = [total / math.e], np.array(probes)

    def __call__(self, time: float) -> Array:
        left, whole = math.modf(min(self._pace * time, 1e300))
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
