"""The chain of failures, halts and repairs among a station's servers, and among identical ones."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any, get_args

import numpy as np
from numpy.typing import ArrayLike, NDArray

from analytic.markov.absorbing import rate_matrix
from analytic.markov.dense import Array, Integers, stationary
from analytic.servers.repair_rules import Halt, halt_probabilities, halt_rate
from scenarios.graphs import reachable
from scenarios.model.station import Station

#: Up to this many states are solved densely, so that SciPy need not be loaded.
MAX_DENSE = 400
HALTS = get_args(Halt)


class ServerChain:
    """The states that a station's servers can be in, and the steps between them.

    A step is (source, target, rate, count, jobs). Each of `count` servers takes it at that rate.
    Unless `jobs` is 0, the first needs so many jobs present, and each further one needs one more.
    """

    def __init__(self, steps: ArrayLike, operative: ArrayLike, halts: ArrayLike) -> None:
        sources, targets, self._rates, self._count, self._jobs = np.reshape(steps, (-1, 5)).T
        self._ends = sources.astype(int), targets.astype(int)
        self.operative: Integers = np.asarray(operative)
        self.labels: dict[str, NDArray[Any]] = {"halt": np.asarray(halts)}

    def rates(self, jobs: int, dense: bool = True) -> Any:
        """The rates between states while this many jobs are present."""
        able = np.where(self._jobs, np.clip(jobs + 1 - self._jobs, 0, self._count), self._count)
        return rate_matrix(*self._ends, able * self._rates, np.zeros(len(self.operative)), dense)

    def speed(self, jobs: int) -> Array:
        """In each state, what a service rate is multiplied by: the number of busy servers."""
        return np.minimum(self.operative, float(jobs))


class IdenticalServers(ServerChain):
    """A state is one of HALTS and a number not broken, in order of halt * (count + 1) + working."""

    def __init__(self, station: Station) -> None:
        self._servers = count = station.server_count
        steps, ahead = _table(list(_steps(station)) if station.can_fail else []), defaultdict(list)
        for source, target in zip(*steps.T[:2].astype(int).tolist(), strict=True):
            ahead[source].append(target)
        states = np.array(sorted(reachable([count], ahead.__getitem__)))
        steps = steps[states.take(states.searchsorted(steps[:, 0]), mode="clip") == steps[:, 0]]
        steps[:, :2] = states.searchsorted(steps[:, :2])
        halts, working = np.divmod(states, count + 1)
        super().__init__(steps, np.where(halts, 0, working), np.array(HALTS)[halts])

    @cached_property
    def when_saturated(self) -> Array:
        """P(i servers are operative), for i from 0 to all, if there is always work."""
        if len(self.operative) <= MAX_DENSE:
            weights = stationary(self.rates(self._servers))
        else:
            from analytic.markov.sparse import solve_generator

            weights, _ = solve_generator(self.rates(self._servers, dense=False), banded=True)
        return np.bincount(self.operative, weights, self._servers + 1).astype(float)


def _table(kinds: Sequence[tuple[Any, ...]]) -> Array:
    """A row for each step that has a rate."""
    table = np.zeros((5, len(kinds), max((len(sources) for sources, *_ in kinds), default=0)))
    for at, kind in enumerate(kinds):
        for column, values in enumerate(kind):
            table[column, at, : len(kind[0])] = values
    return np.asarray(table[:, table[2] > 0].T)


def _steps(station: Station) -> Iterator[tuple[ArrayLike, ...]]:
    """Each kind of step, from all the states at once."""
    count, rules = station.server_count, station.breakdowns
    working, failure = np.arange(1, count + 1), rules.failure_rate or 0.0
    jobs = 1 if rules.only_when_busy else 0
    yield working[:1], 0, failure, 1, jobs  # The last server causes no halt.
    for halt, probability in halt_probabilities(rules):
        after = HALTS.index(halt) * (count + 1) + working[:-1]
        yield working[1:], after, probability * failure, working[1:], jobs
        if halt:
            yield after, working[:-1], halt_rate(rules, halt), 1, 0
    yield working, 0, rules.global_failure_rate or 0.0, 1, 0

    under_repair = np.minimum(count - working + 1, rules.crews or count)
    yield working - 1, working, rules.repair_rate or 0.0, under_repair, 0
    yield working - 1, count, rules.global_repair_rate or 0.0, 1, 0
