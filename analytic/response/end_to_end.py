"""The time that a job takes over several stations (Zatschler 2004, section 5.11).

Its stays are taken to be independent, so that their transforms multiply. With L(s) the diagonal
matrix of those, a journey that starts by α, moves on by P and ends by e has the transform
α (I - L(s) P)⁻¹ L(s) e, which sums over every path, loops included.
"""

from collections.abc import Mapping, Sequence
from functools import cached_property
from itertools import pairwise
from math import ceil, comb, log2
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from analytic.load.traffic import path_sums, visit_of
from analytic.markov.dense import Array, blas_threads_for
from analytic.markov.roots import crossing
from analytic.response.distribution import TimeDistribution
from analytic.response.inversion import Inverse
from analytic.response.partial_fractions import Complex
from analytic.response.transform import Transform
from scenarios.errors import ConvergenceError, UsageError, require_order, suggestion
from scenarios.model.network import Network

#: In probability. Quantiles keep a hundred times this away from 0 and 1.
ACCURACY = 1e-8
#: The most values of the transform that an inversion may ask for at once.
MAX_POINTS = 8192
#: Times this many means away from the mean, either way, count as zero and as infinite.
FARTHEST = 1e30
#: Before this share of the mean, rounding would swamp the density, which is taken as level.
EARLIEST_DENSITY = 1e-8


class Routes:
    """The ways through some stays. What `onward` and `end` leave over is lost."""

    def __init__(self, start: Array, onward: Array, end: Array) -> None:
        self.onward, self.end = onward, end
        #: From each stay, the probability of getting to the end.
        self.finishing = path_sums(onward, end)
        self.start = start / (start @ self.finishing)

    def total(self, per_stay: ArrayLike) -> float:
        """The mean sum of `per_stay` along the way, over the jobs that get to the end."""
        return float(self.start @ path_sums(self.onward, np.asarray(per_stay) * self.finishing))


class Journey(TimeDistribution):
    """The distribution of the time from the first stay to the last, over jobs that get there."""

    def __init__(self, stays: Sequence[Any], routes: Routes) -> None:
        """Each stay is a distribution with `sf`, `mean` and `moment`."""
        self._stays, self._routes = stays, routes
        self._inverse = Inverse(self._transform)

    def sf(self, time: ArrayLike) -> Any:
        """P(T > time), to within 1e-8."""
        return np.minimum(self._inverted(time, at_zero=1.0, density=False), 1.0)

    def pdf(self, time: ArrayLike) -> Any:
        times = np.asarray(time, dtype=float)
        just_after = np.where(times >= 0, np.maximum(times, EARLIEST_DENSITY * self.mean()), times)
        return self._inverted(just_after, at_zero=0.0, density=True)

    def quantile(self, probability: float) -> float:
        if not 100 * ACCURACY <= probability <= 1 - 100 * ACCURACY:
            raise UsageError(
                f"A quantile of a journey needs a probability from 0.000001 to 0.999999, not "
                f"{probability}."
            )

        def excess(time: float) -> float:
            return float(self.sf(time)) - (1 - probability)

        high = 2.0 ** ceil(log2(self.mean()))
        while excess(high) > 0:
            high *= 2
        while excess(high / 2) <= 0:
            high /= 2
        return crossing(excess, high / 2, high)

    def moment(self, order: int) -> float:
        require_order(order)
        stays = [
            np.array([stay.moment(k) for stay in self._stays]) for k in range(1, int(order) + 1)
        ]
        # The moments of the time still to go, from before each stay and from after it.
        routes = self._routes
        before, after = routes.finishing, [routes.finishing]
        for k in range(1, int(order) + 1):
            mixed = sum(comb(k, j) * stays[j - 1] * after[k - j] for j in range(1, k + 1))
            before = path_sums(routes.onward, np.asarray(mixed))
            after.append(routes.onward @ before)
        return float(routes.start @ before)

    def mean(self) -> float:
        return self._mean

    def __repr__(self) -> str:
        return f"Journey(mean={self.mean():.6g})"

    @cached_property
    def _mean(self) -> float:
        return self.moment(1)

    @cached_property
    def _transforms(self) -> list[Transform]:
        """One for each stay. A station that is visited twice has the same one both times."""
        distinct = {id(stay): stay for stay in self._stays}
        made = {key: Transform(stay.sf, stay.mean()) for key, stay in distinct.items()}
        return [made[id(stay)] for stay in self._stays]

    def _transform(self, points: Complex) -> Complex:
        if len(points) > MAX_POINTS:
            raise ConvergenceError(
                "The response time's distribution is too sharp to be found from its transform. "
                "Simulate for it, or solve without percentiles."
            )
        start, onward, end = self._routes.start, self._routes.onward, self._routes.end
        identity = np.eye(len(start))
        with blas_threads_for(len(start)):
            values = {transform: transform(points) for transform in set(self._transforms)}
            stays = np.transpose([values[transform] for transform in self._transforms])
            parts = np.array_split(stays[..., None], 1 + len(points) * onward.size // 10**6)
            finishing = [np.linalg.solve(identity - at * onward, at * end[:, None]) for at in parts]
        return np.asarray(np.concatenate(finishing)[..., 0] @ start)

    def _inverted(self, time: ArrayLike, at_zero: float, density: bool) -> Any:
        times = np.asarray(time, dtype=float)
        early, late = self.mean() / FARTHEST, self.mean() * FARTHEST
        values = np.where(times <= early, at_zero, np.where(times >= late, 0.0, np.nan))
        between = (early < times) & (times < late)
        values[between] = [max(self._inverse(t)[int(density)], 0.0) for t in times[between]]
        return values[()]


def along(network: Network, details: Mapping[str, Any], path: Sequence[str]) -> Journey:
    """The journey through these stations in turn, given what a method found out about each."""
    names = [path] if isinstance(path, str) else list(path)
    if not names:
        raise UsageError('The path is empty. List its stations in order, such as ["a", "b"].')
    for name in names:
        if name not in network.stations:
            hint = suggestion(str(name), network.stations)
            raise UsageError(f"There is no station {name}. {hint}")
        if name not in network.fed:
            raise UsageError(f"No job ever reaches {name}. Choose a path that jobs take.")
    for here, there in pairwise(names):
        onward = [key.station for key in visit_of(network, here).successors]
        if there not in onward:
            ways = f"They go to {', '.join(onward)}." if onward else "They all leave."
            raise UsageError(f"No job goes from {here} straight to {there}. {ways}")
    steps = np.eye(len(names))
    stays = [details[name].response for name in names]
    return Journey(stays, Routes(steps[0], np.eye(len(names), k=1), steps[-1]))
