"""The closed jobs of a product-form network, by convolution (Buzen 1973).

Stations hold k_1, k_2, ... jobs, each a vector by chain, with a probability proportional to

    Π_i f_i(|k_i|) Multinomial(k_i; p_i),

where p_i is each chain's share of the demand at station i. A station's distribution is its own
factor times the convolution of all the others. Nothing is ever subtracted, which is where mean
value analysis loses its digits at load-dependent stations. The demands are scaled so that, taken as
independent distributions, the factors hold about the population. So nothing overflows either.
"""

import math
from collections.abc import Iterator, Sequence
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from analytic.markov.dense import Array
from analytic.markov.roots import crossing

#: The product of two smaller numbers would underflow, which is slow.
NEGLIGIBLE = 1e-150
MAX_SCALING_STEPS = 30


class Factor(NamedTuple):
    """One station, as the closed jobs find it.

    Attributes:
        demands: The service time there for each chain, per unit of its flow.
        steps: log(f(n) / f(n - 1)) at a demand of 1, for n from 1 to the whole population.
        constant_from: The n from which those are all the same. None stands for infinite servers,
            where f is a Poisson distribution.
        copies: How many such stations there are.
    """

    demands: Array
    steps: Array
    constant_from: int | None
    copies: int = 1


class Marginal(NamedTuple):
    """The distribution of the closed jobs at one station.

    Attributes:
        total: P(n jobs of all chains).
        by_chain: For each chain, the mean number of its jobs over the times with n in all.
        own: For each chain, P(k jobs of that chain).
    """

    total: Array
    by_chain: Array
    own: list[Array]


