"""The wait or the response time of one class in M/G/1, on lattices that suit each time."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from analytic.markov.dense import Array, blas_threads_for
from analytic.markov.roots import crossing
from analytic.markov.tails import survival
from analytic.response.distribution import TimeDistribution
from analytic.station.general.lattice import Lattice, p_ever_waits
from analytic.station.general.workload import Rank, Workload
from scenarios.errors import ConvergenceError, require_order, require_probability
from scenarios.model.distribution import Distribution

#: Behind higher jobs the cost grows as the square of the cells, so there are only as many as give
#: a typical service STEPS_PER_SERVICE of them.
MIN_CELLS, MAX_CELLS, STEPS_PER_SERVICE = 2**11, 2**14, 64
#: A quantile is refused if halving the grid moves it by more than this share, or if it leaves less
#: beyond it than the transform's rounding lets be seen.
MAX_GRID_ERROR, MIN_TAIL_PROBABILITY = 1e-3, 1e-12


class Lattices:
    """Those of one rank, whose spans are powers of 4 times its mean service."""

    def __init__(self, rank: Rank) -> None:
        self.rank, self._unit = rank, rank.equal.load / rank.equal.rate
        ahead = Workload.of([rank.higher, rank.equal])
        self.shortest = ahead.shortest_mean / 16
        self._typical = math.sqrt(ahead.moment(2) / ahead.rate)
        self._known: dict[tuple[float, bool], Lattice] = {}

    def span_for(self, times: Any) -> Any:
        return self._unit * 4 ** np.ceil(np.log2(np.fmax(times, self.shortest) / self._unit) / 2)

    def lattice(self, span: float, coarse: bool) -> Lattice:
        if (span, coarse) not in self._known:
            cells = MAX_CELLS
            if self.rank.higher.streams:
                wanted = min(max(STEPS_PER_SERVICE * span / self._typical, MIN_CELLS), MAX_CELLS)
                cells = 2 ** math.ceil(math.log2(wanted))
            self._known[span, coarse] = Lattice(self.rank, span, cells // 2 if coarse else cells)
        return self._known[span, coarse]


class LatticeTime(TimeDistribution):
    """The response time if `with_service`, and else the wait."""

    def __init__(self, lattices: Lattices, service: Distribution, with_service: bool) -> None:
        rank = lattices.rank
        self._lattices, self._service, self._with_service = lattices, service, with_service
        #: The shares of jobs whose time is their service alone, and whose time is on the lattice.
        self._prompt = 1 - rank.p_wait if with_service and not rank.interrupted else 0.0
        self._delayed = 1 - self._prompt if with_service else p_ever_waits(rank, service)
        self._latest = 1e12 * (self.mean() + service.expectation)
        self._tables: dict[tuple[float, bool], tuple[Array, Array]] = {}
        #: The largest share by which halving the grid has moved a quantile so far.
        self.grid_error = 0.0

    def sf(self, time: ArrayLike) -> Any:
        return self._beyond(time, coarse=False)

    def quantile(self, probability: float) -> float:
        require_probability(probability)
        if 1 - probability >= MIN_TAIL_PROBABILITY:
            fine, coarse = (self._quantile(probability, coarse) for coarse in (False, True))
            if abs(coarse - fine) <= MAX_GRID_ERROR * fine:
                self.grid_error = max(self.grid_error, abs(coarse / fine - 1) if fine else 0.0)
                return fine
        raise ConvergenceError(
            f"The grid is too coarse for the quantile at {probability}. Ask for one nearer the "
            "middle."
        )

    def moment(self, order: int) -> float:
        require_order(order)
        return _moment(self._lattices.rank, self._service, int(order), self._with_service)

    def __repr__(self) -> str:
        return f"LatticeTime(mean={self.mean():.6g})"

    def _quantile(self, probability: float, coarse: bool) -> float:
        def short(time: float) -> float:
            return float(self._beyond(time, coarse)) - (1 - probability)

        if short(0.0) <= 0:
            return 0.0
        high = float(self._lattices.span_for(self.mean() / (self._prompt + self._delayed)))
        while short(high) > 0 and high < self._latest:
            high *= 4
        low = high / 4
        while short(low) <= 0:
            low, high = low / 4 if low > self._lattices.shortest else 0.0, low
        return crossing(short, low, high)

    def _beyond(self, time: ArrayLike, coarse: bool) -> Any:
        given = np.asarray(time, dtype=float)
        times = given.clip(0, self._latest)
        spans, done = self._lattices.span_for(times), np.where(np.isnan(times), np.nan, 0.0)
        for span in np.unique(spans[times > 0]).tolist():
            done = np.where(spans == span, np.interp(times, *self._table(span, coarse)), done)
        beyond = self._prompt * survival(self._service, times) + self._delayed - done
        return np.where(given < 0, 1.0, beyond.clip(0.0, 1.0))[()]

    def _table(self, span: float, coarse: bool) -> tuple[Array, Array]:
        """Times up to `span`, and at each the probability on the lattice up to then."""
        if (span, coarse) not in self._tables:
            lattice = self._lattices.lattice(span, coarse)
            with blas_threads_for(0):
                masses = (lattice.response if self._with_service else lattice.wait)(self._service)
            times = np.maximum(np.arange(len(masses) + 1) - 0.5, 0.0) * lattice.step
            self._tables[span, coarse] = times, np.append(0.0, masses.cumsum())
        return self._tables[span, coarse]


def _moment(rank: Rank, service: Distribution, order: int, with_service: bool) -> float:
    """From the power series in u of E[exp(uT)], which may have an infinite coefficient.

    A busy period turns u into σ = u + Σ λ (E[exp(σS)] - 1), summed over the higher jobs.
    """

    def series(work: Workload, shift: int = 0) -> Array:
        powers = range(shift, order + shift + 1)
        return np.array([work.moment(k) / math.factorial(k) for k in powers], dtype=float)

    def times(first: Array, second: Array) -> Array:
        return np.convolve(first, second)[: order + 1]

    def composed(outer: Array, inner: Array) -> Array:
        total = np.zeros(order + 1)
        for coefficient in outer[::-1]:
            total = times(total, inner)
            total[0] += coefficient
        return total

    ahead, found = series(Workload.of([rank.higher, rank.equal]), 1), series(rank.lower, 1)
    if np.isinf(ahead + found).any():
        return math.inf
    found[0] += 1 - rank.p_wait
    for k in range(order + 1):  # This divides by 1 - ahead.
        found[k] = (found[k] + found[:k] @ ahead[k:0:-1]) / (1 - ahead[0])

    higher, u = series(rank.higher), np.eye(order + 2)[1, :-1]
    higher[:2], stretched = 0.0, u
    for _ in range(order):
        stretched = (u + composed(higher, stretched)) / (1 - rank.higher.load)
    in_service = (u if with_service else 0 * u) + (stretched - u if rank.preemptive else 0.0)
    own = composed(series(Workload(((1.0, service),))), in_service)
    return math.factorial(order) * float(times(composed(found, stretched), own)[order])
