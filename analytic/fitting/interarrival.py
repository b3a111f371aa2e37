"""The times between the jobs of a source: their moments, their tail and their correlation."""

import math

import numpy as np
from numpy.typing import ArrayLike

from analytic.markov.dense import Array, fundamental_matrix, stationary
from analytic.markov.roots import crossing
from analytic.station.phase_type.arrival_state import markovian_arrivals
from scenarios.model.batch import Batch
from scenarios.model.streams import Source
from scenarios.model.values import highest


class Gaps:
    """Between the jobs of one batch, the gap is zero."""

    def __init__(self, source: Source) -> None:
        if source.rate is None:
            d0, d1 = markovian_arrivals(source)
        else:
            d0, d1 = np.zeros((1, 1)), np.array([[highest(source.rate)]])
        self._generator = d0 - np.diag((d0 + d1).sum(axis=1))
        self._times = fundamental_matrix(d0, d1.sum(axis=1))
        self._next = self._times @ d1
        self._batch = source.batch
        #: By the phase that it starts in, the probability that a gap is above zero.
        self._start = stationary(self._next) / source.batch.mean()

    def moment(self, order: int) -> float:
        times = np.linalg.matrix_power(self._times, order)
        return math.factorial(order) * float(self._start @ times.sum(axis=1))

    def sf(self, times: ArrayLike) -> Array:
        """P(gap > time), for each of the times."""
        from scipy.linalg import expm

        # SciPy's shortcut for triangular matrices cancels where two rates all but coincide.
        # Two further phases, which nothing enters, keep it from being taken.
        padded = np.pad(self._generator, (0, 2))
        padded[-2:, -2:] = self._generator[0, 0] * np.array([[1, -1], [-1, 1]])
        beyond = [self._start @ expm(padded * t)[:-2].sum(axis=1) for t in np.ravel(times)]
        return np.asarray(np.clip(beyond, 0.0, 1.0))

    def quantile(self, probability: float) -> float:
        if self._start.sum() <= 1 - probability:
            return 0.0
        high = 2 * self.moment(1) / (1 - probability)
        return crossing(lambda time: float(self.sf(time)[0]) - (1 - probability), 0.0, high)

    def autocorrelation(self, lags: int) -> Array:
        """At lags 1 to `lags`, from the chain of the phase and the position in the batch."""
        going_on = _going_on(self._batch)
        ending = np.zeros_like(going_on)
        ending[:, 0] = 1 - going_on.sum(axis=1)
        step = np.kron(going_on, np.eye(len(self._next))) + np.kron(ending, self._next)
        timed = np.kron(ending, self._times @ self._next)
        vector, products = stationary(step) @ timed, np.zeros(lags)
        for lag in range(lags):
            products[lag], vector = vector @ timed.sum(axis=1), vector @ step
        mean = self.moment(1)
        return np.asarray(((products - mean**2) / (self.moment(2) - mean**2)).round(12) + 0.0)


def _going_on(batch: Batch) -> Array:
    """The probabilities of moving from one position in a batch to the next."""
    if batch.geometric is not None:
        return np.array([[highest(batch.geometric)]])
    positions = range(1, max(batch.sizes) + 1)
    reached = np.array([sum(p for s, p in batch.sizes.items() if s >= k) for k in positions])
    return np.diag(reached[1:] / reached[:-1], 1)
