"""The matrix-geometric method, by cyclic reduction (Bini and Meini 1996).

Each step hides every other level, which doubles the distance between those that are left. The
chance of climbing that far is squared each time, so convergence is quadratic. Once it cannot
matter, R follows, and v_(j+1) = v_j R. A finite queue that gets to its top first is spanned exactly
by the steps taken so far; that needs no inverse of I - R, and so holds at saturation too.
"""

from dataclasses import dataclass

import numpy as np

from analytic.markov.dense import EPSILON, Array, flushed, fundamental_matrix, row_sums
from analytic.qbd.level_vectors import MAX_DOUBLINGS, Geometric, Powers, Run, at_origin, shifted
from analytic.qbd.process import Blocks
from analytic.qbd.steady_state import Ceiling, Interior
from scenarios.errors import ConvergenceError

#: The relative error allowed in each rate of return. Shorter spans than this are not worth testing.
G_RTOL = 16 * EPSILON
MIN_SPAN_TO_TEST = 32


@dataclass(frozen=True)
class Span:
    """Two levels `length` apart, and the rates between them with the levels inside hidden."""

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
        """The rates of coming back to the low end if nothing stops the climb, once they are known.

        What reaches the high end must fall from there at last, so its chance of landing in each
        phase lies between the least and the most over the rows of `fall`. A long fall forgets
        where it began, so those meet well before the rise dies out, above all near saturation.
        """
        rising, falling = row_sums(self.rise), row_sums(self.fall)
        if not rising.any():
            return self.back_to_low
        if self.length < MIN_SPAN_TO_TEST or not falling.any():
            return None
        landing = self.fall[falling > 0] / falling[falling > 0, None]
        least, most = landing.min(axis=0), landing.max(axis=0)
        returns = self.back_to_low + rising[:, None] * least
        return returns if (rising[:, None] * (most - least) <= G_RTOL * returns).all() else None


def cyclic_reduction(blocks: Blocks, ceiling: Ceiling | None) -> Interior:
    lateral, up, down = blocks
    spans = [Span(1, up, down, np.zeros_like(up), np.zeros_like(up))]
    while (ceiling and spans[-1].rise.any()) or (returns := spans[-1].returns()) is None:
        if ceiling and 2 * spans[-1].length > ceiling.length:
            return _finite(blocks, ceiling, spans)
        if len(spans) > MAX_DOUBLINGS:
            raise ConvergenceError(
                f"Cyclic reduction did not converge in {MAX_DOUBLINGS} steps: the queue is too "
                "close to saturation for double precision. Lower the load, or set a capacity."
            )
        spans.append(spans[-1].joined(spans[-1], lateral))

    rate_matrix = up @ fundamental_matrix(lateral + returns, row_sums(down))
    powers = Powers(rate_matrix, reach=None)
    evidence = {"iterations": len(spans) - 1, "dominant_eigenvalue": powers.radius()}
    return Interior(returns, lambda first: Geometric(first, powers, np.eye(len(up))), evidence)


def _finite(blocks: Blocks, ceiling: Ceiling, spans: list[Span]) -> Interior:
    whole = spans[-1]
    steps = len(spans) - 1
    distance = ceiling.length - 1
    if whole.length > distance:
        whole = spans[-2]
    for span in reversed(spans):
        if whole.length + span.length <= distance:
            whole, steps = span.joined(whole, blocks.lateral), steps + 1

    at_top = blocks.lateral + whole.back_to_high + ceiling.step @ blocks.down
    to_top = whole.rise @ fundamental_matrix(at_top, whole.fall.sum(axis=1))

    def expand(first: Array) -> Run:
        return Spanned(whole, first, first @ to_top)

    return Interior(whole.back_to_low + to_top @ whole.fall, expand, {"iterations": steps})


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
    middle, cut = low @ from_low + high @ from_high, lower.length
    return _listed(lower, low, middle, start, stop) + _listed(
        upper, middle, high, start - cut, stop - cut
    )


def _summed(span: Span, low: Array, high: Array, start: int, stop: int) -> Array:
    """Their sums, about the low end. `low` and `high` may stand for several such spans at once."""
    if start >= span.length or stop <= 0:
        return np.zeros_like(low)
    if span.halves is None:
        return low
    lower, upper, from_low, from_high = span.halves
    middle, cut = low @ from_low + high @ from_high, lower.length
    if lower is upper and start <= 0 and stop >= span.length:
        return _summed(lower, low + shifted(middle, cut), middle + shifted(high, cut), 0, cut)
    return _summed(lower, low, middle, start, stop) + shifted(
        _summed(upper, middle, high, start - cut, stop - cut), cut
    )
