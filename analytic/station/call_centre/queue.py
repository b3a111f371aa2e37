"""Erlang A (Palm 1957), with or without a capacity: a birth-death chain.

π(n) = π(n - 1) λ / (min(n, c) μ + (n - c)⁺ θ), for c servers and a rate θ of reneging.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from analytic.markov.dense import Array, Integers

#: A probability this many powers of e below the largest underflows.
UNDERFLOW = 750


@dataclass(frozen=True)
class ErlangA:
    arrival_rate: float
    service_rate: float
    servers: int
    patience_rate: float
    capacity: int | None

    @property
    def full_rate(self) -> float:
        return self.servers * self.service_rate

    @property
    def places(self) -> float:
        """How many jobs can wait."""
        return math.inf if self.capacity is None else max(self.capacity - self.servers, 0)

    @property
    def longest_queue(self) -> float:
        """The most jobs that wait with a probability that does not underflow."""
        surplus, longest = self.arrival_rate - self.full_rate, self.places
        if surplus < 0:
            longest = min(longest, UNDERFLOW / -math.log(self.arrival_rate / self.full_rate))
        if self.patience_rate:
            spread = math.sqrt(2 * UNDERFLOW * self.arrival_rate / self.patience_rate) + UNDERFLOW
            longest = min(longest, max(surplus, 0.0) / self.patience_rate + spread)
        return longest

    @cached_property
    def levels(self) -> Integers:
        top = self.servers + math.ceil(self.longest_queue)
        return np.arange(min(top, self.capacity or top) + 1)

    @cached_property
    def serving(self) -> Integers:
        return np.minimum(self.levels, self.servers)

    @cached_property
    def pmf(self) -> Array:
        waiting = self.levels - self.serving
        leaving = self.serving * self.service_rate + waiting * self.patience_rate
        logs = np.append(0.0, np.log(self.arrival_rate / leaving[1:]).cumsum())
        weights = np.exp(logs - logs.max())
        return np.asarray(weights / weights.sum())

    @cached_property
    def admitted(self) -> Array:
        """The rate at which jobs are admitted, by the number that they find."""
        return np.asarray(self.arrival_rate * self.pmf[: self.capacity])

    @cached_property
    def throughput(self) -> float:
        return float(self.pmf @ self.serving) * self.service_rate
