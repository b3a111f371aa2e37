"""E[T^k; T > x] for the two families whose moments are not those of a scaled standard form."""

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[np.float64]


def triangular_partial_moment(low: float, mode: float, high: float, k: int, at: ArrayLike) -> Array:
    """The density is a straight line on each side of the mode, so Gauss's rule is exact."""
    nodes, weights = np.polynomial.legendre.leggauss(k // 2 + 2)
    total = np.zeros(np.shape(at))
    for start, end, foot in (low, mode, low), (mode, high, high):
        if start < end:
            half = (end - np.clip(at, start, end))[..., None] / 2
            times = end - half * (1 - nodes)
            density = 2 * np.abs(times - foot) / ((high - low) * (end - start))
            total += (half * times**k * density) @ weights
    return total


def normal_partial_moment(mean: float, sd: float, k: int, at: ArrayLike) -> Array:
    """For a normal time that is drawn again until it is positive.

    Integration by parts gives m_k = mean m_(k-1) + (k - 1) sd² m_(k-2) + sd² x^(k-1) f(x).
    """
    at = np.clip(at, 0.0, mean + 40 * sd)
    score = (at - mean) / sd
    edge = sd * np.exp(-(score**2) / 2) / math.sqrt(2 * math.pi)
    before, moment = 0.0, np.vectorize(math.erfc, otypes=[float])(score / math.sqrt(2)) / 2
    for j in range(k):
        before, moment = moment, mean * moment + j * sd**2 * before + at**j * edge
    return np.asarray(moment / positive_share(mean, sd))


def positive_share(mean: float, sd: float) -> float:
    """The probability that a normal draw is kept."""
    return math.erfc(-mean / sd / math.sqrt(2)) / 2
