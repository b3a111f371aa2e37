"""Times and batch sizes, as inputs: the first two moments of what is drawn."""

import math
from collections.abc import Callable, Iterable, Iterator
from functools import cached_property

import numpy as np

from scenarios.model.batch import Batch
from scenarios.model.distribution import Distribution
from sim.inputs.expected import Effect, Inputs
from sim.inputs.tallies import Moment

#: A mean of n draws is near enough to normal once n is this many times the squared skewness
#: (Cochran 1977).
DRAWS_PER_SQUARED_SKEWNESS = 25

Effects = Callable[[], Iterable[Effect]]


class Draws:
    """Independent draws of X. `relative[k]` is E[Xᵏ] / E[X]ᵏ, which may be infinite or NaN."""

    def __init__(self, description: str, tally: int, mean: float, relative: list[float]) -> None:
        self._description, self._tally = description, tally
        self.mean, self.relative = mean, relative
        self.exact = True

    @classmethod
    def of_time(cls, description: str, tally: int, time: Distribution) -> "Draws":
        draws = cls(description, tally, time.expectation, [*map(time.relative_moment, range(5))])
        draws.exact = time.sampler is None or time.custom.has_moments
        return draws

    @classmethod
    def of_batch(cls, description: str, tally: int, batch: Batch, weights: np.ndarray) -> "Draws":
        """`weights` are the shares of the batches that come in each phase."""
        moments = [float(np.sum(weights * batch_moment(batch, k))) for k in range(5)]
        mean = moments[1]
        return cls(description, tally, mean, [m / mean**k for k, m in enumerate(moments)])

    @cached_property
    def residual(self) -> float:
        """E[X²] / 2E[X]: what is left, on average, of a time that is under way."""
        return self.mean * self.relative[2] / 2

    def inputs(self, first: Effects, second: Effects | None = None) -> Iterator[Inputs]:
        """With what rests on the first moment and, where that matters, on the second."""
        yield self._moment(Moment.SUM, self._description, first)
        if second and not math.isnan(self.relative[2]):
            yield self._moment(Moment.SQUARES, f"rare, large {self._description}", second)

    def _moment(self, order: Moment, description: str, effects: Effects) -> Inputs:
        """The values that make up most of E[Xᵏ] are near E[Xᵏ⁺¹] / E[Xᵏ], and so that rare.

        The skewness of Xᵏ is taken from its variance, by the formula for a lognormal.
        """
        own, above, twice = np.array(self.relative)[[order, order + 1, 2 * order]]
        with np.errstate(all="ignore"):
            frequency, skewness_squared = own / (above / own) ** order, (twice / own**2) ** 3
            mean = own * np.float64(self.mean) ** order
        skewness_squared = np.nan_to_num(skewness_squared, nan=np.inf, posinf=np.inf)
        return Inputs(
            lambda _: description,
            [self._tally],
            order,
            mean,
            frequency if frequency > 0 else 1.0,
            effects,
            per_draw=True,
            exact=self.exact,
            draws_to_normality=DRAWS_PER_SQUARED_SKEWNESS * skewness_squared,
        )


def batch_moment(batch: Batch, order: int) -> np.ndarray:
    """E[Sᵏ] for k up to 4: one value, or one for each phase."""
    if batch.geometric is None:
        return np.array(sum(p * float(size) ** order for size, p in batch.sizes.items()))
    q = np.array(batch.geometric)
    eulerian = [[1], [1], [1, 1], [1, 4, 1], [1, 11, 11, 1]][order]
    return np.asarray(np.polyval(eulerian, q) / (1 - q) ** order)
