"""The traffic equations of an open network, which kills make non-linear (Gelenbe 1991, 1993).

With ρ a station's load, cμ its servers' rate, and a negative batch of size S at rate κ,

    jobs arriving = ρ cμ + κ E[ρ + ρ² + ... + ρ^S],

where ρ cμ is what it serves and passes on, as jobs or as signals.
"""

from typing import NamedTuple

import numpy as np

from analytic.load.stability import SATURATED, overloaded
from analytic.load.traffic import routing_matrix
from analytic.markov.dense import Array
from scenarios.errors import ConvergenceError
from scenarios.model.batch import Batch
from scenarios.model.network import Network
from scenarios.model.values import KillRule, highest
from scenarios.model.visits import VisitKey

MAX_STEPS = 500


class Flows(NamedTuple):
    """Per unit time at one station."""

    arriving: float = 0.0
    served: float = 0.0
    killed: float = 0.0


class Attack(NamedTuple):
    """Negative batches at a station: from outside at `rate`, or that share of `sender`'s jobs."""

    rule: KillRule
    rate: float
    batch: Batch
    sender: str | None = None


def attacks_by_station(network: Network) -> dict[str, list[Attack]]:
    attacks: dict[str, list[Attack]] = {name: [] for name in network.stations}
    for source in network.sources.values():
        if source.kills and network.can_fire(source):
            for name, share in source.routes.items():
                rate = share * highest(source.rate)
                attacks[name].append(Attack(source.kills, rate, source.batch))
    for (sender, _), visit in network.visits.items():
        for probability, target, kills in visit.routes:
            if target and kills:
                attacks[target.station].append(Attack(kills, probability, Batch(size=1), sender))
    return attacks


class Traffic:
    """The flows at every station, and the `residual` of their equations."""

    def __init__(self, network: Network) -> None:
        self.network, self.attacks = network, attacks_by_station(network)
        index = {name: i for i, name in enumerate(n for n in network.stations if n in network.fed)}
        self._service = np.array([network.stations[name].nominal_rate for name in index])
        self._outside = np.zeros(len(index))
        for source in network.sources.values():
            if not source.kills and network.can_fire(source):
                for name, share in source.routes.items():
                    self._outside[index[name]] += share * highest(source.rate)
        self._negative = [
            (i, attack.rate, attack.batch)
            for name, i in index.items()
            for attack in self.attacks[name]
            if attack.sender is None
        ]
        #: At full load, the rates of jobs and of signals that each station gets from each other.
        self._jobs = routing_matrix(network, map(VisitKey, index)).T * self._service
        self._signals = (
            routing_matrix(network, map(VisitKey, index), signals=True).T * self._service
        )

        loads, self.residual = self._solve()
        arriving, (killing, _) = self._arriving(loads), self._killing(loads)
        for name, i in index.items():
            if loads[i] >= SATURATED:
                raise overloaded(name, arriving[i], self._service[i] + killing[i])
        self.entering = float(self._outside.sum())
        table = np.column_stack([arriving, loads * self._service, loads * killing]).tolist()
        self.flows = dict.fromkeys(network.stations, Flows())
        self.flows |= {name: Flows(*table[i]) for name, i in index.items()}

    def _solve(self) -> tuple[Array, float]:
        """Newton's method, damped while the residual is large."""
        loads = np.zeros(len(self._service))
        damping = 1.0 if self._negative or self._signals.any() else 0.0
        for _ in range(MAX_STEPS):
            arriving, (killing, slope) = self._arriving(loads), self._killing(loads)
            removing = self._service + killing
            excess = arriving - loads * removing
            residual = float(
                np.max(np.abs(excess) / (arriving + loads * removing + 1e-300), initial=0)
            )
            if residual < 1e-14:
                return loads, residual
            coupling = np.where(loads < 1, loads[:, None] * self._signals - self._jobs, 0.0)
            own = removing * (1 + damping * residual**2) + np.where(loads < 1, loads * slope, 0.0)
            loads = np.maximum(loads + np.linalg.solve(np.diag(own) + coupling, excess), loads / 4)
        raise ConvergenceError("The traffic equations cannot be solved accurately. Simulate.")

    def _arriving(self, loads: Array) -> Array:
        return np.asarray(self._outside + self._jobs @ np.minimum(loads, 1.0))

    def _killing(self, loads: Array) -> tuple[Array, Array]:
        """Jobs killed per unit time and load, and how that changes with the station's own load."""
        loads = np.minimum(loads, 1.0)
        killing, slope = self._signals @ loads, np.zeros(len(loads))
        for i, rate, batch in self._negative:
            if ratio := highest(batch.geometric):
                each = 1 / (1 - ratio * loads[i])
                growth = ratio * each**2
            else:
                pmf = np.bincount(list(batch.sizes), list(batch.sizes.values()))
                beyond, k = pmf[:0:-1].cumsum()[::-1], np.arange(len(pmf) - 1)
                each, growth = beyond @ loads[i] ** k, (beyond * k)[1:] @ loads[i] ** k[:-1]
            killing[i] += rate * each
            slope[i] += rate * growth
        return killing, slope
