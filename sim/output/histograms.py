"""Simulated distributions, with confidence bands."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from scenarios.errors import require_probability
from scenarios.results.table import Estimate
from sim.output.bands import Band
from sim.replication import Array

#: Beyond the largest value seen, a tail is taken to fall at most this much more slowly than before,
SLOPE_MARGIN = 2.0
#: until it is this many times rarer than one clump. Further out, a quantile has no upper bound.
MAX_EXTRAPOLATION = 100.0


@dataclass(frozen=True, repr=False)
class Histogram:
    """Bin i runs from `edges[i]` up to `edges[i + 1]`. `weights` has a row for each sample."""

    edges: Array
    weights: Array
    confidence: float
    #: A share that is unaccounted for, and may lie wholly below a quantile or wholly above it.
    doubt: float = 0.0
    _bands: dict[float, tuple[Array, Array]] = field(default_factory=dict, init=False)

    @classmethod
    def trimmed(cls, edges: Array, weights: Array, confidence: float, doubt: float = 0.0) -> Any:
        """Without the empty bins at either end; None if all are empty."""
        used = np.flatnonzero(weights.any(axis=0))
        if not len(used):
            return None
        start, stop = used[0], used[-1] + 1
        return cls(edges[start : stop + 1], weights[:, start:stop].copy(), confidence, doubt)

    def cdf(self, x: ArrayLike) -> Any:
        return 1 - self.sf(x)

    def sf(self, x: ArrayLike) -> Any:
        """P(X > x)."""
        return np.interp(self._position(x), self._finite_edges, self._beyond.values)

    def sf_band(self, x: ArrayLike, confidence: float | None = None) -> tuple[Any, Any]:
        """The ends of a confidence interval for P(X > x), at each x taken on its own."""
        position, edges = self._position(x), self._finite_edges
        low, high = self._ends(confidence)
        # Where a bin may hold an atom, its weight may lie on either side of x.
        bins = np.clip(edges.searchsorted(position, side="right") - 1, 0, len(edges) - 2)
        doubt = np.where((edges[0] <= position) & (position < edges[-1]), self._lumpiness[bins], 0)
        low = (1 - doubt) * np.interp(position, edges, low) + doubt * low[bins + 1]
        high = (1 - doubt) * np.interp(position, edges, high) + doubt * high[bins]
        return np.where(np.less(x, 0), 1.0, low)[()], high

    def quantile(self, probability: float, confidence: float | None = None) -> Estimate | None:
        """With Woodruff's interval: the band around the distribution function, read sideways."""
        require_probability(probability)
        tail, beyond = 1 - probability, self._beyond.values
        value = self._inverse(beyond, tail)
        if not np.isfinite(value):
            return None
        if len(self.weights) < 2:
            return Estimate(value)
        least, most = self._ends(confidence)
        above, below = tail + self.doubt, tail - min(self.doubt, tail / 2)
        low = self._inverse(least, above) if least[0] > above else 0.0
        seen = most[-1] < below
        high = self._inverse(most, below) if seen else self._extrapolated(most[-1], below)
        # An end may fall in the bin of an atom, such as a fixed service time, and the value not.
        own, below_it, above_it = (
            self._blur(int(np.clip(np.searchsorted(-curve, -at) - 1, 0, len(self.edges) - 2)))
            for curve, at in ((beyond, tail), (least, above), (most, below))
        )
        low, high = min(low, value) - max(own, below_it), max(high, value) + max(own, above_it)
        return Estimate(value, max(low, 0.0), high)

    def __repr__(self) -> str:
        return f"{type(self).__name__}(from {self.edges[0]:.4g} to {self.edges[-1]:.4g})"

    @cached_property
    def _finite_edges(self) -> Array:
        return np.minimum(self.edges, 1e300)

    @cached_property
    def _beyond(self) -> Band:
        """The share at or beyond each edge."""
        beyond = np.pad(self.weights[:, ::-1].cumsum(axis=1)[:, ::-1], ((0, 0), (0, 1)))
        unit = self._clump() if len(self.edges) == 2 else 0.0
        return Band.of(beyond, beyond[:, :1], unit, is_share=True)

    def _clump(self) -> float:
        """A single bin shows no clump, so a whole sample stands for one."""
        return float(self.weights.sum() / len(self.weights))

    def _ends(self, confidence: float | None) -> tuple[Array, Array]:
        """The band at each edge. Like the truth, neither end ever rises."""
        if self._beyond.samples[0] < 2:
            return np.zeros(len(self.edges)), np.ones(len(self.edges))
        if (level := confidence or self.confidence) not in self._bands:
            low, high = self._beyond.ends(level)
            self._bands.clear()
            self._bands[level] = np.minimum.accumulate(low), np.maximum.accumulate(high[::-1])[::-1]
        return self._bands[level]

    @cached_property
    def _density(self) -> Array:
        """It leaves out an atom, whose bin has no width."""
        shares, widths = self.weights.sum(axis=0) / self.weights.sum(), np.diff(self.edges)
        return np.asarray(np.divide(shares, widths, np.zeros(len(shares)), where=widths > 0))

    @cached_property
    def _lumpiness(self) -> Array:
        """How unevenly each bin may be filled, from 0 to 1, judged by its neighbours."""
        steps = np.abs(np.diff(self._density, prepend=0, append=0))
        largest = np.maximum(steps[:-1], steps[1:])
        smooth = largest < self._density
        return np.asarray(np.divide(largest, self._density, np.ones(len(smooth)), where=smooth))

    def _position(self, x: ArrayLike) -> Array:
        return np.asarray(x, dtype=float)

    def _inverse(self, beyond: Array, tail: float) -> float:
        """Where a curve that is given at the edges falls to `tail`."""
        after = int(np.clip(np.searchsorted(-beyond, -tail), 1, len(beyond) - 1))
        share = (beyond[after - 1] - tail) / (beyond[after - 1] - beyond[after])
        return float(self.edges[after - 1] + (self.edges[after] - self.edges[after - 1]) * share)

    def _extrapolated(self, unseen: float, tail: float) -> float:
        """An upper end for a quantile, where a share `unseen` may lie beyond the largest value."""
        if tail < self._beyond.rise[-1] / MAX_EXTRAPOLATION:
            return math.inf
        beyond, halfway = self._beyond.values, math.sqrt(unseen) / 2
        largest = self._inverse(beyond, 0.0)
        slope = (largest - self._inverse(beyond, halfway)) / -math.log(halfway)
        return largest + SLOPE_MARGIN * slope * math.log(unseen / tail)

    def _blur(self, index: int) -> float:
        """How far spreading a bin evenly may move a point in it."""
        return float((self.edges[index + 1] - self.edges[index]) * self._lumpiness[index])


