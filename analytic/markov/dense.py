"""Linear algebra for Markov chains that never forms a diagonal by subtraction.

A chain is given by its off-diagonal rates alone; whatever stands on the diagonal is ignored.
Rebuilding each diagonal from its row (Grassmann, Taksar and Heyman 1985) keeps small
probabilities accurate in their leading digits, and never negative.
"""

import sys
from contextlib import AbstractContextManager, nullcontext, suppress
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from threadpoolctl import ThreadpoolController

from analytic.runtime.child import killable
from scenarios.errors import ConvergenceError

Array = NDArray[np.float64]
Integers = NDArray[np.int64]

EPSILON = float(np.finfo(float).eps)
#: Smaller numbers are set to zero: a step from here they underflow, and are slow to multiply.
NEGLIGIBLE = 1e-290
THREADS_PAY_FROM = 400
HALVES_PAY_FROM = 6
MAX_INVERTED_WHOLE = 40
#: From this size, LAPACK takes about a second for the eigenvalues of a matrix.
EIGENVALUES_SLOW_FROM = 700
#: The multiplications in one call to BLAS, which take about a quarter of a second.
MAX_PRODUCT_WORK = 4_000_000_000


def stationary(rates: Array) -> Array:
    """π with π Q = 0 and π 1 = 1, for a chain with one closed class."""
    rates = np.asarray(rates, dtype=float)
    if len(rates) > HALVES_PAY_FROM:
        with suppress(ConvergenceError, FloatingPointError), np.errstate(over="raise"):
            return _stationary_by_halves(rates)
    return _stationary_by_states(rates.copy())


def _stationary_by_halves(rates: Array) -> Array:
    """Fails if the first half of the states holds all, or all but a rounding, of the time."""
    a, b = slice(len(rates) // 2), slice(len(rates) // 2, None)
    visiting = rates[b, a].dot(fundamental_matrix(rates[a, a], row_sums(rates[a, b])))
    second = stationary(rates[b, b] + visiting.dot(rates[a, b]))
    weights = np.concatenate([second.dot(visiting), second])
    if not (total := weights.sum()) < 1e100:
        raise FloatingPointError
    return np.asarray(weights / total)


def _stationary_by_states(rates: Array) -> Array:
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


def fundamental_matrix(rates: Array, exit_rates: Array) -> Array:
    """N = (-T)⁻¹ for the sub-generator T = rates - diag(rates·1 + exit_rates).

    N[i, k] is the mean time in k before absorption, from i. If N·exit_rates is not 1, a pivot has
    cancelled, and block elimination without subtraction is used instead.
    Raises ConvergenceError if absorption is not certain.
    """
    size = len(exit_rates)
    if size == 1:
        if exit_rates[0] < NEGLIGIBLE:
            raise ConvergenceError(
                "The process has states from which it never gets back to the level that it came "
                "from, so this method cannot solve it. Check the zero rates, or simulate."
            )
        return np.array([[1 / exit_rates[0]]])

    matrix = np.negative(rates, order="C")
    diagonal = matrix.ravel()[:: size + 1]
    diagonal.fill(0.0)
    np.subtract(exit_rates, row_sums(matrix), out=diagonal)
    try:
        with np.errstate(all="ignore"):
            times = _inverse(matrix)
            if abs(times.dot(exit_rates) - 1.0).max() <= (30 + size) * EPSILON and times.min() >= 0:
                return times
    except np.linalg.LinAlgError:
        pass

    a, b = slice(size // 2), slice(size // 2, None)
    first = fundamental_matrix(rates[a, a], exit_rates[a] + row_sums(rates[a, b]))
    crossing, visiting = first @ rates[a, b], rates[b, a] @ first
    second = fundamental_matrix(
        rates[b, b] + rates[b, a] @ crossing, exit_rates[b] + visiting @ exit_rates[a]
    )
    across = crossing @ second
    return np.block([[first + across @ visiting, across], [second @ visiting, second]])


def _inverse(matrix: Array) -> Array:
    """Of a matrix with dominant rows. By halves, as BLAS multiplies far faster than it inverts."""
    size = len(matrix)
    if size <= MAX_INVERTED_WHOLE:
        # Dominant columns need no pivoting, so the signs hold.
        return _lapack_inverse(matrix.T).T  # type: ignore[no-any-return]
    half = size // 2
    first, below = _inverse(matrix[:half, :half]), -matrix[half:, :half]
    crossing, visiting = first.dot(-matrix[:half, half:]), below.dot(first)
    inverse = np.empty((size, size))
    inverse[half:, half:] = second = _inverse(matrix[half:, half:] - below.dot(crossing))
    inverse[:half, half:] = across = crossing.dot(second)
    inverse[half:, :half] = second.dot(visiting)
    inverse[:half, :half] = first + across.dot(visiting)
    return inverse


#: np.linalg.inv without its checks, which add a fifth to its time here. A failure gives NaN.
_lapack_inverse: Any = getattr(getattr(np.linalg, "_umath_linalg", None), "inv", np.linalg.inv)


def row_sums(matrix: Array) -> Array:
    """As `sum(axis=1)`, in a quarter of the time."""
    return matrix.dot(_ones(matrix.shape[1]))  # type: ignore[no-any-return]


_ones = cache(np.ones)


def spectral_radius(matrix: Array) -> float:
    values = killable(np.linalg.eigvals, matrix, when=len(matrix) >= EIGENVALUES_SLOW_FROM)
    return float(np.abs(values).max())


def product(left: Array, right: Array) -> Array:
    """`left @ right`, a few rows at a time if it is large, so that it can be interrupted."""
    pieces = len(left) * right.size // MAX_PRODUCT_WORK
    if pieces < 1:
        return left @ right
    return np.concatenate([rows @ right for rows in np.array_split(left, pieces + 1)])


def generator(rates: Array) -> Array:
    """`rates` with minus the row sums on the diagonal."""
    matrix = np.array(rates, dtype=float)
    np.fill_diagonal(matrix, 0.0)
    np.fill_diagonal(matrix, -matrix.sum(axis=1))
    return matrix


def flushed(matrix: Array) -> Array:
    """The matrix itself, with its negligible entries set to zero."""
    matrix[abs(matrix) < NEGLIGIBLE] = 0.0
    return matrix


def blas_threads_for(size: int) -> AbstractContextManager[Any]:
    """One BLAS thread for small matrices, where several only get in each other's way."""
    controller = _controller("scipy.linalg" in sys.modules)
    return controller.limit(limits=1) if size < THREADS_PAY_FROM else nullcontext()


@cache
def _controller(with_scipy: bool) -> Any:
    """It knows only the libraries that are loaded, and SciPy brings a BLAS of its own."""
    return ThreadpoolController()
