"""The load of a station, or of some stations together, and what it says about stability."""

import math
from dataclasses import dataclass

import numpy as np

from analytic.load.mean_rates import UNLIMITED
from analytic.markov.dense import Array

#: A load this close to 1 is 1, up to rounding in the rates.
SATURATED = 1 - 1e-12


@dataclass(frozen=True)
class Load:
    """Jobs offered to a station per unit time, and the most that it can remove.

    Unless `exact`, the true load is at most `load`.
    """

    station: str
    arrival_rate: float
    service_capacity: float
    exact: bool
    #: Whether a capacity, impatience or a fixed population keeps the queue finite at any load.
    bounded: bool
    overloaded: bool
    #: Whether a dispatcher is sure to send it no more than it can serve. Its share is unknown.
    balanced: bool = False
    #: Why a load below 1 does not prove it stable, as a sentence.
    doubt: str | None = None
    #: What the overload is, where the usual sentence would not say it.
    problem: str | None = None
    #: The open classes that are not counted, as they take no service from a long queue.
    left_out: tuple[str, ...] = ()

    @property
    def load(self) -> float:
        if not self.arrival_rate:
            return 0.0
        return self.arrival_rate / self.service_capacity if self.service_capacity else np.inf

    @property
    def stable(self) -> bool | None:
        """None when it cannot be told without solving or simulating."""
        if self.overloaded:
            return False
        if self.doubt:
            return None
        return True if self.bounded or self.balanced or self.load < SATURATED else None


def load_between(name: str, arrivals: Array, loads: Array, *, bounded: bool = False) -> Load:
    """From bounds on the arrival rate and on the load, each as a pair [lower, upper]."""
    overloaded = bool(loads[0] >= SATURATED and not bounded)
    arriving, load = (float(pair[0 if overloaded else 1]) for pair in (arrivals, loads))
    capacity = arriving / load if load else UNLIMITED
    if load > UNLIMITED**0.5:
        capacity = 0.0
    exact = all(math.isclose(*pair, rel_tol=1e-9) for pair in (arrivals, loads))
    return Load(name, arriving, capacity, exact, bounded, overloaded)


def unknown_load(name: str) -> Load:
    return Load(name, UNLIMITED, 0.0, exact=False, bounded=False, overloaded=False)
