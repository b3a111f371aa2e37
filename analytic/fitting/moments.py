"""A phase-type distribution of low order with given moments.

Three moments are matched by an Erlang and an exponential in series, one of which may be skipped
(Bobbio, Horváth and Telek 2005). Where that takes too many phases, two are matched by a mixture of
two Erlangs or two exponentials (Tijms 1994), and where that does too, the mean by an Erlang.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Polynomial

from analytic.markov.phase_type import PhaseType

TOLERANCE = 1e-9


class Match(NamedTuple):
    time: PhaseType
    #: How many moments it has right.
    moments: int


def match_moments(first: float, second: float, third: float, max_phases: int) -> Match:
    """The third moment may be infinite or NaN, for one that cannot be matched."""
    wanted = np.array([1.0, second / first**2, third / first**3])
    scv = wanted[1] - 1
    min_order = math.ceil(1 / scv - TOLERANCE) if scv * max_phases >= 1 - TOLERANCE else None
    if min_order is None:
        time = PhaseType.series([float(max_phases)] * max_phases)
    else:
        time = _with_two(scv, max(min_order, 2))
        if math.isfinite(third) and _matched(time, wanted) < 3:
            orders = range(max(min_order, 2), max_phases + 1)
            found = (_with_three(wanted, n, k) for n in orders for k in {1, n - 1})
            time = next(filter(None, found), time)
    return Match(PhaseType(time.initial, time.generator / first), _matched(time, wanted))


def _matched(time: PhaseType, wanted: np.ndarray) -> int:
    vector = time.initial
    for k, moment in enumerate(wanted):
        vector = (k + 1) * np.linalg.solve(-time.generator.T, vector)
        if not math.isclose(vector.sum(), moment, rel_tol=TOLERANCE):
            return k
    return len(wanted)


def _with_two(scv: float, order: int) -> PhaseType:
    if math.isclose(scv, 1, rel_tol=TOLERANCE):
        return PhaseType.series([1.0])
    if scv > 1:
        fast = (1 + math.sqrt((scv - 1) / (scv + 1))) / 2
        return PhaseType(np.array([fast, 1 - fast]), np.diag([-2 * fast, -2 * (1 - fast)]))
    root = math.sqrt(max(order * (1 + scv) - order**2 * scv, 0.0))
    short = min(max((order * scv - root) / (1 + scv), 0.0), 1.0)
    return PhaseType.series([order - short] * order, {0: 1 - short, 1: short})


def _with_three(wanted: np.ndarray, order: int, optional: int) -> PhaseType | None:
    """`optional` stages that are taken with some probability, and then the rest, which always are.

    Taking away the cumulants of the rest leaves the moments y of the optional part, as polynomials
    in the rest's mean. An Erlang of k stages that may be skipped has (k + 1) y₁ y₃ = (k + 2) y₂².
    """
    always, rest = order - optional, Polynomial([0.0, 1.0])
    y1 = 1 - rest
    variance = wanted[1] - 1 - rest**2 / always
    skew = wanted[2] - 3 * wanted[1] + 2 - 2 * rest**3 / always**2
    y2, y3 = variance + y1**2, skew + 3 * variance * y1 + y1**3
    condition = (optional + 1) * y1 * y3 - (optional + 2) * y2**2
    for root in condition.roots():
        mean = root.real
        if slope := condition.deriv()(mean):
            mean -= condition(mean) / slope
        if not (0 < mean < 1 and y2(mean) > 0):
            continue
        rate = (optional + 1) * y1(mean) / y2(mean)
        probability = min(y1(mean) * rate / optional, 1.0)
        rates = [rate] * optional + [always / mean] * always
        time = PhaseType.series(rates, {0: probability, optional: 1 - probability})
        if _matched(time, wanted) == 3:
            return time
    return None
