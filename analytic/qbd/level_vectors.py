"""The probability vectors of consecutive levels, which can be listed and summed.

They need not be stored. Those of a million levels are worked out on request, and summed over a
range in a number of steps that is logarithmic in its length.
"""

from collections.abc import Iterator, Sequence
from functools import lru_cache
from math import comb
from typing import Protocol

import numpy as np

from analytic.markov.dense import Array, flushed, spectral_radius
from analytic.markov.double_double import DoubleDouble, Matrix
from scenarios.errors import ConvergenceError

MAX_DOUBLINGS = 62


class LevelVectors(Protocol):
    """Vectors v_0 to v_(length - 1). Ranges lie within those and are not empty."""

    @property
    def length(self) -> int: ...

    def levels(self, start: int, stop: int) -> Array:
        """The vectors v_j for start <= j < stop, one a row."""
        ...

    def sums(self, start: int, stop: int, order: int, origin: float) -> Array:
        """Row k, for k up to `order`, is the sum over that range of (j - origin)^k v_j."""
        ...


#: Vectors, with the level at which they start and a weight.
Part = tuple[int, LevelVectors, float]


def shifted(sums: Array, distance: float) -> Array:
    """From the sums of x^k v, those of (x + distance)^k v."""
    if len(sums) == 1 or distance == 0:
        return sums
    return _shift(len(sums), float(distance)).dot(sums)  # type: ignore[no-any-return]


@lru_cache(maxsize=1024)
def _shift(size: int, distance: float) -> Array:
    """The binomial expansions of (x + distance)^k, a row for each k."""
    binomials = np.array([[comb(k, m) for m in range(size)] for k in range(size)], dtype=float)
    return np.asarray(binomials * distance ** np.tril(np.subtract.outer(range(size), range(size))))


def at_origin(vector: Array, order: int) -> Array:
    """The sums over a single level that stands at x = 0."""
    sums = np.zeros((order + 1, len(vector)))
    sums[0] = vector
    return sums


class Listed:
    """Vectors that are stored."""

    def __init__(self, vectors: Array) -> None:
        self._vectors = vectors
        self.length = len(vectors)

    def levels(self, start: int, stop: int) -> Array:
        return self._vectors[start:stop]

    def sums(self, start: int, stop: int, order: int, origin: float) -> Array:
        powers = (np.arange(start, stop, dtype=float) - origin) ** np.arange(order + 1)[:, None]
        return np.asarray(powers @ self._vectors[start:stop])


class Powers:
    """T, T², T⁴, ... of a square matrix, as far as `reach` needs, or until they vanish."""

    def __init__(self, matrix: Matrix, reach: int | None) -> None:
        self.squares: list[Array] = []
        for square in _squares(matrix):
            largest = abs(square).max()
            if not largest or (reach is not None and 2 ** len(self.squares) > reach):
                break
            if len(self.squares) == MAX_DOUBLINGS or largest > 1e100:
                raise ConvergenceError(
                    "The queue is too close to saturation to solve in double precision. "
                    "Lower the load a little, or set a capacity."
                )
            self.squares.append(square)
        #: Powers from this one on are zero if they `vanish`, and otherwise are not wanted.
        self.limit: int = 2 ** len(self.squares)
        self.vanish = not largest

    def advance(self, rows: Array, steps: int) -> Array:
        """rows @ T^steps."""
        if steps >= self.limit:
            return np.zeros_like(rows)
        for bit, square in enumerate(self.squares[: steps.bit_length()]):
            if steps >> bit & 1:
                rows = rows.dot(square)
        return rows

    def radius(self) -> float:
        """The largest eigenvalue of a T with no negative entry.

        The last power is mostly left with nothing but that eigenvalue's vector, which is checked.
        """
        if not self.squares:
            return 0.0
        vector = self.squares[-1].sum(axis=0)
        image = vector.dot(self.squares[0])
        value = float(image.sum() / vector.sum())
        exact = (abs(image - value * vector) <= 1e-14 * image).all()
        return value if exact else spectral_radius(self.squares[0])


