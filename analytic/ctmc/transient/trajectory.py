"""A chain's distribution over the horizon, with its queues truncated where they seldom reach."""

import math
from collections import Counter, defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import numpy as np

from analytic.ctmc.generator import network_chain
from analytic.ctmc.space import Layout
from analytic.ctmc.strip import strip_chain
from analytic.ctmc.transient.timetable import Piece, Rates
from analytic.ctmc.transitions import Chain
from analytic.load.traffic import visit_of
from analytic.markov.dense import Array
from analytic.markov.uniformisation import Propagator
from analytic.runtime import budget
from scenarios.errors import ConvergenceError, LimitError
from scenarios.model.network import Network
from scenarios.model.strip import QUEUE, Strip

FIRST_TRUNCATION = 16
MAX_MASS_LOST = 1e-7


@dataclass
class Trajectory:
    """By station and name, with one entry for each time."""

    truncation: dict[str, int]
    states: int
    #: The mean `jobs`, and the probabilities of `empty` and `full`, at that time.
    at: dict[tuple[str, str], Array]
    #: The integrals of those, and of the chain's rewards, over the step that ends then.
    over: dict[tuple[str, str], Array]
    #: By station, the time spent with each number of jobs.
    occupancy: dict[str, Array] = field(default_factory=dict)
    mass_lost: float = 0.0

    @property
    def overflow(self) -> dict[str, float]:
        """The mean number of jobs that each truncation turns away, which bounds P(any is)."""
        return {name: float(self.over[name, "overflow"].sum()) for name in self.truncation}


def follow(
    model: Network | Strip, steps: list[list[Piece]], tolerance: float, max_seconds: float
) -> Trajectory:
    """Raise the truncation levels until P(any is passed by the horizon) is below `tolerance`."""
    start, capacities = {QUEUE: 0}, _capacities(model)
    if isinstance(model, Network):
        start = {name: visit_of(model, name).initial_jobs for name in Layout(model).open}
    room = dict.fromkeys(start, FIRST_TRUNCATION if len(start) < 4 else FIRST_TRUNCATION // 4)
    while True:
        levels = {name: min(start[name] + room[name], capacities[name] or 2**62) for name in start}
        trajectory = _attempt(model, steps, levels, tolerance, max_seconds)
        if sum(trajectory.overflow.values()) <= tolerance:
            break
        worst = max(trajectory.overflow.values())
        for name, overflow in trajectory.overflow.items():
            if overflow > worst / 100:
                room[name] = math.ceil(room[name] * (1 + 1 / min(len(start), 3)))
    if not trajectory.mass_lost <= MAX_MASS_LOST:
        raise ConvergenceError(
            f"Rounding lost {trajectory.mass_lost:.2g} of the probability. Lower the horizon."
        )
    trajectory.truncation = {name: top for name, top in levels.items() if top != capacities[name]}
    return trajectory


def _attempt(
    model: Network | Strip,
    steps: list[list[Piece]],
    truncation: dict[str, int],
    tolerance: float,
    max_seconds: float,
) -> Trajectory:
    """It ends early if the truncation proves too low."""
    repeats = Counter(piece for step in steps for piece in step)
    busiest = max(repeats, key=lambda piece: sum(rate for _, rate in piece.rates)).rates
    chain = _chain(model, truncation, busiest)
    quickest = Propagator(chain.rates)
    seconds = sum(quickest.seconds(piece.span, count) for piece, count in repeats.items())
    if seconds > max_seconds:
        raise LimitError(
            f"Following {chain.states:,} states to the horizon would take some {seconds:.2g} s, "
            f"past the limit of {max_seconds:g} s. Lower the horizon, or simulate."
        )

    @lru_cache(maxsize=max(10**6 // chain.states, 2))
    def under(rates: Rates) -> tuple[Propagator, Mapping[Any, Array]]:
        own = chain if rates == busiest else _chain(model, truncation, rates)
        return Propagator(own.rates), own.rewards

    at, over = (defaultdict[Any, Array](lambda: np.zeros(len(steps) + 1)) for _ in range(2))
    trajectory, amounts = Trajectory(truncation, chain.states, at, over), _amounts(model, chain)
    pmf, occupancy = chain.initial, np.zeros(chain.states)
    for index, step in enumerate([[], *steps]):
        budget.report(f"{chain.states:,} states, step {index} of {len(steps)}")
        budget.check()
        for piece in step:
            propagator, rewards = under(piece.rates)
            pmf, spent = propagator.step(pmf, piece.span, repeats[piece])
            occupancy += spent
            for key, values in (*amounts.items(), *rewards.items()):
                over[key][index] += spent @ values
        for key, values in amounts.items():
            at[key][index] = pmf @ values
        if sum(trajectory.overflow.values()) > tolerance:
            return trajectory
    trajectory.occupancy = {
        name: np.asarray(np.bincount(jobs, occupancy), float) for name, jobs in chain.jobs.items()
    }
    trajectory.mass_lost = abs(1 - float(pmf.sum()))
    return trajectory


def _chain(model: Network | Strip, truncation: Mapping[str, int], rates: Rates) -> Chain:
    if isinstance(model, Strip):
        return strip_chain(model, truncation)
    return network_chain(Layout(model), truncation, dict(rates), vanishing=False)


def _capacities(model: Network | Strip) -> dict[str, int | None]:
    if isinstance(model, Strip):
        return {QUEUE: model.capacity}
    return {name: station.capacity for name, station in model.stations.items()}


def _amounts(model: Network | Strip, chain: Chain) -> dict[tuple[str, str], Array]:
    capacities = _capacities(model)
    return {
        (name, what): np.asarray(values, float)
        for name, jobs in chain.jobs.items()
        for what, values in (
            ("jobs", jobs),
            ("empty", jobs == 0),
            ("full", jobs == (capacities[name] or -1)),
        )
    }
