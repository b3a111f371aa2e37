"""The matrix-geometric method, by cyclic reduction (Bini and Meini 1996).

With A0 = up, A1 = local and A2 = down, G is the minimal solution of A2 + A1 G + A0 G² = 0,
R = A0 (-(A1 + A0 G))⁻¹, and π_(j+1) = π_j R.

Each step censors every other level, which doubles the distance between those that are left. The
probability of climbing that far is squared each time, so convergence is quadratic. A finite queue
that gets to its top first is spanned exactly by the steps taken so far; that needs no inverse of
I - R, and so holds at saturation too.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from analytic.markov.dense import EPSILON, Array, flushed, fundamental_matrix, row_sums
from analytic.qbd.level_vectors import MAX_DOUBLINGS, Geometric, Powers, at_origin, shifted
from analytic.qbd.process import Blocks
from analytic.qbd.steady_state import Interior, UpperBoundary
from scenarios.errors import ConvergenceError

#: The relative error allowed in each entry of A0 G, which is not tested on short spans.
G_RTOL = 16 * EPSILON
MIN_SPAN_TO_TEST = 32
#: The limit on E[J²] / E[J], at which rounding reaches the fifth digit of E[J].
MAX_SPREAD = 1e11


@dataclass(frozen=True)
class Span:
    """Two levels `length` apart, and the rates between them with the levels inside censored."""

    length: int
    rise: Array
    fall: Array
    back_to_low: Array
    back_to_high: Array
    #: The two spans that were joined, and what gives the vector between them from the two ends.
    halves: "tuple[Span, Span, Array, Array] | None" = None

    def joined(self, upper: "Span", lateral: Array) -> "Span":
        exits = row_sums(self.fall) + row_sums(upper.rise)
        times = fundamental_matrix(lateral + self.back_to_high + upper.back_to_low, exits)
        from_low, from_high = self.rise.dot(times), upper.fall.dot(times)
        return Span(
            self.length + upper.length,
            rise=flushed(from_low.dot(upper.rise)),
            fall=flushed(from_high.dot(self.fall)),
            back_to_low=self.back_to_low + from_low.dot(self.fall),
            back_to_high=upper.back_to_high + from_high.dot(upper.rise),
            halves=(self, upper, from_low, from_high),
        )

    def returns(self) -> Array | None:
        """A0 G, the rates of return to the low end of an unbounded QBD, once it is known.

        What reaches the high end must come down at last, so its probability of landing in each
        phase lies between the least and the most over the rows of `fall`. A long descent forgets
        where it began, so those meet well before `rise` dies out, above all near saturation.
        """
        up_rates, down_rates = row_sums(self.rise), row_sums(self.fall)
        if not up_rates.any():
            return self.back_to_low
        if self.length < MIN_SPAN_TO_TEST or not down_rates.any():
            return None
        landing = self.fall[down_rates > 0] / down_rates[down_rates > 0, None]
        least, most = landing.min(axis=0), landing.max(axis=0)
        returns = self.back_to_low + up_rates[:, None] * least
        return returns if (up_rates[:, None] * (most - least) <= G_RTOL * returns).all() else None


def cyclic_reduction(blocks: Blocks, upper_boundary: UpperBoundary | None) -> Interior:
    """Solve the level-independent part of a QBD. `Interior.returns` is A0 G."""
    lateral, up, down = blocks
    spans = [Span(1, up, down, np.zeros_like(up), np.zeros_like(up))]
    while (upper_boundary and spans[-1].rise.any()) or (returns := spans[-1].returns()) is None:
        if upper_boundary and 2 * spans[-1].length > upper_boundary.length:
            return _finite(blocks, upper_boundary, spans)
        if len(spans) > MAX_DOUBLINGS:
            raise ConvergenceError(
                f"Cyclic reduction did not converge in {MAX_DOUBLINGS} steps: the queue is too "
                "close to saturation for double precision. Lower the load, or set a capacity."
            )
        spans.append(spans[-1].joined(spans[-1], lateral))

    rate_matrix = up @ fundamental_matrix(lateral + returns, row_sums(down))
    powers = Powers(rate_matrix, reach=None)
    evidence = {"iterations": len(spans) - 1, "dominant_eigenvalue": powers.radius()}
    return Interior(returns, partial(_tail, powers), evidence)


def _tail(powers: Powers, first: Array) -> Geometric:
    """The rounding of R grows j-fold in R^j. That can spoil the mean through a rare phase alone."""
    tail = Geometric(first, powers, np.eye(len(first)))
    if tail.length > MAX_SPREAD:
        _, mean, square = tail.sums(0, tail.length, 2, -1).sum(axis=1)
        if square > MAX_SPREAD * mean:
            raise ConvergenceError(
                f"At times the queue spreads over some {square / mean:.1e} levels, so that "
                "rounding would show in its mean. Try spectral, lower the load, or set a capacity."
            )
    return tail


def _finite(blocks: Blocks, upper_boundary: UpperBoundary, spans: list[Span]) -> Interior:
    whole = spans[-1]
    steps = len(spans) - 1
    distance = upper_boundary.length - 1
    if whole.length > distance:
        whole = spans[-2]
    for span in reversed(spans):
        if whole.length + span.length <= distance:
            whole, steps = span.joined(whole, blocks.lateral), steps + 1

    at_top = blocks.lateral + whole.back_to_high + upper_boundary.step @ blocks.down
    to_top = whole.rise @ fundamental_matrix(at_top, whole.fall.sum(axis=1))
    returns = whole.back_to_low + to_top @ whole.fall
    return Interior(returns, lambda low: Spanned(whole, low, low @ to_top), {"iterations": steps})


class Spanned:
    """The levels of a span, both ends included, recovered from the vectors at the ends."""

    def __init__(self, span: Span, low: Array, high: Array) -> None:
        self._span, self._low, self._high = span, low, high
        self.length = span.length + 1

    def levels(self, start: int, stop: int) -> Array:
        vectors = _listed(self._span, self._low, self._high, start, stop)
        return np.array([*vectors, self._high] if stop == self.length else vectors)

    def sums(self, start: int, stop: int, order: int, origin: float) -> Array:
        low, high = at_origin(self._low, order), at_origin(self._high, order)
        sums = shifted(_summed(self._span, low, high, start, stop), -origin)
        return sums + shifted(high, self._span.length - origin) if stop == self.length else sums


def _listed(span: Span, low: Array, high: Array, start: int, stop: int) -> list[Array]:
    """The vectors in a range of the span's levels, its high end left out."""
    if start >= span.length or stop <= 0:
        return []
    if span.halves is None:
        return [low]
    lower, upper, from_low, from_high = span.halves
    middle, split = low @ from_low + high @ from_high, lower.length
    return _listed(lower, low, middle, start, stop) + _listed(
        upper, middle, high, start - split, stop - split
    )


def _summed(span: Span, low: Array, high: Array, start: int, stop: int) -> Array:
    """Their sums, about the low end. `low` and `high` may stand for several such spans at once."""
    if start >= span.length or stop <= 0:
        return np.zeros_like(low)
    if span.halves is None:
        return low
    lower, upper, from_low, from_high = span.halves
    middle, split = low @ from_low + high @ from_high, lower.length
    if lower is upper and start <= 0 and stop >= span.length:
        return _summed(lower, low + shifted(middle, split), middle + shifted(high, split), 0, split)
    return _summed(lower, low, middle, start, stop) + shifted(
        _summed(upper, middle, high, start - split, stop - split), split
    )
