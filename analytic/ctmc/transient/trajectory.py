"""The course of a chain over the horizon, with its queues cut off where they hardly ever reach."""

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
from analytic.markov.dense import Array
from analytic.markov.uniformisation import Propagator
from analytic.runtime import budget
from scenarios.errors import ConvergenceError, LimitError
from scenarios.model.network import Network
from scenarios.model.strip import QUEUE, Strip

FIRST_TRUNCATION = 16
MAX_MASS_LOST = 1e-7


@dataclass
class Course:
    """By station and name, with one entry for each time."""

    cuts: dict[str, int]
    states: int
    #: The mean `jobs`, and the chances of `empty` and `full`, at that time.
    at: dict[tuple[str, str], Array]
    #: The integrals of those, and of the chain's rewards, over the step that ends then.
    over: dict[tuple[str, str], Array]
    #: By station, the time spent with each number of jobs.
    levels: dict[str, Array] = field(default_factory=dict)
    mass_lost: float = 0.0

    @property
    def overflow(self) -> dict[str, float]:
        """The mean number of jobs that each cut turns away. It bounds the chance that any is."""
        return {name: float(self.over[name, "overflow"].sum()) for name in self.cuts}


def follow(
    model: Network | Strip, steps: list[list[Piece]], tolerance: float, most_seconds: float
) -> Course:
    """Raise the cuts until the chance that the horizon sees any of them is below `tolerance`."""
    start, capacities = {QUEUE: 0}, _capacities(model)
    if isinstance(model, Network):
        start = {name: model.stations[name].initial_jobs for name in Layout(model).open}
    room = dict.fromkeys(start, FIRST_TRUNCATION if len(start) < 4 else FIRST_TRUNCATION // 4)
    while True:
        cuts = {name: min(start[name] + room[name], capacities[name] or 2**62) for name in start}
        course = _attempt(model, steps, cuts, tolerance, most_seconds)
        if sum(course.overflow.values()) <= tolerance:
            break
        worst = max(course.overflow.values())
        for name, overflow in course.overflow.items():
            if overflow > worst / 100:
                room[name] = math.ceil(room[name] * (1 + 1 / min(len(start), 3)))
    if not course.mass_lost <= MAX_MASS_LOST:
        raise ConvergenceError(
            f"Rounding lost {course.mass_lost:.2g} of the probability. Lower the horizon."
        )
    course.cuts = {name: cut for name, cut in cuts.items() if cut != capacities[name]}
    return course


def _attempt(
    model: Network | Strip,
    steps: list[list[Piece]],
    cuts: dict[str, int],
    tolerance: float,
    most_seconds: float,
) -> Course:
    """It ends early if the cuts prove too low."""
    repeats = Counter(piece for step in steps for piece in step)
    busiest = max(repeats, key=lambda piece: sum(rate for _, rate in piece.rates)).rates
    chain = _chain(model, cuts, busiest)
    quickest = Propagator(chain.rates)
    seconds = sum(quickest.seconds(piece.span, count) for piece, count in repeats.items())
    if seconds > most_seconds:
        raise LimitError(
            f"Following {chain.states:,} states to the horizon would take some {seconds:.2g} s, "
            f"past the limit of {most_seconds:g} s. Lower the horizon, or simulate."
        )

    @lru_cache(maxsize=max(10**6 // chain.states, 2))
    def under(rates: Rates) -> tuple[Propagator, Mapping[Any, Array]]:
        own = chain if rates == busiest else _chain(model, cuts, rates)
        return Propagator(own.rates), own.rewards

    at, over = (defaultdict[Any, Array](lambda: np.zeros(len(steps) + 1)) for _ in range(2))
    course, amounts = Course(cuts, chain.states, at, over), _amounts(model, chain)
    chances, occupancy = chain.initial, np.zeros(chain.states)
    for index, step in enumerate([[], *steps]):
        budget.report(f"{chain.states:,} states, step {index} of {len(steps)}")
        budget.check()
        for piece in step:
            propagator, rewards = under(piece.rates)
            chances, spent = propagator.step(chances, piece.span, repeats[piece])
            occupancy += spent
            for key, values in (*amounts.items(), *rewards.items()):
                over[key][index] += spent @ values
        for key, values in amounts.items():
            at[key][index] = chances @ values
        if sum(course.overflow.values()) > tolerance:
            return course
    course.levels = {
        name: np.asarray(np.bincount(jobs, occupancy), float) for name, jobs in chain.jobs.items()
    }
    course.mass_lost = abs(1 - float(chances.sum()))
    return course


def _chain(model: Network | Strip, cuts: Mapping[str, int], rates: Rates) -> Chain:
    if isinstance(model, Strip):
        return strip_chain(model, cuts)
    return network_chain(Layout(model), cuts, dict(rates), passing=False)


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
