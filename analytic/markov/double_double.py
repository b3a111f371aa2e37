"""Matrices with some 30 digits on any processor, each the sum of two matrices of doubles.

Sums are Knuth's. For a product, each factor is cut into slices so short that BLAS multiplies them
with no rounding (Ozaki, Ogita, Oishi and Rump 2012). The 30 digits are relative to the largest
entries of the row and the column, and no entry is less accurate than in double precision.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from analytic.markov.dense import EPSILON, Array, flushed

#: A correction this small, relative to what it corrects, is within the rounding of a product.
RESOLUTION = 1e-28


@dataclass(frozen=True)
class DoubleDouble:
    """`high` is the matrix rounded to doubles, and `low` is what that leaves out."""

    high: Array
    low: Array

    @staticmethod
    def of(matrix: "Matrix") -> "DoubleDouble":
        if isinstance(matrix, DoubleDouble):
            return matrix
        return DoubleDouble(matrix, np.zeros(matrix.shape))

    @staticmethod
    def block(rows: Sequence[Sequence["Matrix"]]) -> "DoubleDouble":
        parts = [[DoubleDouble.of(each) for each in row] for row in rows]
        high = np.block([[each.high for each in row] for row in parts])
        return DoubleDouble(high, np.block([[each.low for each in row] for row in parts]))

    def map(self, exact: Callable[[Array], Array]) -> "DoubleDouble":
        """A linear map that rounds nothing, as when entries are moved or scaled by powers of 2."""
        return DoubleDouble(exact(self.high), exact(self.low))

    def __getitem__(self, index: Any) -> "DoubleDouble":
        return DoubleDouble(self.high[index], self.low[index])

    def __neg__(self) -> "DoubleDouble":
        return self.map(np.negative)

    def __add__(self, matrix: "Matrix") -> "DoubleDouble":
        other = DoubleDouble.of(matrix)
        high, error = _two_sum(self.high, other.high)
        return DoubleDouble(*_two_sum(high, error + self.low + other.low))

    def __sub__(self, matrix: "Matrix") -> "DoubleDouble":
        return self + -matrix

    def __matmul__(self, matrix: "Matrix") -> "DoubleDouble":
        other = DoubleDouble.of(matrix)
        bits = (52 - len(other.high).bit_length()) // 2
        (a0, a1, a2), (b0, b1, b2) = self._slices(bits, axis=1), other._slices(bits, axis=0)
        high, error = _two_sum(a0.dot(b0), a0.dot(b1) + a1.dot(b0))
        rest = a0.dot(b2) + a1.dot(b1 + b2) + a2.dot(other.high)
        return DoubleDouble(*_two_sum(high, error + rest)).map(flushed)

    def inverse(self) -> "DoubleDouble":
        """By Newton's iteration. Raises LinAlgError if double precision is too coarse to start."""
        inverse = DoubleDouble.of(np.asarray(np.linalg.inv(self.high), float))
        identity, sizes = np.eye(len(self.high)), Corrections()
        while not sizes.converged:
            correction = (inverse @ self - identity).high @ inverse.high
            inverse -= correction
            sizes.record(correction, inverse.high)
        return inverse

    def _slices(self, bits: int, axis: int) -> tuple[Array, Array, Array]:
        """The leading bits, the next as many, and the rest. Adding a large number rounds off."""
        _, exponents = np.frexp(abs(self.high).max(axis=axis, keepdims=True, initial=0.0))
        large = np.ldexp(0.75, exponents + (53 - bits))
        first = self.high + large - large
        rest, large = self.high - first, large * 2.0**-bits
        second = rest + large - large
        return first, second, rest - second + self.low


Matrix = DoubleDouble | Array


class Corrections:
    """Says when an iterative refinement has gained all the digits that it can."""

    def __init__(self) -> None:
        self.converged = False
        self._last = np.inf

    def record(self, correction: Array, corrected: Array) -> None:
        """Raises LinAlgError if the corrections stop shrinking short of double precision."""
        size = abs(correction).max() / abs(corrected).max()
        stalled = not size < self._last / 2
        if stalled and not size < EPSILON:
            raise np.linalg.LinAlgError("The refinement does not converge.")
        self.converged, self._last = stalled or size < RESOLUTION, size


def _two_sum(a: Array, b: Array) -> tuple[Array, Array]:
    """a + b as it is rounded, and the error of that."""
    total = a + b
    from_b = total - a
    return total, (a - (total - from_b)) + (b - from_b)
