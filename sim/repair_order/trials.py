"""The processing capacity of heterogeneous servers under many orders of repair.

One uniformised clock drives every order, so each sees the same would-be failures and repairs. With
these common random numbers, differences between orders have far less noise than the capacities.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from scenarios.model.station import Station
from sim.replication import Array

#: Server numbers from 0, most urgent first. None is first come, first served.
Order = tuple[int, ...] | None

CHUNK = 1 << 16
#: The warm-up, in times that the slowest server or crew takes to forget its state.
MEMORIES = 8


class Clock:
    """The ticks for one station, and what the kernel needs to know of its servers."""

    def __init__(self, station: Station, preempts: bool) -> None:
        rules, self.preempts = station.breakdowns, preempts
        speeds, fails, repairs = np.array(
            [[s.service_rate, s.failure_rate, s.repair_rate] for s in station.unlike]
        ).T
        together = [rules.global_failure_rate or 0.0, rules.global_repair_rate or 0.0]
        breakable = fails + together[0] > 0
        fastest = repairs[breakable].max()
        self.crews = min(rules.crews or len(speeds), len(speeds))
        self.rates = np.array([speeds, repairs / (fastest or 1.0)])
        tick_rates = np.array([*fails, *together, *[fastest] * self.crews])
        self._edges = np.cumsum(tick_rates)[:-1] / tick_rates.sum()

        covered = rules.coverage or 0.0
        halts = (rules.time("reconfiguration"), covered), (rules.time("reboot"), 1 - covered)
        #: The mean length of a halt, in ticks. Nothing moves during one, so it is not simulated.
        self.halt = tick_rates.sum() * sum(p * time.expectation for time, p in halts if time and p)
        # A server that is left waiting forgets its start only by failing.
        slowest = min(
            (fails + together[0])[breakable].min(), (repairs + together[1])[breakable].min()
        )
        self.warm_up = math.ceil(MEMORIES * tick_rates.sum() / slowest)

    def draw(self, rng: np.random.Generator, count: int) -> tuple[Any, Array]:
        return np.searchsorted(self._edges, rng.random(count)), rng.random(count)


class Trials:
    """Replications of each order. Within a replication, all orders get the same ticks."""

    def __init__(
        self, clock: Clock, orders: Sequence[Order], seeds: Sequence[np.random.SeedSequence]
    ) -> None:
        from sim.repair_order.compiled.kernel import NOBODY, apply_ticks  # Numba is slow to load.

        self._clock, self._orders, self._apply = clock, orders, apply_ticks
        self._rngs = [np.random.default_rng(seed) for seed in seeds]
        shape, count = (len(seeds), len(orders)), clock.rates.shape[1]
        ranks = [np.argsort(order or range(count)) for order in orders]
        self._ranks = np.array([ranks] * len(seeds), np.int64)
        self._up = np.ones((*shape, count), bool)
        self._lines = np.zeros((*shape, count), np.int64)
        self._crews = np.full((*shape, clock.crews), NOBODY, np.int64)
        self._work, self._halts = np.zeros((2, *shape))
        self._warm_up = clock.warm_up
        #: How many ticks have been measured in each replication.
        self.ticks = 0

    @property
    def capacities(self) -> Array:
        """One row for each order, and one column for each replication."""
        return np.asarray(self._work / (self.ticks + self._halts * self._clock.halt)).T

    def prepare(self, announce: Callable[[], None]) -> None:
        """Load the kernel, or compile it; in that case `announce` is called first."""
        from sim.compiled.jit import prepare

        drawn = self._clock.draw(np.random.default_rng(0), 0)
        state = (each[0, 0] for each in (self._ranks, self._up, self._lines, self._crews))
        prepare(self._apply, (*drawn, self._clock.rates, False, False, *state), announce)

    def run(self, ticks: int, go_on: Callable[[], bool]) -> bool:
        """Warm up, and measure until there are so many ticks. False if `go_on` stopped it."""
        while self.ticks < ticks:
            if not go_on():
                return False
            count = min(self._warm_up or ticks - self.ticks, CHUNK)
            work, halts = np.transpose(
                [self._advance(r, count) for r in range(len(self._rngs))], (2, 0, 1)
            )
            if self._warm_up:
                self._warm_up -= count
            else:
                self._work += work
                self._halts += halts
                self.ticks += count
        return True

    def _advance(self, r: int, count: int) -> list[tuple[float, int]]:
        clock, drawn = self._clock, self._clock.draw(self._rngs[r], count)
        states = self._ranks, self._up, self._lines, self._crews
        servers = zip(self._orders, *(each[r] for each in states), strict=True)
        return [
            self._apply(*drawn, clock.rates, not order, clock.preempts and bool(order), *state)
            for order, *state in servers
        ]
