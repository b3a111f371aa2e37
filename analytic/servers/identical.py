"""The chain of failures, halts and repairs among a station's identical servers."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any, Protocol, get_args

import numpy as np
from numpy.typing import ArrayLike, NDArray

from analytic.markov.dense import Array, Integers, stationary
from analytic.servers.repair_rules import Halt, halt_probabilities, halt_rate
from scenarios.graphs import reachable
from scenarios.model.station import Station

#: Up to this many states are solved densely, so that SciPy need not be loaded.
MAX_DENSE = 400
HALTS = get_args(Halt)


class ServerChain(Protocol):
    """What a queue needs to know of its servers. `IdenticalServers` documents each member."""

    @property
    def operative(self) -> NDArray[Any]: ...

    @property
    def labels(self) -> Mapping[str, NDArray[Any]]: ...

    def rates(self, jobs: int) -> Array: ...

    def speed(self, jobs: int) -> Array: ...


class IdenticalServers:
    """The states that a station's servers can be in, and the rates between them.

    A state is a number of servers that are not broken, and one of HALTS.
    """

    def __init__(self, station: Station) -> None:
        self._count = count = station.server_count
        sources, targets, rates = _transitions(station)
        ahead = defaultdict(list)
        for source, target in zip(sources.tolist(), targets.tolist(), strict=True):
            ahead[source].append(target)
        #: Each is numbered halt * (count + 1) + working.
        self.states = np.array(sorted(reachable([count], ahead.__getitem__)))
        self._halts, working = np.divmod(self.states, count + 1)
        self.operative = np.where(self._halts, 0, working)

        index = np.full(len(HALTS) * (count + 1), -1)
        index[self.states] = np.arange(len(self.states))
        kept = index[sources] >= 0
        self._sources, self._targets = index[sources[kept]], index[targets[kept]]
        self._steady, self._per_busy = rates[:, kept]

    def rates(self, jobs: int) -> Array:
        """The rates between states while this many jobs are present."""
        matrix = np.zeros((len(self.states), len(self.states)))
        np.add.at(matrix, (self._sources, self._targets), self._listed_rates(jobs))
        return matrix

    def speed(self, jobs: int) -> Array:
        """In each state, what a service rate is multiplied by: the number of busy servers."""
        return np.minimum(self.operative, float(jobs))

    @property
    def labels(self) -> dict[str, NDArray[Any]]:
        return {"halt": np.array(HALTS)[self._halts]}

    @cached_property
    def when_saturated(self) -> Array:
        """P(i servers are operative), for i from 0 to all, if there is always work."""
        if len(self.states) <= MAX_DENSE:
            weights = stationary(self.rates(self._count))
        else:
            from scipy import sparse

            from analytic.markov.sparse import solve_generator

            steps = self._listed_rates(self._count), (self._sources, self._targets)
            rates = sparse.csr_array(steps, (len(self.states),) * 2)
            weights = solve_generator(rates, banded=True).probabilities
        return np.bincount(self.operative, weights, self._count + 1).astype(float)

    def _listed_rates(self, jobs: int) -> Array:
        return np.asarray(self._steady + self._per_busy * self.speed(jobs)[self._sources])


def _transitions(station: Station) -> tuple[Integers, Integers, Array]:
    """Every possible change: its source, its target, and its steady and per-busy rates."""
    kinds = _changes(station) if station.can_fail else ()
    table = np.hstack([np.zeros((4, 0)), *(np.broadcast_arrays(*kind) for kind in kinds)])
    table = table[:, table[2:].any(axis=0)]
    return table[0].astype(np.int64), table[1].astype(np.int64), table[2:]


def _changes(station: Station) -> Iterator[tuple[ArrayLike, ...]]:
    """Those four for each kind of change."""
    count, rules = station.server_count, station.breakdowns
    working, failure = np.arange(1, count + 1), np.zeros((2, count))
    if rules.only_when_busy:
        failure[1] = rules.failure_rate or 0.0
    else:
        failure[0] = working * (rules.failure_rate or 0.0)
    yield working[:1], 0, *failure[:, :1]  # The last server causes no halt.
    for halt, probability in halt_probabilities(rules):
        after = HALTS.index(halt) * (count + 1) + working[:-1]
        yield working[1:], after, *(probability * failure[:, 1:])
        if halt:
            yield after, working[:-1], halt_rate(rules, halt), 0.0
    yield working, 0, rules.global_failure_rate or 0.0, 0.0

    under_repair = np.minimum(count - working + 1, rules.crews or count)
    yield working - 1, working, under_repair * (rules.repair_rate or 0.0), 0.0
    yield working - 1, count, rules.global_repair_rate or 0.0, 0.0