def _squares(matrix: Matrix) -> Iterator[Array]:
    """Each is worked out in the precision of the matrix, and then rounded."""
    while isinstance(matrix, DoubleDouble):
        yield matrix.high
        matrix @= matrix
    square = matrix.copy()
    while True:
        yield flushed(square)
        square = square.dot(square)


class Geometric:
    """v_j = first @ T^j @ basis. The levels end where the powers of T vanish."""

    def __init__(self, first: Array, powers: Powers, basis: Array) -> None:
        self.first, self.powers, self.basis = first, powers, basis
        self.length = powers.limit
        self._heads: list[Array] = []

    def levels(self, start: int, stop: int) -> Array:
        rows = self.powers.advance(self.first, start)[None, :]
        while len(rows) < stop - start:
            rows = np.concatenate([rows, self.powers.advance(rows, len(rows))])
        return rows[: stop - start] @ self.basis

    def sums(self, start: int, stop: int, order: int, origin: float) -> Array:
        """A range is summed as if it began at level 0, and then moved into place by T^start."""
        heads, squares = self._head_sums(order), self.powers.squares
        count = self.length if stop == self.length and self.powers.vanish else stop - start
        lowest, *others = (bit for bit in range(count.bit_length()) if count >> bit & 1)
        total = heads[lowest][: order + 1]
        for bit in others:
            total = heads[bit][: order + 1] + shifted(total.dot(squares[bit]), 2**bit)
        return shifted(self.powers.advance(total, start), start - origin) @ self.basis

    def _head_sums(self, order: int) -> list[Array]:
        """The sums over the first 1, 2, 4, ... levels, to this order at least."""
        if not self._heads or len(self._heads[0]) <= order:
            heads = [at_origin(self.first, order)]
            for bit, square in enumerate(self.powers.squares):
                heads.append(heads[-1] + shifted(heads[-1].dot(square), 2**bit))
            self._heads = heads
        return self._heads


class Mirrored:
    """The same vectors, read from the far end."""

    def __init__(self, vectors: LevelVectors) -> None:
        self._vectors = vectors
        self.length = vectors.length

    def levels(self, start: int, stop: int) -> Array:
        return self._vectors.levels(self.length - stop, self.length - start)[::-1]

    def sums(self, start: int, stop: int, order: int, origin: float) -> Array:
        end = self.length
        sums = self._vectors.sums(end - stop, end - start, order, end - 1 - origin)
        return sums * (-1.0) ** np.arange(order + 1)[:, None]


class Combined:
    """A sum of parts. Levels that none covers are zero."""

    def __init__(self, parts: Sequence[Part], length: int, phases: int) -> None:
        self._parts, self.length, self.phases = parts, length, phases

    def levels(self, start: int, stop: int) -> Array:
        vectors = np.zeros((stop - start, self.phases))
        for (offset, each, weight), low, high in self._overlaps(start, stop):
            vectors[low - start : high - start] += weight * each.levels(low - offset, high - offset)
        return vectors

    def sums(self, start: int, stop: int, order: int, origin: float) -> Array:
        total = np.zeros((order + 1, self.phases))
        for (offset, each, weight), low, high in self._overlaps(start, stop):
            total += weight * each.sums(low - offset, high - offset, order, origin - offset)
        return total

    def _overlaps(self, start: int, stop: int) -> Iterator[tuple[Part, int, int]]:
        for offset, each, weight in self._parts:
            low, high = max(start, offset), min(stop, offset + each.length, self.length)
            if low < high:
                yield (offset, each, weight), low, high


def one_phase(pmf: Array, ratio: float = 0.0) -> LevelVectors:
    """The probabilities of levels 0, 1, ..., which fall by `ratio` after the last that is given."""
    if not ratio:
        return Listed(pmf[:, None])
    tail = Geometric(pmf[-1:], Powers(np.array([[ratio]]), reach=None), np.eye(1))
    parts: list[Part] = [(0, Listed(pmf[:-1, None]), 1.0), (len(pmf) - 1, tail, 1.0)]
    return Combined(parts, len(pmf) - 1 + tail.length, 1)
