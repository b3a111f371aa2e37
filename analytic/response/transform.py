"""The Laplace transform of a time of which only the survival function is known.

That function is matched by a polynomial on each of some panels, whose transforms are known in
closed form. So the work does not grow with the frequency, however far apart the time scales are.
"""

from collections.abc import Callable, Iterator
from functools import cache, lru_cache

import numpy as np
from numpy.polynomial import legendre

from analytic.markov.dense import Array
from analytic.response.partial_fractions import Complex
from scenarios.errors import ConvergenceError

TERMS = 24
TOLERANCE = 1e-10
MAX_PANELS = 400


class Transform:
    """E[e^(-sT)] = 1 - s ∫ e^(-st) P(T > t) dt, for s with a positive real part."""

    def __init__(self, survival: Callable[[Array], Array], mean: float) -> None:
        self._panels = list(_panels(survival, mean))

    def __call__(self, points: Complex) -> Complex:
        integral = sum(
            half * np.exp(-points * start) * (_integrals((points * half).tobytes()) @ series)
            for start, half, series in self._panels
        )
        return np.asarray(1 - points * integral)


def _panels(
    survival: Callable[[Array], Array], mean: float
) -> Iterator[tuple[float, float, Array]]:
    """Each panel's start, half its width, and its Legendre series. Widths halve or double."""
    nodes, projection = _rule(TERMS)
    reached = 2.0 ** np.ceil(np.log2(mean))
    pending = [(0.0, reached / 2)]
    for _ in range(MAX_PANELS):
        start, half = pending.pop()
        values = survival(start + half * (1 + nodes))
        series = values @ projection * (np.arange(TERMS) + 0.5)
        if np.abs(series[-2:]).max() > TOLERANCE or (start == 0 and _misses_the_start(series)):
            pending += [(start + half, half / 2), (start, half / 2)]
            continue
        yield start, half, series
        if values[-1] <= TOLERANCE:
            return
        if not pending:
            pending, reached = [(reached, reached / 2)], 2 * reached
    raise ConvergenceError(
        "A station's response time is too irregular to be added to the others. Simulate for the "
        "distribution, or solve without percentiles."
    )


def _misses_the_start(series: Array) -> bool:
    """Whether some jobs are done before the first node, in a time that no value has shown."""
    return bool(abs(legendre.legval(-1.0, series) - 1) > 10 * TOLERANCE)


@lru_cache(maxsize=64)
def _integrals(packed: bytes) -> Complex:
    """∫ e^(-z (1 + x)) P_n(x) dx from -1 to 1, with a row for each z and a column for each n.

    These are spherical Bessel functions, whose recurrence is stable once |z| is past n. Panels and
    octaves are powers of two, so the same z keep coming back; they are `packed` to be remembered.
    """
    z = np.frombuffer(packed, complex)
    values = np.empty((len(z), TERMS), complex)
    near = np.abs(z) < TERMS
    nodes, projection = _rule(2 * TERMS)
    values[near] = np.exp(-np.outer(z[near], 1 + nodes)) @ projection

    far = z[~near]
    decay = np.exp(-2 * far)
    found = [(1 - decay) / far, ((1 - decay) / far - 1 - decay) / far]
    for n in range(1, TERMS - 1):
        found.append(found[n - 1] + (2 * n + 1) / far * found[n])
    values[~near] = np.transpose(found)
    return values


@cache
def _rule(count: int) -> tuple[Array, Array]:
    """Gauss's nodes, and what takes values there to their integrals against each P_n."""
    nodes, weights = legendre.leggauss(count)
    return nodes, weights[:, None] * legendre.legvander(nodes, TERMS - 1)
