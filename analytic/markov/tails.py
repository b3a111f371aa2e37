"""The tail of a time that is not phase-type: P(T > x), and the moments of the excess (T - x)⁺."""

import math

import numpy as np

from analytic.markov.dense import Array
from scenarios.model.distribution import Distribution

FAMILIES = (
    "deterministic",
    "empirical",
    "uniform",
    "triangular",
    "normal",
    "erlang",
    "gamma",
    "lognormal",
    "weibull",
    "pareto",
)


def survival(time: Distribution, at: Array) -> Array:
    return _partial_moment(time, 0, at)


def excess(time: Distribution, at: Array, power: int = 1) -> Array:
    terms = [
        math.comb(power, k) * (-at) ** (power - k) * _partial_moment(time, k, at)
        for k in range(power + 1)
    ]
    return np.asarray(np.sum(terms, axis=0))


def _partial_moment(time: Distribution, k: int, at: Array) -> Array:
    """E[T^k; T > x], for one of the FAMILIES."""
    low, high = time.low or 0.0, time.high or 0.0
    if time.distribution == "deterministic" or 0 < low == high:
        return np.where(at < time.expectation, time.expectation**k, 0.0)
    if time.distribution == "empirical":
        ranks = np.searchsorted(time.ascending, at, side="right")
        if k == 0:
            return np.asarray(1 - ranks / len(time.data))
        sums = np.append((time.ascending[::-1] ** k).cumsum()[::-1], 0.0)
        return np.asarray(sums[ranks] / len(time.data))
    if time.distribution in ("triangular", "normal"):
        return time.partial_moment(k, at)
    if time.distribution == "uniform":
        beyond = high ** (k + 1) - at.clip(low, high) ** (k + 1)
        return np.asarray(beyond / ((k + 1) * (high - low)))
    with np.errstate(divide="ignore", over="ignore"):
        return time.moment(k) * _share(time.distribution, time.form, k, at / time.scale)


def _share(family: str, form: float, k: int, x: Array) -> Array:
    """The share of the standard form's k-th moment that lies beyond x."""
    if family == "pareto":
        return np.asarray(np.maximum(x, 1.0) ** (k - form))
    from scipy.special import erfc, gammaincc

    if family == "lognormal":
        return np.asarray(erfc((np.log(x) / form - k * form) / math.sqrt(2)) / 2)
    if family == "weibull":
        return np.asarray(gammaincc(1 + k / form, x**form))
    return np.asarray(gammaincc(form + k, x))
