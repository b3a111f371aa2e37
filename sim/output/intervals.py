"""Confidence intervals from independent samples."""

import math
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from scenarios.results.table import Estimate
from sim.replication import Array

ROUNDING = 1e-12
#: The skewness of an average over its relative standard error, beyond what the logarithm removes.
SKEWNESS_PER_ERROR = 3.0
#: The inputs' controls may shrink a standard error by this much at most. What they leave
#: unexplained beyond that is a rare event, whose variance 32 samples cannot be trusted to show.
MAX_GAIN = 8.0
#: A control whose mean lies this many standard deviations from zero has not been sampled, as when
#: no failure has come yet. A fit to it would be an extrapolation.
MAX_CONTROL_OFFSET = 1.0


class Controls(NamedTuple):
    """Control variates for one row, as [sample, control]. Each is known to have a mean of zero."""

    values: Array
    max_gain: float = MAX_GAIN
    #: Whether a mean is all but linear in them. If not, its logarithm is taken to be.
    linear: bool = False


@cache
def critical_value(confidence: float, samples: int) -> float:
    """Student's t for a two-sided interval."""
    from scipy.special import stdtrit

    return float(-stdtrit(samples - 1, (1 - confidence) / 2))


def ratio_and_error(top: Array, bottom: Array) -> tuple[Array, Array]:
    """Σtop / Σbottom over the first axis, and its standard error by the delta method."""
    count, total = len(top), bottom.sum(axis=0)
    value = top.sum(axis=0) / total
    scatter = ((top - value * bottom) ** 2).sum(axis=0)
    return value, np.sqrt(scatter * count / max(count - 1, 1)) / total


def ratio_estimate(
    top: Array, bottom: Array, confidence: float, is_share: bool, controls: Controls | None = None
) -> Estimate | None:
    """None if the ratio is undefined.

    Averages of queues are skewed to the right, so the interval is symmetric in the logarithm, or
    for a share in the log-odds. It then never leaves the possible range.
    """
    if not bottom.sum() > 0:
        return None
    value, error = map(float, ratio_and_error(top, bottom))
    value = min(max(value, 0.0), 1.0) if is_share else max(value, 0.0)
    if np.count_nonzero(bottom) < 2:
        return Estimate(value)
    samples, deviations = len(top), (top - value * bottom) / bottom.mean()
    relative_se = error / max(value * (1 - value) if is_share else value, 1e-300)
    if controls and 0 < error < value / 4 and samples >= 4 * controls.values.shape[1]:
        shift, controlled_error, used = _regressed(deviations, controls.values)
        linear = controls.linear and abs(shift) < value / 2
        value = value + shift if linear else value * math.exp(shift / value)
        error = max(controlled_error, error / controls.max_gain)
        samples -= used
    if value == 0 or (is_share and value >= 1 - ROUNDING):
        return Estimate(round(value), round(value), round(value))
    spread = error / value / (1 - value) if is_share else error / value
    steps = [
        critical_value(confidence, samples),
        skew_adjusted_critical_value(confidence, samples, relative_se),
    ]
    if is_share and value > 0.5:  # It is the complement that is rare.
        steps.reverse()
    down, up = (math.exp(min(step * spread + ROUNDING, 200)) for step in steps)
    if is_share:
        odds = value / (1 - value)
        low, high = odds / (odds + down), odds * up / (1 + odds * up)
        return Estimate(value, min(low, value), max(high, value))
    return Estimate(value, value / down, value * up)


def _regressed(deviations: Array, controls: Array) -> tuple[float, float, int]:
    """The mean deviation where the controls are zero, its standard error, and the controls used.

    This is the intercept of a least-squares fit (Lavenberg and Welch 1981). It is jackknifed,
    because the usual formulas assume normal samples, and for queues give too narrow an interval.
    """
    scales = controls.std(axis=0)
    used = np.abs(controls.mean(axis=0)) < MAX_CONTROL_OFFSET * scales
    design = np.column_stack([np.ones(len(controls)), controls[:, used] / scales[used]])
    solver = np.linalg.pinv(design, rcond=1e-6)
    fit, leverage = solver @ deviations, (design * solver.T).sum(axis=1)
    # How far the intercept would move without each sample.
    pulls = solver[0] * (deviations - design @ fit) / np.maximum(1 - leverage, 1e-3)
    others = len(design) - 1
    mean, error = fit[0] + others * pulls.mean(), math.sqrt(others * pulls.var())
    return float(mean), error, design.shape[1] - 1


def skew_adjusted_critical_value(confidence: float, samples: int, relative_se: Any) -> Any:
    """The upper critical value t + γ (2t² + 1) / 6, with t Student's (Johnson 1978).

    A run that met fewer long excursions than its due has both a low mean and a low variance, so
    t alone falls short on the side of the rare, large values. The sample's own skewness is low in
    just those runs, so γ is taken from the relative standard error. That is a heuristic of ours.
    """
    t = critical_value(confidence, samples)
    return t + SKEWNESS_PER_ERROR * np.minimum(relative_se, 1.0) * (2 * t**2 + 1) / 6


def relative_half_width(estimate: Estimate | None) -> float:
    if estimate is None or estimate.low is None or estimate.high is None or not estimate:
        return math.inf
    return (estimate.high - estimate.low) / 2 / estimate
