"""The equations of mean value analysis, closed by Linearizer (Chandy and Neuse 1982).

A closed job finds the network as it is without that job. Bard (1979) and Schweitzer (1979) take
each chain's jobs to be spread as before. Linearizer solves the network with one job fewer in each
chain too, and so learns how the spread changes.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from analytic.amva.residence import Residence
from analytic.markov.dense import Array
from analytic.product_form.chains import Chains
from scenarios.errors import ConvergenceError

#: With more closed chains than this, the equations are Bard and Schweitzer's alone.
MAX_LINEARIZED_CHAINS = 12
CORRECTIONS = 3
TOLERANCE = 1e-10
#: Plain iteration gets so many steps before Newton's method is tried, in so many rounds.
STEPS, ROUNDS = 40, 8
#: With more unknowns than this, Newton's method forms no Jacobian.
MAX_DENSE = 150


class Means(NamedTuple):
    """For each visit: jobs per unit time, and their mean times without a server and with one."""

    flows: Array
    waits: Array
    services: Array
    #: The largest relative error left in the equations.
    residual: float


def linearizer(chains: Chains) -> Means:
    equations, populations = _Equations(chains), chains.populations
    count = len(populations)
    changes = np.zeros((count + 1, 2, len(chains.flows)))
    times = equations.solve(populations, changes, equations.start)
    fewer = populations - np.eye(count, dtype=int)
    guesses = [times] * count
    for _ in range(CORRECTIONS if 0 < count <= MAX_LINEARIZED_CHAINS else 0):
        guesses = [
            equations.solve(*each) for each in zip(fewer, [changes] * count, guesses, strict=True)
        ]
        whole = equations.fractions(populations, times)
        for chain, (jobs, guess) in enumerate(zip(fewer, guesses, strict=True)):
            present = equations.sizes(jobs) > 0
            changes[chain] = (equations.fractions(jobs, guess) - whole) * present
        times = equations.solve(populations, changes, times)
    waits, services = equations.residence(populations, changes, times)
    residual = np.abs(equations.error(populations, changes, times)).max(initial=0.0)
    return Means(equations.flows(populations, waits + services), waits, services, float(residual))


class _Equations:
    """The unknowns are the logarithms of the residence times, one for each visit."""

    def __init__(self, chains: Chains) -> None:
        self._chains, stations = chains, chains.network.stations
        self._stations = [
            (at, Residence(chains, name)) for name, at in chains.at.items() if len(at)
        ]
        self._copies = np.array([stations[k.station].copy_count for k in chains.network.visits])
        self._floor = 1e-14 * (chains.times.max(initial=0.0) or 1.0)
        self.start: Array = np.log(np.maximum(chains.times, self._floor))

    def sizes(self, populations: Array) -> Array:
        """The jobs in each visit's chain, or 1 if that is open."""
        return np.asarray(np.append(np.maximum(populations, 0), 1.0)[self._chains.chain])

    def flows(self, populations: Array, times: Array) -> Array:
        chains = self._chains
        cycles = np.bincount(
            chains.chain, chains.flows * self._copies * times, len(populations) + 1
        )
        return np.asarray(chains.flows * np.append(populations / cycles[:-1], 1.0)[chains.chain])

    def fractions(self, populations: Array, logs: Array) -> Array:
        """The jobs, and the busy servers, for each job of the chain."""
        times = np.exp(logs)
        flows = self.flows(populations, times) / np.maximum(self.sizes(populations), 1)
        return np.array([flows * times, flows * self._chains.times])

    def residence(self, populations: Array, changes: Array, logs: Array) -> tuple[Array, Array]:
        chain = self._chains.chain
        own = (chain == np.arange(len(changes))[:, None]) & (chain < len(populations))
        sizes = np.maximum(self.sizes(populations) - own, 0)[:, None]
        found = np.maximum(self.fractions(populations, logs) + changes, 0.0) * sizes
        waits, services = np.zeros((2, len(chain)))
        for at, station in self._stations:
            jobs, busy = found[:, :, at][chain[at]].transpose(1, 0, 2)
            waits[at], services[at] = station.times(jobs, busy, populations)
        return waits, services

    def error(self, populations: Array, changes: Array, logs: Array) -> Array:
        waits, services = self.residence(populations, changes, np.clip(logs, -200, 200))
        return np.asarray(np.log(np.maximum(waits + services, self._floor)) - logs)

    def solve(self, populations: Array, changes: Array, logs: Array) -> Array:
        return _root(partial(self.error, populations, changes), logs)


def _root(error: Callable[[Array], Array], logs: Array) -> Array:
    """Iteration is safe, but near saturation it takes about as many steps as there are jobs."""
    from scipy.optimize import root

    for attempt in range(ROUNDS):
        for _ in range(STEPS * 2**attempt):
            step = error(logs)
            if np.abs(step).max(initial=0.0) < TOLERANCE:
                return logs
            logs = logs + step / (2 if attempt else 1.25)
        with np.errstate(all="ignore"):
            if len(logs) <= MAX_DENSE:
                found = root(error, logs, method="hybr", tol=1e-13)
            else:
                found = root(error, logs, method="krylov", options={"fatol": 1e-11, "maxiter": 30})
        if np.abs(found.fun).max() < TOLERANCE:
            return np.asarray(found.x)
    raise ConvergenceError("amva's equations do not settle, as a class may starve. Simulate.")
