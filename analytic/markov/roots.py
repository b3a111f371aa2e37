"""Where a function of one variable changes sign."""

import math
from bisect import bisect_left
from collections.abc import Callable

from scenarios.errors import ConvergenceError

MAX_STEPS = 2200  # Enough to bisect the whole range of floats.


def crossing(function: Callable[[float], float], low: float, high: float) -> float:
    """The root of `function` between `low` and `high`, to the last few bits.

    This is Chandrupatla's (1997) mix of bisection and inverse quadratic interpolation. SciPy has
    the like, but takes longer to import than a whole solve may.
    """
    a, b = low, high
    fa, fb = function(a), function(b)
    step = 0.5
    for _ in range(MAX_STEPS if fa * fb <= 0 else 0):
        best, least = (a, fa) if abs(fa) < abs(fb) else (b, fb)
        margin = 4e-16 * abs(best) / abs(b - a) if least and a != b else 1.0
        if margin > 0.5:
            return best
        x = a + min(max(step, margin), 1 - margin) * (b - a)
        if math.isnan(fx := function(x)):
            break
        if (fx > 0) == (fa > 0):
            c, fc = a, fa
        else:
            c, fc, b, fb = b, fb, a, fa
        a, fa = x, fx
        along, rise = (a - b) / (c - b), (fa - fb) / (fc - fb)
        step = 0.5
        if rise**2 < along and (1 - rise) ** 2 < 1 - along:
            step = fa / (fb - fa) * fc / (fb - fc)
            step += (c - a) / (b - a) * fa / (fc - fa) * fb / (fc - fb)
    raise ConvergenceError(f"No root was found from {low:g} to {high:g}. Try another method.")


def first_true(holds: Callable[[int], bool], start: int, stop: int) -> int:
    """The least n in [start, stop] at which a monotone condition holds; `stop` if none before.

    The search gallops from `start`, so its cost depends on the answer and not on `stop`.
    """
    low, stride = start, 1
    while low + stride <= stop and not holds(low + stride - 1):
        low, stride = low + stride, 2 * stride
    return low + bisect_left(range(low, min(low + stride - 1, stop)), True, key=holds)
