"""A phase-type distribution with the mean and variance of a time, and nearly its Laplace transform.

Three moments say little about the short times, on which a queue depends as much as on the long
ones: G/M/1 is solved by the transform at one point, whatever the moments are. The fit is a row of
phases that can be entered at any of them, which is as general as any without loops (Cumani 1982).
For given rates the best entry probabilities solve a non-negative least-squares problem, so only
the rates are searched for.
"""

import math
from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from analytic.fitting.moments import match_moments
from analytic.markov.dense import Array
from analytic.markov.phase_type import PhaseType
from analytic.markov.quadrature import has_quadrature, quadrature
from scenarios.model.distribution import Distribution

#: The s at which transforms are compared, for a time of mean 1.
POINTS = np.geomspace(0.03, 12, 16)
QUADRATURE_POINTS = 1201
#: The weight of an error in the total probability, the mean or the second moment, and its limit.
MOMENT_WEIGHT, MOMENT_TOLERANCE = 1e2, 1e-4
#: For a mean of 1. Faster phases would make the chain stiff.
MAX_RATE = 100.0
#: The rates that are tried for a further phase, and how many of the best are then improved.
FURTHER_RATES, SEARCHES = np.geomspace(0.05, 30, 9), 2
MAX_ITERATIONS = 20


class Fit(NamedTuple):
    time: PhaseType
    #: The largest relative error in the transform, as `Shape.errors` has it.
    misfit: float


class Shape(NamedTuple):
    """A time that is scaled to a mean of 1."""

    second: float
    third: float
    #: At the POINTS.
    transform: tuple[float, ...]

    def errors(self, transform: Array) -> Array:
        """Absolute where s is large, and relative in the second moment where s is small."""
        curvature = self.transform + POINTS - 1
        return np.asarray((transform - self.transform) * (1 + 1 / curvature))


def shape_of(time: Distribution) -> Shape | None:
    """None for a function that only draws times."""
    if not has_quadrature(time):
        return None
    rule = quadrature(time, QUADRATURE_POINTS)
    transform, _ = rule.transform(POINTS / time.expectation)
    return Shape(time.relative_moment(2), time.relative_moment(3), tuple(transform.tolist()))


@lru_cache(maxsize=1024)
def match_transform(shape: Shape, order: int, tolerance: float) -> Fit:
    """Of mean 1, with at most `order` phases. A fit of moments is kept if it is within `tolerance`.

    A time that is steadier than so many phases can be gets the Erlang distribution.
    """
    found = [_judged(shape, match_moments(1.0, shape.second, shape.third, order).time)]
    fewest = max(math.ceil(1 / max(shape.second - 1, 1e-9) - 1e-9), 2)
    if order > fewest:
        found.append(match_transform(shape, order - 1, tolerance))
        if min(fit.misfit for fit in found) > tolerance:
            found += _searched(shape, _starts(found[-1].time, order))
    return min(found, key=lambda fit: fit.misfit)


def _judged(shape: Shape, time: PhaseType) -> Fit:
    matrices = POINTS[:, None, None] * np.eye(time.order) - time.generator
    transform = np.linalg.inv(matrices) @ time.ends @ time.initial
    return Fit(time, float(abs(shape.errors(transform)).max()))


def _starts(smaller: PhaseType, order: int) -> list[Array]:
    """The rates of a smaller fit with more beside them, and rates that are spread evenly."""
    rates = -smaller.generator.diagonal()
    more = 1.2 ** np.arange(order - len(rates))
    return [
        *(np.append(rates, further * more) for further in FURTHER_RATES),
        *(np.geomspace(rates.min() * low, high, order) for low in (0.5, 1) for high in (4, 15)),
    ]


def _searched(shape: Shape, starts: list[Array]) -> Iterator[Fit]:
    """The unknowns are the logarithms of what each phase's mean has above 1 / MAX_RATE."""
    from scipy.optimize import leastsq, nnls

    wanted = np.append(np.zeros(len(POINTS)), [MOMENT_WEIGHT] * 3)

    def rates_at(logs: Array) -> Array:
        return np.sort(1 / (1 / MAX_RATE + np.exp(logs.clip(max=20))))

    def entries(logs: Array) -> tuple[Array, Array]:
        """The best probabilities, and the errors that they leave."""
        rates = rates_at(logs)[::-1, None]
        means = np.cumsum(1 / rates)
        seconds = (np.cumsum(1 / rates**2) + means**2) / shape.second
        errors = shape.errors(np.asarray(rates / (rates + POINTS)).cumprod(axis=0))
        system = np.vstack([errors.T, MOMENT_WEIGHT * np.array([means**0, means, seconds])])
        probabilities = nnls(system, wanted, maxiter=100 * len(rates))[0]
        return probabilities[::-1], system @ probabilities - wanted

    def errors(logs: Array) -> Array:
        return np.append(entries(logs)[1], 0 * logs)  # MINPACK wants as many as the unknowns.

    # Equal rates would move as one, so they are set slightly apart.
    firsts = [np.log((1 / r - 1 / MAX_RATE).clip(1e-2)) + np.arange(len(r)) / 100 for r in starts]
    for start in sorted(firsts, key=lambda logs: float(np.linalg.norm(errors(logs))))[:SEARCHES]:
        calls = MAX_ITERATIONS * (len(start) + 1)
        logs, *_ = leastsq(
            errors, start, full_output=True, ftol=1e-2, maxfev=calls, factor=0.3, diag=start**0
        )
        initial, left = entries(logs)
        if abs(left[-3:]).max() <= MOMENT_WEIGHT * MOMENT_TOLERANCE:
            first = int(np.flatnonzero(initial)[0])
            rates, initial = rates_at(logs)[first:], initial[first:] / initial.sum()
            rates *= initial.cumsum() @ (1 / rates)
            yield _judged(shape, PhaseType.series(rates.tolist(), dict(enumerate(initial))))
