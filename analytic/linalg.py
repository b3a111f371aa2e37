"""Linear algebra for Markov chains that never forms a diagonal by subtraction.

A chain is given by its off-diagonal rates alone; whatever stands on the diagonal is ignored.
Rebuilding each diagonal from its row (Grassmann, Taksar and Heyman 1985) keeps small
probabilities accurate in their leading digits, and never negative.
"""

import sys
from contextlib import AbstractContextManager, nullcontext
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from threadpoolctl import ThreadpoolController

from scenarios.errors import ConvergenceError

Array = NDArray[np.float64]

EPSILON = float(np.finfo(float).eps)
#: Smaller numbers are set to zero: a step from here they underflow, and are slow to multiply.
NEGLIGIBLE = 1e-290
THREADS_PAY_FROM = 400
DIAGONALS_PAY_FROM = 100


def stationary(rates: Array) -> Array:
    """The stationary distribution of a chain with one closed class."""
    rates = np.array(rates, dtype=float)
    last = len(rates) - 1
    for k in range(last):
        leaving = rates[k, k + 1 :].sum()
        if leaving < NEGLIGIBLE:  # The closed class lies within the first k + 1 states.
            last = k
            break
        rates[k + 1 :, k + 1 :] += rates[k + 1 :, k, None] * (rates[k, k + 1 :] / leaving)
        rates[k, k] = leaving

    weights = np.zeros(len(rates))
    weights[last] = 1.0
    for k in reversed(range(last)):
        weights[k] = weights[k + 1 :] @ rates[k + 1 :, k] / rates[k, k]
        if weights[k] > 1:
            weights /= weights[k]
    return np.asarray(weights / weights.sum())


def time_spent(rates: Array, exits: Array) -> Array:
    """The mean time in state k, from a start in state i, until an exit is taken.

    This is the inverse of diag(row sums + exits) - rates. LAPACK's inverse is kept if it gives
    every start a total chance of 1 of exiting. If not, a pivot has cancelled, and the states are
    split in two, which needs no subtraction at all.
    """
    size = len(exits)
    if size == 1:
        if exits[0] < NEGLIGIBLE:
            raise ConvergenceError(
                "The process has states from which it never gets back to the level that it came "
                "from, so this method cannot solve it. Check the zero rates, or simulate."
            )
        return np.array([[1 / exits[0]]])

    matrix = -rates
    matrix.flat[:: size + 1] = 0.0
    matrix.flat[:: size + 1] = exits - matrix.sum(axis=1)
    try:
        # Dominant columns need no pivoting, so the signs hold.
        times = np.asarray(np.linalg.inv(matrix.T).T, dtype=float)
        with np.errstate(all="ignore"):
            if np.abs(times @ exits - 1).max() <= (30 + size) * EPSILON and times.min() >= 0:
                return times
    except np.linalg.LinAlgError:
        pass

    a, b = slice(size // 2), slice(size // 2, None)
    first = time_spent(rates[a, a], exits[a] + rates[a, b].sum(axis=1))
    crossing, visiting = first @ rates[a, b], rates[b, a] @ first
    second = time_spent(rates[b, b] + rates[b, a] @ crossing, exits[b] + visiting @ exits[a])
    across = crossing @ second
    return np.block([[first + across @ visiting, across], [second @ visiting, second]])


def product(left: Array, right: Array) -> Array:
    """left @ right. Rates up and down are mostly diagonal, and then this is far cheaper."""
    if len(left) >= DIAGONALS_PAY_FROM:
        if np.count_nonzero(right) == np.count_nonzero(right.diagonal()):
            return left * right.diagonal()
        if np.count_nonzero(left) == np.count_nonzero(left.diagonal()):
            return left.diagonal()[:, None] * right
    return left @ right


def spectral_radius(matrix: Array) -> float:
    return float(np.abs(np.linalg.eigvals(matrix)).max())


def generator(rates: Array) -> Array:
    """`rates` with minus the row sums on the diagonal."""
    matrix = np.array(rates, dtype=float)
    np.fill_diagonal(matrix, 0.0)
    np.fill_diagonal(matrix, -matrix.sum(axis=1))
    return matrix


def flushed(matrix: Array) -> Array:
    return np.where(np.abs(matrix) < NEGLIGIBLE, 0.0, matrix)


def blas_threads_for(size: int) -> AbstractContextManager[Any]:
    """One BLAS thread for small matrices, where several only get in each other's way."""
    controller = _controller("scipy.linalg" in sys.modules)
    return controller.limit(limits=1) if size < THREADS_PAY_FROM else nullcontext()


@cache
def _controller(with_scipy: bool) -> Any:
    """It knows only the libraries that are loaded, and SciPy brings a BLAS of its own."""
    return ThreadpoolController()
