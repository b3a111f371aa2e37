"""The time of a job taken at random from several classes."""

from collections.abc import Sequence
from typing import Any

from numpy.typing import ArrayLike

from analytic.markov.roots import crossing
from analytic.response.distribution import TimeDistribution


class Mixture(TimeDistribution):
    def __init__(self, parts: Sequence[tuple[float, TimeDistribution]]) -> None:
        """Each part comes with its rate of jobs."""
        total = sum(rate for rate, _ in parts)
        self._parts = [(rate / total, time) for rate, time in parts]

    def sf(self, time: ArrayLike) -> Any:
        return sum(share * part.sf(time) for share, part in self._parts)

    def quantile(self, probability: float) -> float:
        def short(time: float) -> float:  # The margin settles exact ties, despite rounding.
            return float(self.sf(time)) - (1 - probability) * (1 + 1e-12)

        own = [part.quantile(probability) for _, part in self._parts]
        low, high = min(own), max(own)
        if short(low) <= 0:
            return low
        return high if short(high) >= 0 else crossing(short, low, high)

    def moment(self, order: int) -> float:
        return sum(share * part.moment(order) for share, part in self._parts)

    def __repr__(self) -> str:
        return f"Mixture(mean={self.mean():.6g})"
