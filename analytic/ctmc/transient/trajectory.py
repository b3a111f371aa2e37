"""A chain's distribution over the horizon, with its queues truncated where they seldom reach."""

import math
from collections import Counter, defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import numpy as np

from analytic.ctmc.transient.chains import Chains, chains_of
from analytic.ctmc.transient.timetable import Piece, Rates
from analytic.ctmc.transitions import Chain, places_of_copies, thinned
from analytic.markov.dense import Array
from analytic.markov.uniformisation import Propagator
from analytic.metrics import Place
from analytic.runtime import budget
from scenarios.errors import ConvergenceError, LimitError
from scenarios.model.network import Network
from scenarios.model.strip import QUEUE, Strip
from scenarios.model.visits import VisitKey

MAX_MASS_LOST = 1e-7
_INSTANTANEOUS = ("jobs", "full")


@dataclass
class Trajectory:
    """By station and name, with one entry for each time."""

    truncation: dict[str, int]
    states: int
    #: The mean `jobs`, and the probabilities of `empty` and `full`, at that time.
    at: dict[tuple[Any, str], Array]
    #: The integrals of those, and of the chain's rewards, over the step that ends then.
    #: The first entry has the `initial jobs`, and those of them that are `initial waiting`.
    over: dict[tuple[Any, str], Array]
    #: By station, the time spent with each number of jobs.
    occupancy: dict[Place, Array] = field(default_factory=dict)
    mass_lost: float = 0.0

    @property
    def overflow(self) -> dict[str, float]:
        """The mean number of jobs that each truncation turns away, which bounds P(any is)."""
        return {name: float(self.over[name, "overflow"].sum()) for name in self.truncation}


def follow(
    model: Network | Strip, steps: list[list[Piece]], tolerance: float, max_seconds: float
) -> Trajectory:
    """Raise the truncation levels until P(any is passed by the horizon) is below `tolerance`."""
    chains = chains_of(model)
    start, capacities = chains.initial_jobs, chains.capacities
    room = dict.fromkeys(start, chains.first_room)
    while True:
        levels = {name: min(start[name] + room[name], capacities[name] or 2**62) for name in start}
        trajectory = _attempt(model, chains, steps, levels, tolerance, max_seconds)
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
    chains: Chains,
    steps: list[list[Piece]],
    truncation: dict[str, int],
    tolerance: float,
    max_seconds: float,
) -> Trajectory:
    """It ends early if the truncation proves too low."""
    repeats = Counter(piece for step in steps for piece in step)
    busiest = max(repeats, key=lambda piece: sum(rate for _, rate in piece.rates)).rates
    chain_under = chains.truncated_at(truncation)
    chain = chain_under(dict(busiest))
    quickest = Propagator(chain.rates)
    seconds = sum(quickest.seconds(piece.span, count) for piece, count in repeats.items())
    if seconds > max_seconds:
        raise LimitError(
            f"Following {chain.states:,} states to the horizon would take some {seconds:.2g} s, "
            f"past the limit of {max_seconds:g} s. Lower the horizon, or simulate."
        )

    @lru_cache(maxsize=max(10**6 // chain.states, 2))
    def under(rates: Rates) -> tuple[Propagator, Mapping[Any, Array]]:
        own = chain if rates == busiest else chain_under(dict(rates))
        return Propagator(own.rates), own.rewards

    at, over = (defaultdict[Any, Array](lambda: np.zeros(len(steps) + 1)) for _ in range(2))
    trajectory, amounts = Trajectory(truncation, chain.states, at, over), _amounts(model, chain)
    pmf, occupancy = chain.initial, np.zeros(chain.states)
    for (place, what), values in {**chain.rewards, **amounts}.items():
        if what in ("jobs", "waiting"):
            over[place, f"initial {what}"][0] = pmf @ values
    for index, step in enumerate([[], *steps]):
        budget.report(f"{chain.states:,} states, step {index} of {len(steps)}")
        budget.check()
        for piece in step:
            propagator, rewards = under(piece.rates)
            pmf, spent = propagator.step(pmf, piece.span, repeats[piece])
            occupancy += spent
            for key, values in {**rewards, **amounts}.items():
                over[key][index] += spent @ values
        for key, values in amounts.items():
            at[key][index] = pmf @ values
        if sum(trajectory.overflow.values()) > tolerance:
            return trajectory
    trajectory.occupancy = {place: _occupancy(chain, place, occupancy) for place in chain.jobs}
    trajectory.mass_lost = abs(1 - float(pmf.sum()))
    return trajectory


def _amounts(model: Network | Strip, chain: Chain) -> dict[tuple[Any, str], Array]:
    """What is read at each instant. A class's jobs may be among some whose class is undrawn."""
    stations = model.stations.items() if isinstance(model, Network) else [(QUEUE, model)]
    capacities = {
        place: station.capacity
        for name, station in stations
        for place in (
            places_of_copies(model, VisitKey(name)) if isinstance(model, Network) else [name]
        )
    }
    amounts = {}
    for place, jobs in chain.jobs.items():
        empty = jobs == 0
        if place in chain.undrawn:
            empty = (chain.labels[place]["drawn"] == 0) * (1 - chain.undrawn[place]) ** jobs
        amounts[place, "jobs"], amounts[place, "empty"] = jobs, empty
        amounts[place, "full"] = jobs == (capacities.get(place) or -1)
    amounts |= {key: values for key, values in chain.rewards.items() if key[1] in _INSTANTANEOUS}
    return {key: np.asarray(values, float) for key, values in amounts.items()}


def _occupancy(chain: Chain, place: Place, times: Array) -> Array:
    jobs = chain.jobs[place]
    if place not in chain.undrawn:
        return np.asarray(np.bincount(jobs, times), float)
    drawn = chain.labels[place]["drawn"]
    table = np.zeros((jobs.max() + 1, drawn.max() + 1))
    np.add.at(table, (jobs, drawn), times)
    return thinned(table, np.arange(drawn.max() + 1), chain.undrawn[place])
