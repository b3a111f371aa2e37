"""The transforms of M/G/1 with priorities, on a lattice of times, where the FFT inverts them.

A job finds work V ahead of it: a geometric sum of residual services (Beneš 1957), and what is left
of a lower job in service. Its wait is the busy period that V starts among the higher jobs. If A(z)
generates the higher work that arrives in one step, Lagrange's inversion gives that without a root:

    P(the busy period takes n steps) = [zⁿ] V(z) A(z)ⁿ (1 - z A'(z) / A(z)).

Under pre-emption the job's own service adds to V. For the wait, only the work that arrives during
that service does.
"""

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from analytic.markov.dense import Array
from analytic.markov.quadrature import quadrature
from analytic.markov.tails import survival
from analytic.response.partial_fractions import Complex
from analytic.station.general.workload import Rank, Workload
from scenarios.model.distribution import Distribution

#: A transform spans this many times the lattice. Damping by e^-DAMPING over each of those keeps
#: what lies beyond from wrapping round.
PADDING, DAMPING = 4, 6.0
FREQUENCIES_AT_ONCE = 1024


class Lattice:
    """The times 0, 1, ..., `cells` steps, up to `span`, as the jobs of one rank see them."""

    def __init__(self, rank: Rank, span: float, cells: int) -> None:
        self._rank, self._cells, self.step = rank, cells, span / cells
        self._damping = np.exp(-DAMPING * np.arange(cells + 1) / cells)

    def wait(self, service: Distribution) -> Array:
        """The probability of each time, less that of the jobs that never wait."""
        if not self._rank.interrupted:
            return self._first_wait
        masses = self._busy_period(self._all_found * self._arriving_during(service))
        masses[0] -= 1 - p_ever_waits(self._rank, service)
        return masses

    def response(self, service: Distribution) -> Array:
        """The same. Unless jobs are interrupted, it leaves out those that start at once."""
        own = self._transform(_masses(Workload(((1.0, service),)), self.step, self._cells))
        if self._rank.interrupted:
            return self._busy_period(self._all_found * own)
        return self._inverse(self._transform(self._first_wait) * own)

    @cached_property
    def _first_wait(self) -> Array:
        return self._busy_period(self._found)

    @cached_property
    def _found(self) -> Complex:
        """V(z), without its atom at zero."""
        rank = self._rank
        ahead, lower = (
            self._transform(_masses(work, self.step, self._cells, residual=True))
            for work in (Workload.of([rank.higher, rank.equal]), rank.lower)
        )
        return ((1 - rank.p_wait) * ahead + lower) / (1 - ahead)

    @property
    def _all_found(self) -> Complex:
        return self._found + (1 - self._rank.p_wait)

    @cached_property
    def _higher(self) -> tuple[Complex, Complex]:
        """log A(z), and z A'(z) / A(z)."""
        work, cells = self._rank.higher, self._cells
        rates = self.step * _masses(work, self.step, cells)
        logs = self._transform(rates) - self.step * work.rate
        return logs, self._transform(np.arange(cells + 1) * rates)

    def _busy_period(self, start: Complex) -> Array:
        if not self._rank.higher.streams:
            return self._inverse(start)
        (logs, slopes), size = self._higher, PADDING * self._cells
        log_z = -DAMPING / self._cells - 2j * np.pi * np.arange(len(logs)) / size
        weights = start * (1 - slopes) * (2 / size)
        weights[[0, -1]] /= 2
        table = sum(
            ((giant * weights[part]).conj().view(float) @ baby.view(float).T).ravel()
            for part, giant, baby in _powers(logs - log_z, self._cells)
        )
        return np.asarray(table)[: self._cells + 1]

    def _arriving_during(self, service: Distribution) -> Complex:
        """E[A(z)^S]. A service so long that this work surely passes the span is left out."""
        logs, cells = self._higher[0], self._cells
        step = 6 * DAMPING / -logs[0].real * self.step / cells
        while survival(service, np.array(step * cells / 2)) < 1e-12:
            step /= 2
        masses, values = _masses(Workload(((1.0, service),)), step, cells), []
        for _, giant, baby in _powers(logs * step / self.step, cells):
            table = np.pad(masses, (0, len(baby) ** 2 - len(masses))).reshape(len(baby), -1)
            values.append((giant * (table @ baby.view(float)).view(complex)).sum(axis=0))
        return np.concatenate(values)

    def _transform(self, masses: Array) -> Complex:
        return np.fft.rfft(masses * self._damping, PADDING * self._cells)

    def _inverse(self, values: Complex) -> Array:
        return np.fft.irfft(values)[: self._cells + 1] / self._damping


def p_ever_waits(rank: Rank, service: Distribution) -> float:
    """A job that starts at once may still be pre-empted."""
    if not rank.interrupted:
        return rank.p_wait
    rate = sum(each * float(survival(time, np.array(0.0))) for each, time in rank.higher.streams)
    hit = quadrature(service, 2001).trimmed().transform(np.array([rate]))[1][0]
    return rank.p_wait + (1 - rank.p_wait) * float(hit)


def _masses(work: Workload, step: float, cells: int, residual: bool = False) -> Array:
    """The rate of jobs of each length or, if `residual`, the share of time with so much left.

    Each length is split between the two points beside it, so as to keep the mean.
    """
    points = np.arange(cells + 2, dtype=np.float64) * step
    excess = work.excess(points, 2) / 2 if residual else work.excess(points)
    return np.diff(np.diff(excess) / step, prepend=-(work.load if residual else work.rate))


def _powers(logs: Complex, highest: int) -> Iterator[tuple[slice, Complex, Complex]]:
    """For a few x = exp(logs) at a time, the rows x^(m i) and x^j for i, j < m, with m² > highest.

    Every power is a product of one of each, so sums over all powers become matrix products.
    """
    side = math.isqrt(highest) + 1
    for first in range(0, len(logs), FREQUENCIES_AT_ONCE):
        part = slice(first, first + FREQUENCIES_AT_ONCE)
        factors = np.exp([side * logs[part], logs[part]])
        rows = np.ones((2, side, factors.shape[1]), complex)
        for power in range(1, side):
            rows[:, power] = rows[:, power - 1] * factors
        yield part, rows[0], rows[1]
