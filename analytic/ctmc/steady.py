"""A chain's steady state, and the sums over it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from analytic.ctmc.transitions import Chain, Reward
from analytic.markov.dense import Array, Integers
from analytic.markov.sparse import Indices, closed_classes, several_closed_classes, solve_class
from analytic.metrics import Place
from analytic.qbd.level_vectors import LevelVectors, Listed
from analytic.qbd.queue_length import JobsDistribution
from scenarios.errors import DeadlockError


@dataclass(frozen=True)
class Steady:
    chain: Chain
    #: One for each row, scaled so that those of the real states sum to 1.
    weights: Array
    evidence: dict[str, Any]
    #: The queues that this solution follows beyond the chain's truncation, without end.
    untruncated: frozenset[str]

    @property
    def probabilities(self) -> Array:
        return self.weights[: self.chain.states]

    def mean(self, station: Place, reward: Reward) -> float:
        values = self.chain.rewards.get((station, reward))
        return 0.0 if values is None else float(self.weights @ values)

    def always(self, station: Place, reward: Reward) -> bool:
        """Whether an amount is above zero in every state that recurs."""
        values = self.chain.rewards.get((station, reward))
        return values is not None and bool(values[np.flatnonzero(self.probabilities)].all())

    def mean_jobs(self, station: Place) -> float:
        return float(self.probabilities @ self.chain.jobs[station])

    def marginal(self, station: str) -> Array:
        jobs, top = self.chain.jobs[station], self.chain.tops[station]
        return np.bincount(jobs, self.probabilities, top + 1).astype(float)

    def jobs(self, station: Place) -> JobsDistribution:
        """A station's jobs, jointly with the combinations of its labels."""
        labels = self.chain.labels[station]
        sizes = [int(values.max()) + 1 for values in labels.values()]
        codes, phase = np.unique(
            np.ravel_multi_index(tuple(labels.values()), sizes), return_inverse=True
        )
        named = dict(zip(labels, np.unravel_index(codes, sizes), strict=True))
        vectors, phases = self._vectors(station, phase, len(codes)), len(codes)
        return JobsDistribution(vectors, {"phase": np.arange(phases), **named}, np.ones(phases))

    def _vectors(self, place: Place, phase: Integers, phases: int) -> LevelVectors:
        return Listed(self._table(place, self.probabilities, phase, phases))

    def _table(self, place: Place, weights: Array, phase: Integers, phases: int) -> Array:
        cells, levels = self.chain.jobs[place] * phases + phase, self.chain.tops[place] + 1
        return np.bincount(cells, weights, levels * phases).astype(float).reshape(levels, phases)


def steady_state(chain: Chain) -> Steady:
    weights, evidence = solve_class(chain.rates, recurrent_rows(chain))
    return Steady(chain, weights / weights[: chain.states].sum(), evidence, frozenset())


def recurrent_rows(chain: Chain) -> Indices:
    """The closed class that the chain is sure to end in. Raises UnstableError if there is none."""
    classes = closed_classes(chain.rates, np.flatnonzero(chain.initial))
    for rows in classes[:100]:
        _refuse_deadlock(chain, rows[rows < chain.states])
        _refuse_endless_holding(chain, rows)
    if len(classes) > 1:
        raise several_closed_classes(len(classes))
    return classes[0]


def _refuse_deadlock(chain: Chain, states: Indices) -> None:
    stuck = [
        name
        for name, jobs in chain.jobs.items()
        if (name, "blocked") in chain.rewards
        and chain.rewards[name, "blocked"][states].all()
        and jobs[states].any()
    ]
    if stuck:
        raise DeadlockError(
            f"The network runs into deadlock at {', '.join(stuck)}: each is blocked for ever by a "
            'full station. Raise a capacity, or set when_full = "lose" at one of them.'
        )


def _refuse_endless_holding(chain: Chain, rows: Indices) -> None:
    stuck = [
        place if isinstance(place, str) else place.station
        for (place, what), values in chain.rewards.items()
        if what == "held"
        and values[rows].any()
        and not chain.rewards.get((place, "released"), np.zeros_like(values))[rows].any()
    ]
    if stuck:
        raise DeadlockError(
            f"The network runs into deadlock at {', '.join(sorted(set(stuck)))}: jobs there wait "
            "for ever, for room that other waiting jobs hold. Raise a capacity, or set "
            'when_full = "lose" at a station or region.'
        )