class TimeHistogram(Histogram):
    """The distribution of a time."""

    def pdf(self, time: ArrayLike) -> Any:
        return np.pad(self._density, 1)[np.searchsorted(self.edges, time, side="right")]


@dataclass(frozen=True, repr=False)
class WaitHistogram(TimeHistogram):
    """The distribution of a wait. Its first bin is the atom at zero."""

    #: The independent stretches of the run, and the longest response in it.
    stretches: float = 1.0
    longest: float = math.inf

    @classmethod
    def beside(cls, responses: TimeHistogram, edges: Array, waits: Array, stretches: float) -> Self:
        """`waits` has those above zero, of the jobs whose `responses` are given."""
        atom = np.maximum(responses.weights.sum(axis=1) - waits.sum(axis=1), 0.0)
        bounds, weights = np.zeros(2), atom[:, None]
        if len(used := np.flatnonzero(waits.any(axis=0))):
            start, stop = max(used[0] - 1, 0), used[-1] + 1  # The first bin is stretched to zero.
            bounds = np.append(bounds, edges[start + 1 : stop + 1])
            weights = np.hstack([weights, waits[:, start:stop]])
        longest = float(responses.edges[-1])
        return cls(bounds, weights, responses.confidence, responses.doubt, stretches, longest)

    def _clump(self) -> float:
        return float(self.weights.sum() / max(self.stretches, len(self.weights)))

    def _extrapolated(self, unseen: float, tail: float) -> float:
        """Where no job has waited, the responses give the only scale."""
        high = super()._extrapolated(unseen, tail)
        return high if len(self.edges) > 2 else max(high, self.longest)


class JobsHistogram(Histogram):
    """The distribution of a number of jobs. Small numbers have a bin each."""

    def pmf(self, jobs: ArrayLike) -> Any:
        return np.pad(self._density, 1)[np.searchsorted(self.edges, jobs, side="right")]

    def _position(self, x: ArrayLike) -> Array:
        return np.asarray(np.floor(np.asarray(x, dtype=float)) + 1)

    @cached_property
    def _lumpiness(self) -> Array:
        return np.where(np.diff(self.edges) > 1, super()._lumpiness, 0.0)

    def _inverse(self, beyond: Array, tail: float) -> float:
        return float(max(np.ceil(super()._inverse(beyond, tail)) - 1, self.edges[0]))

    def _blur(self, index: int) -> float:
        return float(np.ceil(super()._blur(index)))
