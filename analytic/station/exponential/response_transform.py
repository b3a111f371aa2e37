"""The response time in a finite queue that is too long to list its positions, by Laplace transform.

From position k the transform is h_k(s) = M(s) h_(k-1)(s). The sum of these over the positions where
jobs enter is built by doubling, along with the spans of cyclic reduction, so it takes log(capacity)
steps at any load. The wait's transform is the same, with s left out of the states in service.
"""

import math
from collections.abc import Iterator
from copy import copy
from dataclasses import replace
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from analytic.markov.dense import Array
from analytic.qbd.cyclic_reduction import Span
from analytic.qbd.steady_state import SteadyState
from analytic.response.interface import Totals, failed_check
from analytic.response.inversion import Inverse
from analytic.response.partial_fractions import Complex, Term
from analytic.station.exponential.batch_phases import Unrolled
from analytic.station.exponential.batch_sizes import largest_size
from analytic.station.exponential.queue import Queue
from analytic.station.exponential.tagged_job import looks_behind
from scenarios.errors import NotApplicableError


def can_transform(queue: Queue) -> bool:
    batches = any(flow.effect == "service" and largest_size(flow) > 1 for flow in queue.flows)
    return not looks_behind(queue) and not (queue.feedback and batches)


def inversion_seconds(unrolled: Unrolled) -> float:
    """About how long a few quantiles take. The frequencies needed grow as √capacity."""
    queue, capacity = unrolled.queue, unrolled.queue.capacity or 1
    own = queue.phases + sum(each.event in ("service", "head") for each in unrolled.vanishing)
    products = 10 * math.log2(capacity) + 5 * queue.servers
    frequencies = 1500 + 20 * math.sqrt(capacity)
    return frequencies * products * (1e-7 + 2.5e-10 * own * unrolled.phases**2)


class Sums(NamedTuple):
    """Over a span's levels, the sum of v_j E M^j is low @ `by_low` + high @ `by_high`."""

    by_low: NDArray[Any]
    by_high: NDArray[Any]
    power: NDArray[Any]


