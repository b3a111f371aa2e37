"""Any time as a weighted set of values, so that E[f(T)] is a sum.

The values are quantiles on a grid that is even in log(-log P(T > t)). A smooth integrand vanishes
at both ends of it, so the trapezoid rule is exact to rounding, whatever the tail.
"""

import math
import warnings
from typing import Any, NamedTuple

import numpy as np

from analytic.markov.dense import Array
from scenarios.model.distribution import Distribution

POINTS = 30_001


class Quadrature(NamedTuple):
    """The weights are kept as logarithms, since a growing integrand can make up for any of them."""

    values: Array
    log_weights: Array

    @property
    def weights(self) -> Array:
        return np.exp(self.log_weights)

    def transform(self, rates: Array) -> tuple[Array, Array]:
        """φ(s) = E[exp(-sT)] and 1 - φ(s) at each rate s, both to full precision."""
        weights = self.weights
        rest = np.array([weights @ -np.expm1(-rate * self.values) for rate in rates])
        own = 1 - rest
        own[rest > 0.9] = [weights @ np.exp(-rate * self.values) for rate in rates[rest > 0.9]]
        return own, rest

    def trimmed(self, min_weight: float = 1e-40) -> "Quadrature":
        """In ascending order, and without the values that no bounded integrand would notice."""
        kept = np.flatnonzero(self.log_weights > math.log(min_weight))
        kept = kept[np.argsort(self.values[kept], kind="stable")]
        return Quadrature(self.values[kept], self.log_weights[kept])


def has_quadrature(time: Distribution) -> bool:
    """A function that only draws times does not tell their distribution."""
    return time.distribution != "custom" or _quantile_functions(time.sampler) is not None


def support(time: Distribution) -> tuple[float, float]:
    """The shortest and the longest that the time can be."""
    match time.distribution:
        case "deterministic":
            return time.expectation, time.expectation
        case "empirical":
            return float(time.ascending[0]), float(time.ascending[-1])
        case "uniform" | "triangular":
            return time.low or 0.0, time.high or 0.0
        case "pareto":
            return time.scale, math.inf
        case "custom" if has_quadrature(time):
            low, high = time.sampler.support()
            return float(low), float(high)
    return 0.0, math.inf


def quadrature(time: Distribution, points: int = POINTS) -> Quadrature:
    """For a time that `has_quadrature`."""
    if time.distribution in ("deterministic", "empirical"):
        values, counts = np.unique(time.data if time.values else [1.0], return_counts=True)
        return Quadrature(time.scale * values, np.log(counts / counts.sum()))
    if time.distribution == "lognormal":
        normal, step = np.linspace(-40, 40, points, retstep=True)
        log_weights = math.log(step / math.sqrt(2 * math.pi)) - normal**2 / 2
        return Quadrature(time.scale * np.exp(time.form * normal), log_weights)
    if time.distribution in ("phase-type", "hyperexponential"):
        return _from_density(time, points // 8)

    grid, step = np.linspace(-45, 12, points, retstep=True)
    hazards = np.exp(grid)
    with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
        values = _quantiles(time, hazards)
    known = np.isfinite(values) & (values >= 0)
    if hasattr(time.sampler, "pmf") and time.sampler.pmf(time.sampler.median()) > 0:
        return _atoms(time.sampler, np.unique(values[known]))
    return Quadrature(values[known], (math.log(step) + grid - hazards)[known])


def _quantiles(time: Distribution, hazards: Array) -> Array:
    """The t at which -log P(T > t) is each of the `hazards`."""
    below, above = -np.expm1(-hazards[hazards < 1]), np.exp(-hazards[hazards >= 1])
    match time.distribution:
        case "uniform":
            low, high = support(time)
            return np.asarray(low - (high - low) * np.expm1(-hazards))
        case "triangular":
            (low, high), mode = support(time), time.mode or 0.0
            rising = low + np.sqrt(-np.expm1(-hazards) * (high - low) * (mode - low))
            falling = high - np.sqrt(np.exp(-hazards) * (high - low) * (high - mode))
            return np.where(rising < mode, rising, np.maximum(falling, mode))
        case "normal":
            from scipy.special import log_ndtr, ndtri_exp

            mean, sd = time.mean or 0.0, time.sd or 0.0
            return np.asarray(np.maximum(mean - sd * ndtri_exp(log_ndtr(mean / sd) - hazards), 0.0))
        case "pareto":
            return np.asarray(time.scale * np.exp(hazards / time.form))
        case "exponential" | "weibull":
            return np.asarray(time.scale * hazards ** (1 / time.form))
        case "erlang" | "gamma":
            from scipy.special import gammainccinv, gammaincinv

            halves = gammaincinv(time.form, below), gammainccinv(time.form, above)
            return np.asarray(time.scale * np.concatenate(halves))
    lower, upper = _quantile_functions(time.sampler)
    return np.concatenate([lower(below), upper(above[above > 0]), above[above == 0] + math.inf])


def _quantile_functions(variable: Any) -> Any:
    """From below and from above, by the names of SciPy's older or newer distributions."""
    for names in ("ppf", "isf"), ("icdf", "iccdf"):
        if all(hasattr(variable, name) for name in (*names, "cdf", "support")):
            return [getattr(variable, name) for name in names]
    return None


def _atoms(variable: Any, values: Array) -> Quadrature:
    weights = np.diff(variable.cdf(values), prepend=0.0)
    return Quadrature(values[weights > 0], np.log(weights[weights > 0]))


def _from_density(time: Distribution, points: int) -> Quadrature:
    """Phases give no quantiles, so the grid is even in log t."""
    from scipy.linalg import expm

    from analytic.markov.phase_type import phase_type

    phases = phase_type(time)
    first = 1e-18 / -phases.generator.diagonal().min()
    last = (100 + 3 * phases.order) / -np.linalg.eigvals(phases.generator).real.max()
    logs, step = np.linspace(math.log(first), math.log(last), points, retstep=True)
    values = np.exp(logs)
    density = np.array([phases.initial @ expm(phases.generator * t) @ phases.ends for t in values])
    known = density > 0
    return Quadrature(values[known], np.log((density * values * step)[known]))
