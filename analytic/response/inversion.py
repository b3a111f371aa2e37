"""A time's distribution from its Laplace transform, an octave of times at once.

The Bromwich integral by the trapezoidal rule is a Fourier series (Abate and Whitt 1995). Damped,
and with a smooth taper over its terms, one series serves every time from T / 2 to T.
"""

import math
from collections.abc import Callable

import numpy as np

from analytic.markov.dense import Array
from analytic.response.partial_fractions import Complex
from scenarios.errors import ConvergenceError

#: The series has a period of 4 times the latest time that it serves, and wraps round by e^-DAMPING.
DAMPING = 22.0
#: A series is kept when half of it agrees this well. The whole is then far better.
AGREEMENT = 1e-7
MIN_TERMS, MAX_TERMS = 256, 2**20


class Inverse:
    """`transform` gives E[e^(-sT)] at each s in an array."""

    def __init__(self, transform: Callable[[Complex], Complex]) -> None:
        self._transform = transform
        self._octaves: dict[float, tuple[Complex, Complex]] = {}

    def __call__(self, time: float) -> Array:
        """The probability of a longer time, and the density, at a time of 0 or more."""
        time = min(max(time, 1e-100), 1e100)
        latest = 2.0 ** math.ceil(math.log2(time))
        if latest not in self._octaves:
            self._octaves[latest] = self._series(latest)
        points, weights = self._octaves[latest]
        return np.asarray((weights @ np.exp(points * time)).real)

    def _series(self, latest: float) -> tuple[Complex, Complex]:
        """Points s and weights w whose sum of w e^(st) is right from latest / 2 to `latest`."""
        period, count = 4 * latest, MIN_TERMS
        values, coarse = np.zeros(0, complex), None
        while count <= MAX_TERMS:
            points = np.asarray((DAMPING + 2j * np.pi * np.arange(count)) / period, complex)
            values = np.append(values, self._transform(points[len(values) :]))
            taper = 2 / period * np.exp(-36 * (np.arange(count) / count) ** 10)
            taper[0] /= 2
            weights = taper * np.array([(1 - values) / points, values])
            # The whole octave, on a grid as fine as the series, by one inverse FFT.
            probes = np.arange(count // 4, count // 2 + 1) / (2 * count) * period
            grid = np.fft.ifft(weights[0], 2 * count)[count // 4 : count // 2 + 1] * 2 * count
            fine = grid.real * np.exp(DAMPING * probes / period)
            if coarse is not None and np.abs(fine[::2] - coarse).max() <= AGREEMENT:
                return points, weights
            coarse, count = fine, 2 * count
        raise ConvergenceError(
            f"The response time's transform did not invert in {MAX_TERMS:,} terms near "
            f"{latest:g}. Use a smaller capacity, or simulate."
        )
