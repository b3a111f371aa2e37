"""The sites of a network: its stations, its environments and its Markovian sources.

The network's state is one state of each site. A site knows nothing of the others: it turns an
action, such as "serve a batch", into an operator on its own states.

A station moves a batch one job at a time. With G for a job that more will follow, S for the last
job, and E for the end of a batch that can take no more, a service of size B moves k jobs by

    Dᵏ = P(B = k) Gᵏ⁻¹S + P(B > k) GᵏE.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache, reduce

import numpy as np
from scipy import sparse

from analytic.galerkin.operators import Operator, Sparse, diagonal, powers
from analytic.galerkin.probe import RATIO, Description
from analytic.markov.dense import Array, Integers


@dataclass(frozen=True)
class Change:
    """The site makes its own moves of one kind, at their rates."""

    event: str


@dataclass(frozen=True)
class Scale:
    """The rate is multiplied by a value for each phase. A station's is its operative servers."""

    values: tuple[float, ...]


@dataclass(frozen=True)
class HasRoom:
    """Nothing happens while the station is full."""


@dataclass(frozen=True)
class Serve:
    """At rate 1 a server, a batch leaves whose size has these probabilities, from 1."""

    sizes: tuple[float, ...]


@dataclass(frozen=True)
class Receive:
    """A batch of each size up to `largest` arrives, or kills by the rule `event`."""

    event: str
    largest: int


Action = Change | Scale | HasRoom | Serve | Receive


class Site:
    """A chain of phases with no jobs. `changes` has the rates of each of its events."""

    def __init__(self, phase: Integers, changes: Mapping[str, Sparse]) -> None:
        self.phase, self.states = phase, len(phase)
        self._changes = changes
        #: The operator of several actions in turn.
        self.operator = cache(lambda actions: reduce(Operator.then, map(self._act, actions)))

    def _act(self, action: Action) -> Operator:
        if isinstance(action, Scale):
            return Operator(diagonal(np.array(action.values)[self.phase]))
        assert isinstance(action, Change)
        return Operator(sparse.csr_array(self._changes[action.event]))


class StationSite(Site):
    """A station with up to `max_jobs` jobs: its `capacity`, or else a truncation level."""

    def __init__(self, description: Description, capacity: int | None, max_jobs: int) -> None:
        self.description, self.capacity = description, capacity
        self.max_jobs = min(max_jobs, capacity or max_jobs)
        like = np.minimum(np.arange(self.max_jobs + 1), len(description.levels) - 1)
        tangible = np.array([level.tangible for level in description.levels])[like]
        self._tangible = np.flatnonzero(tangible)
        self.jobs, phase = np.nonzero(tangible)
        self.serving = np.array([level.serving for level in description.levels])[like][tangible]
        self._vanishing = np.tile(np.arange(tangible.shape[1]), self.max_jobs + 1) >= len(
            description.operative
        )
        super().__init__(description.operative[phase], {})
        self._moves = cache(self._moves_of)

    @property
    def truncated(self) -> bool:
        return self.max_jobs != self.capacity

    @property
    def full(self) -> Array:
        return np.asarray(self.jobs == self.capacity, dtype=float)

    def truncated_at(self, max_jobs: int) -> "StationSite":
        return StationSite(self.description, self.capacity, max_jobs)

    def _act(self, action: Action) -> Operator:
        match action:
            case HasRoom():
                return Operator(diagonal(1 - self.full))
            case Serve(sizes):
                return Operator(self._served(np.array(sizes)))
            case Receive("arrival", largest):
                one = self._or_stay(self._moves("arrival")[1][self._tangible])
                return Operator(powers(one, one, largest))
            case Receive(rule, largest):
                return Operator(self._killed(rule, largest))
            case Change(event):
                return Operator(self._completed(event))
        return super()._act(action)

    def _served(self, sizes: Array) -> Sparse:
        go, stop = self._moves("service")
        if not go.nnz:
            return stop[self._tangible]
        reached = powers(self._start(), go / RATIO, len(sizes))
        larger = np.append(sizes[:0:-1].cumsum()[::-1], 0.0)
        whole = diagonal(sizes.repeat(self.states)) @ reached @ stop / (1 - RATIO)
        return whole + diagonal(larger.repeat(self.states)) @ reached @ (go @ self._end() / RATIO)

    def _killed(self, rule: str, largest: int) -> Sparse:
        """A negative batch that can take no more jobs waits in its vanishing state."""
        (go, stop), end = self._moves(rule), self._end()
        reached = powers(self._start(), go / RATIO + diagonal(end.sum(axis=1)), largest)
        return self._or_stay(reached @ (stop / (1 - RATIO) + end))

    def _completed(self, event: str) -> Sparse:
        """S + GS + G²S + ...: a failure of all servers can lose their jobs one after another."""
        go, stop = self._moves(event)
        reached, total = go[self._tangible], stop[self._tangible]
        while reached.nnz:
            reached, total = reached @ go, total + reached @ stop
        return total

    def _start(self) -> Sparse:
        return diagonal(np.ones(len(self._vanishing)))[self._tangible]

    def _end(self) -> Sparse:
        return diagonal(self._vanishing) @ self._moves("")[1]

    def _or_stay(self, stack: Sparse) -> Sparse:
        """With the probability that is missing from a row, the state stays as it is."""
        rows = np.arange(stack.shape[0])
        missing = np.maximum(1 - stack.sum(axis=1), 0.0)
        return stack + sparse.csr_array((missing, (rows, rows % self.states)), shape=stack.shape)

    def _moves_of(self, event: str) -> tuple[Sparse, Sparse]:
        """Those into vanishing states, and those into tangible ones."""
        levels, size = self.description.levels, len(self._vanishing)
        phases, parts = size // (self.max_jobs + 1), []
        for first, level in enumerate(levels[: self.max_jobs + 1]):
            jobs = np.arange(first, (self.max_jobs if level is levels[-1] else first) + 1)[:, None]
            leaving = np.bincount(level.moves["source"], level.moves["rate"], phases)
            moves = level.moves[level.moves["event"] == event]
            rates = moves["rate"] + (jobs - first) * moves["growth"]
            rates /= np.where(self._vanishing[:phases], leaving, 1.0)[moves["source"]]
            sources = jobs * phases + moves["source"]
            targets = (jobs + moves["step"]) * phases + moves["target"]
            parts.append([each[targets < size] for each in (rates, sources, targets)])
        rates, sources, targets = map(np.concatenate, zip(*parts, strict=True))
        matrix = sparse.csr_array((rates, (sources, targets)), shape=(size, size))
        return matrix @ diagonal(self._vanishing), matrix[:, self._tangible]
