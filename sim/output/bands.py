"""Confidence bands for curves of ratios, which hold where little or nothing was seen.

A rare event comes in clumps, such as the jobs of one long busy period, and a run that met too few
of them has both a low mean and a low variance. So each end of a band allows for one clump more
than was seen, as Fay and Feuer (1997) do for weighted sums of Poisson counts. With many clumps
this is Student's interval. With none it is the rule of three, counted in clumps.
"""

from typing import NamedTuple, Self

import numpy as np

from sim.output.intervals import critical_value
from sim.replication import Array

#: A point whose variance comes from fewer clumps than this cannot tell how large they are.
MIN_CLUMPS = 30
#: Samples that are closer than this, relative to their size, are tied.
ROUNDING = 1e-9


class Band(NamedTuple):
    """Ratios at successive points. They are NaN where the denominator is 0."""

    values: Array
    variances: Array
    #: How far one more clump could lower each ratio, and raise it.
    fall: Array
    rise: Array
    #: The independent samples that contribute to each point.
    samples: Array
    ceiling: float

    @classmethod
    def of(cls, top: Array, bottom: Array, unit: Array | float, *, is_share: bool) -> Self:
        """Σtop / Σbottom, from arrays over [sample, point].

        `unit` is what one unseen event would add to `top`. It counts as far as the samples tie.
        """
        bottom, ceiling = np.broadcast_to(bottom, top.shape), 1.0 if is_share else np.inf
        total, samples = bottom.sum(axis=0), np.count_nonzero(bottom > 0, axis=0)
        values = np.clip(_divided(top.sum(axis=0), total), 0.0, ceiling)
        residuals = top - values * bottom
        residuals[np.abs(residuals) <= ROUNDING * np.abs(top)] = 0.0
        squares = residuals * residuals
        scatter = squares.sum(axis=0) * samples / np.maximum(samples - 1, 1)
        # In a Poisson sum of clumps, each cumulant over the one before gives their size.
        skew = _divided((squares * residuals).sum(axis=0), scatter)
        unseen = unit * _share_tied(top, bottom) if np.any(unit) else 0.0

        def clump(signed_skew: Array, behind: Array, ahead: Array) -> Array:
            """Its effect on a ratio that has come `behind` from one limit, towards the other."""
            seen = np.maximum(_divided(_divided(scatter, total), behind), signed_skew)
            size = _borrowed(np.maximum(seen, unseen), scatter)
            return np.asarray(np.minimum(_divided(size, total), ahead / np.maximum(samples, 1)))

        fall, rise = clump(-skew, ceiling - values, values), clump(skew, values, ceiling - values)
        variances = _divided(_divided(scatter, total), total)
        return cls(np.where(total > 0, values, np.nan), variances, fall, rise, samples, ceiling)

    def ends(self, confidence: float) -> tuple[Array, Array]:
        """Each point's own interval, from the Cornish-Fisher expansion of a gamma distribution."""
        counts, inverse = np.unique(np.maximum(self.samples, 2), return_inverse=True)
        t = np.array([critical_value(confidence, int(count)) for count in counts])[inverse]
        below, above = (
            t * np.sqrt(self.variances + clump**2) + clump * (t**2 + 2) / 3
            for clump in (self.fall, self.rise)
        )
        return np.maximum(self.values - below, 0.0), np.minimum(self.values + above, self.ceiling)


def _borrowed(sizes: Array, scatter: Array) -> Array:
    """In a stretch of points with few clumps, none is taken as smaller than their average.

    The point on either side joins the average, which is weighted by the clumps seen.
    """
    counts = np.minimum(_divided(scatter, sizes**2), MIN_CLUMPS)
    stretches = np.flatnonzero(np.diff(counts < MIN_CLUMPS, prepend=False, append=False))
    least = np.zeros(len(sizes))
    for start, stop in stretches.reshape(-1, 2):
        near = slice(max(start - 1, 0), stop + 1)
        if counts[near].any():
            least[start:stop] = np.average(sizes[near], weights=counts[near])
    return np.maximum(sizes, least)


def _share_tied(top: Array, bottom: Array) -> Array:
    """Of the samples that have a ratio, the share that have the median one."""
    counted = bottom > 0
    ratios, counts = np.where(counted, _divided(top, bottom), np.inf), counted.sum(axis=0)
    median = np.take_along_axis(np.sort(ratios, axis=0), counts[None] // 2, axis=0)
    tied = counted & np.isclose(ratios, median, rtol=ROUNDING, atol=0.0)
    return _divided(tied.sum(axis=0), counts)


def _divided(top: Array, bottom: Array) -> Array:
    """0 where `bottom` is."""
    return np.asarray(np.divide(top, bottom, out=np.zeros(np.shape(top)), where=bottom > 0))
