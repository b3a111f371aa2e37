"""Whether a segment of a run shows a model that has forgotten how it started."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from sim.output.estimands import Estimands
from sim.output.intervals import critical_value
from sim.output.specs import LONG_QUEUE
from sim.replication import Array, Reading, Sum

#: Consecutive windows may be this correlated, which makes each a few relaxation times long.
MAX_CORRELATION = 0.15
FALSE_ALARM = 0.05


def job_time(estimands: Estimands, sums: Array) -> Array:
    """From sums over [..., row, Sum]: the time of each row's jobs, and of those kept outside it."""
    total = sums[..., Sum.JOBS].copy()
    for row, spec in enumerate(estimands.specs):
        if spec.outside:
            total[..., row] += sums[..., row, spec.outside]
    return total


def window_means(estimands: Estimands, runs: Sequence[Sequence[Reading]]) -> Array:
    """Mean jobs between consecutive readings, as [watched row, replication, window]."""
    spans = np.diff([[reading.sums for reading in run] for run in runs], axis=1)
    means = job_time(estimands, spans) / np.maximum(spans[..., Sum.TIME], 1e-300)
    return np.asarray(means[..., estimands.watched_rows]).transpose(2, 0, 1)


def is_steady(means: Array) -> bool:
    """True if no station shows a trend, or much correlation from one window to the next."""
    lively = means.std(axis=(1, 2)) > np.minimum(1e-3 * means.mean(axis=(1, 2)), 0.05)
    means = means[lively]  # The rest hardly vary; in a periodic model, only by the windows' edges.
    stations, replications, windows = means.shape
    if not stations:
        return True

    centred = means - means.mean(axis=(1, 2), keepdims=True)
    correlation = (centred[..., 1:] * centred[..., :-1]).mean(axis=(1, 2)) / centred.var(
        axis=(1, 2)
    )
    noise = math.sqrt(2 * math.log(stations) / (replications * (windows - 1)))
    if (correlation > MAX_CORRELATION + noise).any():
        return False

    half = windows // 2
    growth = (means[..., half : 2 * half] - means[..., :half]).reshape(stations, -1)
    error = growth.std(axis=1, ddof=1) / math.sqrt(growth.shape[1])
    limit = critical_value(1 - FALSE_ALARM / stations, growth.shape[1])
    return bool((np.abs(growth.mean(axis=1)) <= limit * error).all())


def grows_steadily(means: Array, long_queues: ArrayLike = LONG_QUEUE) -> Array:
    """For each station, whether its jobs rose in proportion to time in every replication.

    The windows cover the second half of the run so far, in which such growth is a factor of 1.67.
    """
    first, last = means[..., 0], means[..., -1]
    return np.asarray((last > 1.4 * first).all(axis=1) & (first.min(axis=1) > long_queues))
