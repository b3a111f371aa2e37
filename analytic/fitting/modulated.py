"""A two-phase Markov-modulated Poisson process by maximum likelihood (Rydén 1994).

The likelihood of gaps x₁, x₂, ... is π exp(D0 x₁) D1 exp(D0 x₂) D1 ... 1.
"""

import math
from itertools import product
from typing import NamedTuple

import numpy as np

from analytic.markov.dense import Array

PARAMETERS = 4
#: The search looks at no more gaps than this.
MAX_GAPS = 50_000


class Modulated(NamedTuple):
    """Each phase's arrival rate, and its rate of changing to the other."""

    rates: Array
    switches: Array

    def log_likelihood(self, gaps: Array) -> float:
        (first, second), (away, back) = self.rates, self.switches
        # D0 has the eigenvalues `slow` and `slow - spread`.
        lead = (second + back - first - away) / 2
        spread = 2 * math.sqrt(lead**2 + away * back)
        larger = spread / 2 + abs(lead)
        own = (larger, away * back / larger)[:: 1 if lead >= 0 else -1]
        determinant = first * second + first * back + second * away
        slow = -2 * determinant / (first + away + second + back + spread)
        log = slow * gaps.sum() - len(gaps) * math.log(spread)
        blocks = []
        for block in np.array_split(gaps, len(gaps) // MAX_GAPS + 1):  # To bound the memory.
            fading, faded = np.exp(-spread * block), -np.expm1(-spread * block)
            steps = [
                [(own[0] + own[1] * fading) * first, away * faded * second],
                [back * faded * first, (own[1] + own[0] * fading) * second],
            ]
            matrix, log_scale = _scaled_product(np.array(steps))
            blocks.append(matrix)
            log += log_scale
        matrix, log_scale = _scaled_product(np.stack(blocks, axis=2))
        start = self.rates * self.switches[::-1]
        return float(log + log_scale + math.log(start @ matrix.sum(axis=1) / start.sum()))


def _scaled_product(steps: Array) -> tuple[Array, float]:
    """The product of the 2 × 2 matrices along the last axis, and the log of its scale factor."""
    log = 0.0
    while (count := steps.shape[2]) > 1:  # Neighbours are multiplied in pairs.
        left, right = steps[..., : count - 1 : 2], steps[..., 1::2]
        pairs = left[:, :1] * right[0] + left[:, 1:] * right[1]
        sizes = pairs.sum(axis=(0, 1))
        log += np.log(sizes).sum()
        steps = np.concatenate([pairs / sizes, steps[..., count - count % 2 :]], axis=2)
    return steps[..., 0], log


def fit_modulated(gaps: Array) -> Modulated:
    """The gaps are above zero. The process has their mean, and its busier phase first."""
    from scipy.optimize import minimize

    seen = gaps[:MAX_GAPS] / gaps.mean()

    def misfit(logs: Array) -> float:
        return -Modulated(*np.exp(logs).reshape(2, 2)).log_likelihood(seen) / len(seen)

    rates = [(1.3, 0.7), (2, 0.4), (5, 0.2), (20, 0.5), (1.5, 0.05)]
    starts = [np.log([*pair, rate, rate]) for pair, rate in product(rates, (0.003, 0.03, 0.3))]
    bounds, options = [(-16, 16)] * PARAMETERS, {"ftol": 1e-11, "maxiter": 100}
    searches = [
        minimize(misfit, start, method="L-BFGS-B", bounds=bounds, options=options)
        for start in sorted(starts, key=misfit)[:2]
    ]
    found = np.exp(min(searches, key=lambda search: search.fun).x).reshape(2, 2)
    found = found[:, np.argsort(-found[0])]
    mean_rate = found[0] @ found[1, ::-1] / found[1].sum()
    return Modulated(*(found / (mean_rate * gaps.mean())))
