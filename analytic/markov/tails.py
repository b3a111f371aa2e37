"""The tail of a time: P(T > x), and the moments of the excess (T - x)⁺."""

import math

import numpy as np

from analytic.markov.dense import Array
from analytic.markov.phase_type import PhaseType, order_of, phase_type
from scenarios.model.distribution import Distribution

#: Those whose tails need no phases.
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


def has_tail(time: Distribution) -> bool:
    return time.distribution in FAMILIES or order_of(time) is not None


def survival(time: Distribution, at: Array) -> Array:
    return partial_moment(time, 0, at)


def excess(time: Distribution, at: Array, power: int = 1) -> Array:
    terms = [
        math.comb(power, k) * (-at) ** (power - k) * partial_moment(time, k, at)
        for k in range(power + 1)
    ]
    return np.asarray(np.sum(terms, axis=0))


def partial_moment(time: Distribution, k: int, at: Array) -> Array:
    """E[T^k; T > x], for a time that `has_tail`."""
    if time.distribution in ("hyperexponential", "phase-type"):
        return _of_phases(phase_type(time), k, at)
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


def _of_phases(phases: PhaseType, k: int, at: Array) -> Array:
    """What is left at x is phase-type too, from the phases α exp(Sx)."""
    from scipy.linalg import expm

    step = phases.generator / (unit := -2 * phases.generator.diagonal().min())
    left, steps = np.modf(np.reshape(at, (-1, 1)) * unit)
    rows = np.broadcast_to(phases.initial, (len(steps), phases.order))
    for term in range(20, 0, -1):
        rows = phases.initial + left / term * (rows @ step)
    square = expm(step)
    while (steps > 0).any() and square.any():
        steps, odd = np.divmod(steps, 2)
        rows, square = np.where(odd, rows @ square, rows), square @ square
    rows = np.where(steps > 0, 0.0, rows)

    total = np.zeros(np.shape(at))
    moments: Array = np.ones(phases.order)
    for j in range(k + 1):
        total += math.perm(k, j) * at ** (k - j) * (rows @ moments).reshape(total.shape)
        moments = np.asarray(np.linalg.solve(-phases.generator, moments), dtype=float)
    return total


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
