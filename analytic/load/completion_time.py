"""How fast a busy server completes jobs of general length when events interrupt them.

With L(s) = E[exp(-s S)] for a job's length S, an attempt under Poisson events at rate s succeeds
with probability L(s) and lasts (1 - L(s)) / s on average. If each attempt repeats the same length,
a job takes (L(-s) - 1) / s in all (Gaver 1962).
"""

import math

import numpy as np

from analytic.markov.dense import Array
from analytic.markov.quadrature import has_quadrature, quadrature, support
from scenarios.graphs import reachable
from scenarios.model.distribution import Distribution

#: Tails are compared at these multiples of the longer mean.
FAR_OUT = 10.0 ** np.arange(3, 40)


def completions_afresh(time: Distribution, rate: float) -> float:
    """Completions per unit of serving time if each event ends the attempt. NaN if unknown."""
    if not rate:
        return 1 / time.expectation
    success, failure = _transform(time, rate)
    return rate * success / failure


def completions_on_restart(time: Distribution, rate: float) -> float:
    """The same if each event sends the job back to its start. Zero if its mean time is infinite."""
    return rate / -_transform(time, -rate)[1]


def restarts_for_ever(time: Distribution, uptime: Distribution) -> bool:
    """Whether a job that repeats its length S is sure to need infinitely many attempts on average.

    It needs 1 / P(U > S) of them, for uptimes U. That has no mean if S can outlast every uptime, or
    if its tail is no lighter than theirs.
    """
    if not (has_quadrature(time) and has_quadrature(uptime)):
        return False
    longest, longest_uptime = support(time)[1], support(uptime)[1]
    if math.isfinite(longest_uptime):
        rare_at_the_end = time.mode not in (None, longest)
        diverging = ("triangular",) if rare_at_the_end else ("triangular", "uniform")
        at_the_end = longest == longest_uptime and uptime.distribution in diverging
        return longest > longest_uptime or at_the_end
    if math.isfinite(longest):
        return False

    times = FAR_OUT * max(time.expectation, uptime.expectation)
    with np.errstate(all="ignore"):
        own, other = _log_tail_density(time, times), _log_tail_density(uptime, times)
        gains, rounding = np.diff(own - other), 1e-13 * np.minimum(-own, -other)[1:]
    clear = gains[np.abs(gains) > np.abs(rounding)]
    return bool(clear[-1] > 0 if len(clear) else np.isfinite(gains).any())


def _log_tail_density(time: Distribution, at: Array) -> Array:
    """The logarithm of an unbounded time's density far out, up to a constant. NaN if unknown."""
    x, form = at / time.scale, time.form
    match time.distribution:
        case "exponential" | "erlang" | "gamma":
            return np.asarray((form - 1) * np.log(x) - x)
        case "hyperexponential":
            return -2 * (1 - form) * x
        case "phase-type":
            return np.asarray(-np.linalg.eigvals(_entered_phases(time)[0]).real.min() * x)
        case "weibull":
            return np.asarray((form - 1) * np.log(x) - x**form)
        case "lognormal":
            return np.asarray(-np.log(x) - (np.log(x) / form) ** 2 / 2)
        case "normal":
            return np.asarray(-(((at - (time.mean or 0.0)) / (time.sd or 1.0)) ** 2) / 2)
        case "pareto":
            return np.asarray(-(form + 1) * np.log(x))
    # SciPy gives minus infinity where a density merely underflows.
    logs = time.sampler.logpdf(at) if hasattr(time.sampler, "logpdf") else at * math.nan
    return np.where(np.isfinite(logs), logs, math.nan)


def _transform(time: Distribution, rate: float) -> tuple[float, float]:
    """L(s) and 1 - L(s), each to full precision."""
    s, form, diverges = rate * time.scale, time.form, (math.inf, -math.inf)
    if not has_quadrature(time) or (time.replay and s > 0):
        return math.nan, math.nan
    if time.distribution == "phase-type":
        phases, start = _entered_phases(time)
        if s < 0 and np.linalg.eigvals(phases).real.min() <= -s:
            return diverges
        times_in_phase = np.linalg.solve((phases + s * np.eye(len(start))).T, start)
        return float(times_in_phase @ phases.sum(axis=1)), float(s * times_in_phase.sum())

    # The rest are mixtures, of parts that each have a logarithm of L(s).
    log_weights = np.zeros(1)
    match time.distribution:
        case "exponential" | "erlang" | "gamma" | "hyperexponential":
            means = np.ones(1)
            if time.distribution == "hyperexponential":
                probabilities = np.array([form, 1 - form])
                log_weights, means, form = np.log(probabilities), 1 / (2 * probabilities), 1.0
            if (s * means).min() <= -1:
                return diverges
            logs = -form * np.log1p(s * means)
        case _:
            heavy = time.distribution == "weibull" and (time.scv or 0) > 1
            if s < 0 and (heavy or time.distribution in ("lognormal", "pareto")):
                return diverges
            lengths, log_weights = quadrature(time)
            with np.errstate(over="ignore"):
                logs = -rate * lengths
    if (log_weights + logs).max() > 600:
        return diverges
    weights, parts = np.exp(log_weights), np.exp(log_weights + logs)
    if time.distribution == "custom" and math.isinf(support(time)[1]) and parts[-1] > 1e-14:
        return math.nan, math.nan  # SciPy's quantiles end before the integrand does.
    rest = np.where(logs < 1, -weights * np.expm1(np.minimum(logs, 1)), weights - parts)
    return float(parts.sum()), float(rest.sum())


def _entered_phases(time: Distribution) -> tuple[Array, Array]:
    """Minus the generator, and the initial vector, without the phases that no job ever enters."""
    phases, start = -np.array(time.generator), np.array(time.initial)
    entered = reachable(np.flatnonzero(start), lambda phase: np.flatnonzero(phases[phase]))
    return phases[np.ix_(entered, entered)], start[entered]