class ResponseTransform:
    resolution = 1e-9
    p_positive = 1.0
    _waiting_only = False

    def __init__(self, unrolled: Unrolled, state: SteadyState, totals: Totals) -> None:
        queue, process = unrolled.queue, state.process
        front = tuple(flow for flow in queue.flows if flow.effect in ("service", "head"))
        self._front = Unrolled(replace(queue, flows=front, feedback=0.0, capacity=None))
        self._unrolled, self._capacity = unrolled, process.capacity or 0
        self._levels = np.maximum(state.pi.levels(0, process.bottom + 1), 0.0)
        self._full = state.level(self._capacity)
        self._span = _span(state, self._capacity - process.bottom)
        self._inverse = Inverse(self._transform)

        self._served = self._coefficient(0)
        self.mismatch = totals.mismatch(self._served, self._coefficient(1, killed_too=True))
        if not self.mismatch <= max(totals.tolerance, 1e-14 * self._capacity):
            raise failed_check(self.mismatch)
        self.evidence = {"error": self.mismatch}

    def moment(self, order: int) -> float:
        return math.factorial(order) * self._coefficient(order) / self._served

    def wait(self) -> Self | None:
        wait = copy(self)
        wait._waiting_only, wait._inverse = True, Inverse(wait._transform)
        atom = wait._transform(np.array([1e30 / self.moment(1)], complex))[0].real
        wait.p_positive = 1 - float(atom)
        return wait if wait.p_positive > 0 else None

    def terms(self) -> Iterator[list[Term]]:
        raise NotApplicableError(
            "There is no closed form: it would have a term for every place in the buffer. "
            "Use cdf, pdf or quantile."
        )

    def percentile_seconds(self) -> float:
        return inversion_seconds(self._unrolled)

    def at(self, time: float) -> Array:
        values = self._inverse(time)
        if self._waiting_only and time < self._earliest:
            values[1] = self._inverse(self._earliest)[1]
        return values

    @property
    def _earliest(self) -> float:
        """Nearer to zero than this, a wait's density is lost in the rounding of its atom."""
        return 1e-4 / self._served

    def _transform(self, points: Complex) -> Complex:
        pieces = np.array_split(points, 1 + len(points) * self._front.phases**2 // 50_000)
        return np.concatenate([self._summed(each[:, None, None]) / self._served for each in pieces])

    def _coefficient(self, order: int, killed_too: bool = False) -> float:
        """The rate of E[T^order] / order!. With a shift for s, the transform is its own series."""
        shift = -np.eye(order + 1, k=-1)[None]
        return float(self._summed(shift, killed_too)[0])

    def _summed(self, points: NDArray[Any], killed_too: bool = False) -> NDArray[Any]:
        """The transform, weighted by the rate of entry, at each s in a stack of small matrices."""
        front, unrolled = self._front, self._unrolled
        queue, copies = front.queue, np.eye(points.shape[1])
        real = np.arange(front.phases) < queue.phases
        home = np.kron(copies[-1], np.eye(front.phases)[unrolled.home])
        arriving = unrolled.jobs_moved("arrival", 0)[:, None] * home
        again = unrolled.queue.feedback / (1 - unrolled.queue.feedback)

        def rejoining(level: int) -> Array:
            return again * unrolled.jobs_moved("service", level)[:, None] * home

        def exits(position: int) -> Array:
            served = front.jobs_moved("service", position)
            return served + front.jobs_moved("head", position) if killed_too else served

        def from_position(position: int, onward: NDArray[Any]) -> NDArray[Any]:
            counted = real & (
                position > queue.operative[front.home] if self._waiting_only else True
            )
            local = np.kron(copies, front.process.blocks(position).local)
            return np.linalg.solve(np.kron(points, np.diag(counted)) - local, onward)

        def down(position: int) -> Array:  # The jobs ahead leave as a queue of that many does.
            return np.asarray(np.kron(copies, front.process.blocks(position - 1).down), dtype=float)

        total: Any = 0.0
        values = np.zeros((len(points), home.shape[1], 1))
        for position in range(1, len(self._levels)):
            served = np.kron(copies[0], exits(position) - exits(position - 1))[:, None]
            values = from_position(position, served + down(position) @ values)
            entering = self._levels[position - 1] @ arriving
            if position < len(self._levels) - 1:
                entering = entering + self._levels[position] @ rejoining(position)
            total = total + entering @ values

        beyond = len(self._levels)
        onward = down(beyond)
        step = from_position(beyond, np.broadcast_to(onward, (len(points), *onward.shape)))
        entry = arriving @ step + rejoining(beyond)
        sums = _sums(self._span, {id(_unit(self._span)): Sums(entry, np.zeros_like(entry), step)})
        rest = self._levels[-1] @ sums.by_low + self._full @ sums.by_high
        rest = rest + self._full @ rejoining(beyond) @ sums.power
        return np.asarray(total + (rest[:, None] @ values)[:, 0])[:, 0]


def _span(state: SteadyState, length: int) -> Span:
    lateral, up, down = state.process.regular
    span, whole = Span(1, up, down, np.zeros_like(up), np.zeros_like(up)), None
    while True:
        if length & span.length:
            whole = span if whole is None else span.joined(whole, lateral)
        if whole is not None and whole.length == length:
            return whole
        span = span.joined(span, lateral)


def _unit(span: Span) -> Span:
    return span if span.halves is None else _unit(span.halves[0])


def _sums(span: Span, known: dict[int, Sums]) -> Sums:
    if id(span) not in known:
        assert span.halves
        first, second, from_low, from_high = span.halves
        lower, upper = _sums(first, known), _sums(second, known)
        middle = lower.by_high + upper.by_low @ lower.power
        known[id(span)] = Sums(
            lower.by_low + from_low @ middle,
            from_high @ middle + upper.by_high @ lower.power,
            lower.power @ upper.power,
        )
    return known[id(span)]
