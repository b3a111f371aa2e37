"""A chain's steady state, and the sums over it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from analytic.ctmc.transitions import Chain
from analytic.markov.dense import Array
from analytic.markov.sparse import Indices, closed_classes, several_closed_classes, solve_class
from analytic.metrics import Measure
from analytic.qbd.level_vectors import Listed
from analytic.qbd.queue_length import JobsDistribution
from scenarios.errors import DeadlockError


@dataclass(frozen=True)
class Steady:
    chain: Chain
    #: One for each row, scaled so that those of the real states sum to 1.
    weights: Array
    evidence: dict[str, Any]

    @property
    def probabilities(self) -> Array:
        return self.weights[: self.chain.states]

    def mean(self, station: str, reward: Measure) -> float:
        values = self.chain.rewards.get((station, reward))
        return 0.0 if values is None else float(self.weights @ values)

    def mean_jobs(self, station: str) -> float:
        return float(self.probabilities @ self.chain.jobs[station])

    def marginal(self, station: str) -> Array:
        jobs, top = self.chain.jobs[station], self.chain.tops[station]
        return np.bincount(jobs, self.probabilities, top + 1).astype(float)

    def jobs(self, station: str) -> JobsDistribution:
        """A station's jobs, jointly with the combinations of its labels."""
        labels = self.chain.labels[station]
        sizes = [int(values.max()) + 1 for values in labels.values()]
        codes, phase = np.unique(
            np.ravel_multi_index(tuple(labels.values()), sizes), return_inverse=True
        )
        levels, phases = self.chain.tops[station] + 1, len(codes)
        cells = self.chain.jobs[station] * phases + phase
        table = np.bincount(cells, self.probabilities, levels * phases).astype(float)
        named = dict(zip(labels, np.unravel_index(codes, sizes), strict=True))
        run = Listed(table.reshape(levels, phases))
        return JobsDistribution(run, {"phase": np.arange(phases), **named}, np.ones(phases))


def steady_state(chain: Chain) -> Steady:
    weights, evidence = solve_class(chain.rates, recurrent_rows(chain))
    return Steady(chain, weights / weights[: chain.states].sum(), evidence)


def recurrent_rows(chain: Chain) -> Indices:
    """The closed class that the chain is sure to end in. Raises UnstableError if there is none."""
    classes = closed_classes(chain.rates, np.flatnonzero(chain.initial))
    for rows in classes[:100]:
        _refuse_deadlock(chain, rows[rows < chain.states])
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
