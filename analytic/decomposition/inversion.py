"""A function of time from its Laplace transform, an octave of times at once.

The Bromwich integral by the trapezoidal rule is a Fourier series (Abate and Whitt 1992). With a
smooth window over its terms it converges fast at every time from T / 2 to T, so that one set of
values of the transform serves a whole octave.
"""

import math
from collections.abc import Callable
from functools import cache

import numpy as np
from numpy.typing import NDArray

from analytic.linalg import Array
from scenarios.errors import ConvergenceError

Complex = NDArray[np.complex128]

#: The series wraps round in time, by a share e^(-2 DAMPING); rounding grows by e^DAMPING.
DAMPING = 10.5
FEWEST_TERMS, MOST_TERMS = 96, 6144
ACCURACY = 1e-8


class Inverse:
    """The survival function and the density of a time, from its transform E[e^(-sT)]."""

    def __init__(self, transform: Callable[[Complex], Complex]) -> None:
        self._transform = transform
        self._octave = cache(self._coefficients)

    def __call__(self, times: Array, density: bool = False) -> Array:
        """For times that are positive and finite."""
        values = np.empty(len(times))
        octaves = np.ceil(np.log2(times))
        for octave in np.unique(octaves):
            here = octaves == octave
            terms = self._octave(2.0**octave)[int(density)]
            values[here] = _series(terms, times[here] / 2.0**octave)
        return values

    def _coefficients(self, end: float) -> tuple[Complex, Complex]:
        probes = np.linspace(0.5, 1.0, 9)
        values: Complex = np.zeros(0, complex)
        count = FEWEST_TERMS
        while count <= MOST_TERMS:
            points = np.asarray((DAMPING + 1j * np.pi * np.arange(count)) / end, complex)
            values = np.append(values, self._transform(points[len(values) :]))
            survival = (1 - values) / points / end
            error = _series(survival, probes) - _series(survival[: 3 * count // 4], probes)
            if np.abs(error).max() <= ACCURACY:
                return survival, values / end
            count *= 2
        raise ConvergenceError(
            f"The response time's transform cannot be inverted to {ACCURACY:g} near {end:g}. "
            "Simulate for its distribution, or solve without percentiles."
        )


def _series(terms: Complex, shares: Array) -> Array:
    waves = np.polyval((terms * _window(len(terms)))[::-1], np.exp(1j * np.pi * shares))
    return np.asarray(np.exp(DAMPING * shares) * waves.real)


@cache
def _window(count: int) -> Array:
    """Weights that fall from 1 to 0 along an error function; the trapezoid halves the first."""
    return np.array([0.5, *(math.erfc(11 * (k / count - 0.5)) / 2 for k in range(1, count))])
