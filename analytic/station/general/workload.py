"""The work that Poisson streams of jobs bring to one server, and how a priority sees it."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from analytic.markov.dense import Array
from analytic.markov.tails import excess
from scenarios.model.distribution import Distribution
from scenarios.model.visits import VisitKey


@dataclass(frozen=True)
class Workload:
    """Each stream is a rate of jobs and their service time. Sums are weighted by the rates."""

    streams: tuple[tuple[float, Distribution], ...] = ()

    @classmethod
    def of(cls, parts: Iterable[Self]) -> Self:
        return cls(tuple(stream for part in parts for stream in part.streams))

    @cached_property
    def rate(self) -> float:
        return sum(rate for rate, _ in self.streams)

    @cached_property
    def load(self) -> float:
        return sum(rate * time.expectation for rate, time in self.streams)

    @property
    def shortest_mean(self) -> float:
        return min((time.expectation for _, time in self.streams), default=math.inf)

    def moment(self, order: int) -> float:
        """Σ λ E[S^order]."""
        return sum(rate * time.moment(order) for rate, time in self.streams)

    def excess(self, at: Array, power: int = 1) -> Array:
        """Σ λ E[((S - x)⁺)^power]."""
        parts = (rate * excess(time, at, power) for rate, time in self.streams)
        return sum(parts, np.zeros(len(at)))


class Rank(NamedTuple):
    """The work that can hold up the jobs of one priority."""

    higher: Workload
    equal: Workload
    #: It counts only for the job that is in service, and so is empty under pre-emption.
    lower: Workload
    preemptive: bool

    @property
    def p_wait(self) -> float:
        return self.higher.load + self.equal.load + self.lower.load

    @property
    def interrupted(self) -> bool:
        return self.preemptive and bool(self.higher.streams)

    def mean_wait(self, service: float) -> float:
        """For a job of this mean length (Cobham 1954; White and Christie 1958)."""
        residual = sum(work.moment(2) for work in (self.higher, self.equal, self.lower)) / 2
        free = 1 - self.higher.load
        interruptions = service * self.higher.load / free if self.preemptive else 0.0
        return residual / (free * (free - self.equal.load)) + interruptions


def ranks(
    work: Mapping[VisitKey, Workload], groups: Sequence[Sequence[VisitKey]], preemptive: bool
) -> list[Rank]:
    """One for each group of classes, where the groups are served in the order given."""
    each = [Workload.of(work[key] for key in group) for group in groups]
    return [
        Rank(
            Workload.of(each[:i]), own, Workload.of([] if preemptive else each[i + 1 :]), preemptive
        )
        for i, own in enumerate(each)
    ]