def marginals(populations: Array, factors: Sequence[Factor]) -> list[Marginal]:
    lattice, scale = _Lattice(populations), np.exp(_log_scale(populations, factors))
    scaled = [factor._replace(demands=factor.demands * scale) for factor in factors]

    def each_left_out(others: Array, group: Sequence[Factor]) -> Iterator[Marginal]:
        if len(group) == 1:
            alike = group[0]._replace(copies=group[0].copies - 1)
            yield lattice.marginal(group[0], lattice.with_all(others, [alike]))
            return
        first, second = group[: len(group) // 2], group[len(group) // 2 :]
        yield from each_left_out(lattice.with_all(others, second), first)
        yield from each_left_out(lattice.with_all(others, first), second)

    return list(each_left_out(np.eye(1, lattice.size).reshape(lattice.shape), scaled))


def operations(populations: Sequence[int], stations: Sequence[tuple[int | None, int]]) -> float:
    """About how many multiplications that takes, given each `constant_from` and `copies`."""
    points, jobs = math.prod(float(n + 1) for n in populations), sum(populations)
    depth = math.log2(len(stations) or 1) + 1
    total = 0.0
    for constant_from, copies in stations:
        if len(populations) == 1 or constant_from is None:
            each = jobs / 10  # BLAS does these.
        else:
            each = len(populations) * (min(constant_from, jobs) + 5)
        total += points * (each * depth * copies + 20 * len(populations))
    return total


class _Lattice:
    """The population vectors from 0 to N. An array over them has an axis for each chain."""

    def __init__(self, populations: Array) -> None:
        self.shape = tuple(int(n) + 1 for n in populations)
        self.size, self._jobs = math.prod(self.shape), int(populations.sum())
        self._counts = np.ogrid[tuple(slice(n) for n in self.shape)]
        self._level: Any = sum(self._counts)
        self._log_factorials = np.array([math.lgamma(n + 1) for n in range(self._jobs + 1)])

    def with_all(self, weights: Array, factors: Sequence[Factor]) -> Array:
        for factor in factors:
            for _ in range(factor.copies):
                weights = _flushed(self._convolved(weights, factor))
                weights /= weights.max() or 1.0
        return weights

    def marginal(self, factor: Factor, others: Array) -> Marginal:
        shares, axes = factor.demands / factor.demands.sum(), range(len(self.shape))
        logs = self._log_factorials[self._level]
        for k, share in zip(self._counts, shares, strict=True):
            logs = logs + (k * (math.log(share) if share else -1e4) - self._log_factorials[k])
        logs += _log_weights(factor.steps, factor.demands.sum())[self._level]
        joint = np.where(logs > -700, np.exp(np.maximum(logs, -700)), 0.0) * np.flip(others)
        joint /= joint.sum() or math.nan
        by_level = partial(np.bincount, self._level.ravel())
        return Marginal(
            by_level(joint.ravel()).astype(float),
            np.array([by_level((joint * k).ravel()) for k in self._counts]),
            [joint.sum(axis=tuple(other for other in axes if other != axis)) for axis in axes],
        )

    def _convolved(self, weights: Array, factor: Factor) -> Array:
        demand = factor.demands.sum()
        own = np.exp(np.maximum(_log_weights(factor.steps, demand), -700))
        if len(self.shape) == 1:
            both = np.convolve(np.trim_zeros(weights, "b"), np.trim_zeros(_flushed(own), "b"))
            return np.pad(both[: self.size], (0, max(self.size - len(both), 0)))
        if factor.constant_from is None:  # The chains are independent there.
            for axis in np.flatnonzero(factor.demands):
                k = np.arange(self.shape[axis])
                own = np.exp(_log_weights(factor.steps[: k[-1]], factor.demands[axis]))
                toeplitz = np.tril(_flushed(own)[k[:, None] - k])
                weights = np.moveaxis(np.tensordot(toeplitz, weights, (1, axis)), 0, axis)
                weights = _flushed(weights)
            return np.ascontiguousarray(weights)

        # Horner's rule for Σ f(n) Sⁿ, where S adds one job of a chain drawn from the shares.
        shares, last = factor.demands / demand, factor.constant_from
        if last < self._jobs and own[last] > 1e-250:
            ratio = demand * math.exp(factor.steps[-1])
            total = own[last] * self._geometric_sum(weights, ratio * shares)
        else:
            last = int(np.flatnonzero(own > NEGLIGIBLE)[-1])
            total = own[last] * weights
        for n in reversed(range(last)):
            shifted, total = total, own[n] * weights
            for axis in np.flatnonzero(shares):
                np.moveaxis(total, axis, 0)[1:] += shares[axis] * np.moveaxis(shifted, axis, 0)[:-1]
        return np.asarray(total)

    def _geometric_sum(self, weights: Array, ratios: Array) -> Array:
        """H(k) = weights(k) + Σ_r ratios_r H(k - e_r), for one total population after another."""
        total = np.append(weights, 0.0)
        for points, before in self._levels:
            total[points] += ratios @ total[before]
        return total[:-1].reshape(self.shape)

    @cached_property
    def _levels(self) -> list[tuple[Any, Any]]:
        """The points with each total, and for each chain those with one job fewer, or -1."""
        level = self._level.ravel()
        points = np.argsort(level.astype(np.min_scalar_type(self._jobs)), kind="stable")
        before = np.full((len(self.shape), *self.shape), -1)
        for axis, each in enumerate(before):
            numbers = np.arange(self.size).reshape(self.shape)
            np.moveaxis(each, axis, 0)[1:] = np.moveaxis(numbers, axis, 0)[:-1]
        flat, ends = before.reshape(len(self.shape), -1), np.bincount(level).cumsum()[:-1]
        return [(each, flat[:, each]) for each in np.split(points, ends)[1:]]


def _flushed(weights: Array) -> Array:
    return np.where(weights < NEGLIGIBLE, 0.0, weights)


def _log_weights(steps: Array, demand: Any) -> Array:
    """log f, with its largest value at 0. Each row of `steps` has its own demand."""
    logs = (steps + np.log(demand)[..., None]).cumsum(axis=-1)
    logs = np.concatenate([np.zeros((*logs.shape[:-1], 1)), logs], axis=-1)
    return np.asarray(logs - logs.max(axis=-1, keepdims=True))


def _log_scale(populations: Array, factors: Sequence[Factor]) -> Array:
    """For each chain. Newton's method, with exact line searches, minimises a convex function.

    It aims a little below the population, so that no factor has to grow steeply to its last term.
    """
    demands, steps = np.array([f.demands for f in factors]), np.array([f.steps for f in factors])
    copies, levels = np.array([f.copies for f in factors]), np.arange(populations.sum() + 1)
    target = populations * (1 - 0.5 / math.sqrt(levels[-1]))

    def moments(log_scale: Array) -> tuple[Array, Array, Array]:
        scaled = demands * np.exp(log_scale)
        weights = np.exp(np.maximum(_log_weights(steps, scaled.sum(axis=1)), -700))
        mean, square = (weights @ levels**k / weights.sum(axis=1) for k in (1.0, 2.0))
        spread = np.maximum(square - mean**2, 1e-9 * mean) - mean
        return scaled / scaled.sum(axis=1, keepdims=True), copies * mean, copies * spread

    def missing(start: Array, direction: Array, step: float) -> float:
        shares, mean, _ = moments(start + step * direction)
        return float(direction @ (target - mean @ shares))

    log_scale = np.log(populations / levels[-1] / (np.exp(steps[:, 0]) @ demands)) - 1
    for _ in range(MAX_SCALING_STEPS):
        shares, mean, spread = moments(log_scale)
        gap = target - mean @ shares
        if (np.abs(gap) < 0.2 * np.sqrt(populations)).all():
            break
        hessian = np.diag(mean @ shares) + (shares.T * spread) @ shares
        direction = np.asarray(np.linalg.solve(hessian, gap), float)
        direction /= np.abs(direction).max()
        along = partial(missing, log_scale, direction)
        log_scale = log_scale + direction * (
            30.0 if along(30.0) > 0 else crossing(along, 0.0, 30.0)
        )
    return np.asarray(log_scale)
