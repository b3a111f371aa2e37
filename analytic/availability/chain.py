"""The Markov chain of an availability model, worked out for many states at once.

A state is the set of failed components, as bits. An array of states has one in each column, and a
row for each 32 components. A state's *level* is the number of repairs that are due in it. Each
repair lowers the level by one, even if it restores a whole module. The states of level 0 are the
*return states*, at which a cycle ends.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from itertools import combinations, groupby, product
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from analytic.markov.dense import Array
from scenarios.model.availability import Availability
from scenarios.model.condition import Gate

States = NDArray[np.uint32]
Indices = NDArray[np.int64]
Flags = NDArray[np.bool_]

WORD = 32
BATCH = 1 << 15


class Move(NamedTuple):
    """One kind of event, in those of a batch's states where it can happen."""

    components: tuple[int, ...]
    is_repair: bool
    sources: Indices
    targets: States
    rates: Array


class Circuit:
    """Gates in many states at once. A change to a few inputs is followed only where it leads."""

    def __init__(self, gates: Sequence[Gate], working: Flags) -> None:
        self._gates = dict(enumerate(gates, len(working)))
        self._readers: list[list[int]] = [[] for _ in range(len(working) + len(gates))]
        self._counts: dict[int, Any] = {}
        self.values = list(working)
        for node, gate in self._gates.items():
            self._counts[node] = count = np.zeros(working.shape[1], np.int32)
            for source in gate.inputs:
                count += self.values[source]
                self._readers[source].append(node)
            self.values.append((gate.least <= count) & (count <= gate.most))

    def count(self, components: Iterable[int] = (), working: bool = False) -> NDArray[np.int32]:
        """How many of the last gate's inputs would be true, were these components so."""
        changes: dict[int, Any] = {}

        def change(node: int, value: Any) -> None:
            step = np.subtract(value, self.values[node], dtype=np.int32)
            for reader in self._readers[node]:
                changes[reader] = changes.get(reader, 0) + step

        for component in components:
            change(component, working)
        last = len(self.values) - 1
        while (node := min(changes, default=last)) < last:
            count, gate = self._counts[node] + changes.pop(node), self._gates[node]
            change(node, (gate.least <= count) & (count <= gate.most))
        return np.asarray(self._counts[last] + changes.get(last, 0))


class Chain:
    def __init__(self, model: Availability) -> None:
        self.model, self.size = model, len(model.components)
        self.crews = np.array([model.crews(failed) for failed in range(self.size + 1)])
        due = [Gate(0, len(u.components) - u.threshold, u.components) for u in model.units]
        #: A gate for each unit, true while its repair is due, and one that counts them.
        self.due_gates = [*due, Gate(0, 0, tuple(range(self.size, self.size + len(due))))]
        self._masks: dict[tuple[int, ...], States] = {}

    @property
    def return_state_count(self) -> int:
        return math.prod(
            sum(math.comb(len(members), k) for k in range(threshold))
            for members, threshold in self._tolerant_units()
        )

    def return_states(self) -> States:
        """The states of level 0. Without modules, that is only the one where everything works."""
        choices = [
            [some for k in range(threshold) for some in combinations(members, k)]
            for members, threshold in self._tolerant_units()
        ]
        return np.hstack([self.state(sum(failed, ())) for failed in product(*choices)])

    def state(self, failed: tuple[int, ...]) -> States:
        if failed not in self._masks:
            bits = np.zeros(-(-self.size // WORD) * WORD, dtype=bool)
            bits[list(failed)] = True
            self._masks[failed] = np.packbits(bits, bitorder="little").view("<u4")[:, None]
        return self._masks[failed]

    def batches(self, states: States) -> Iterator[tuple[int, "Batch"]]:
        """Pieces that are small enough to unpack, each with the index at which it starts."""
        for start in range(0, states.shape[1], BATCH):
            yield start, Batch(self, states[:, start : start + BATCH])

    def _tolerant_units(self) -> Iterator[tuple[list[int], int]]:
        for unit in self.model.units:
            if unit.threshold > 1:
                yield sorted(self.model.fallible.intersection(unit.components)), unit.threshold


class Batch:
    """Some states, and all that can happen in them."""

    def __init__(self, chain: Chain, states: States) -> None:
        self._chain, self._model, self._states = chain, chain.model, states
        self._working = np.array(
            [states[i // WORD] >> (i % WORD) & 1 == 0 for i in range(chain.size)]
        )
        self._due = Circuit(chain.due_gates, self._working)

    @cached_property
    def _up(self) -> Circuit:
        return Circuit(self._model.condition.gates, self._working)

    def level_and_up(self, move: Move | None = None) -> tuple[NDArray[np.int32], Flags]:
        """The level and whether the system is up: in each state, or at each target of a move."""
        change: Any = (move.components, move.is_repair) if move else ()
        where = move.sources if move else slice(None)
        count, whole = self._up.count(*change)[where], self._model.condition.gates[-1]
        return self._due.count(*change)[where], (whole.least <= count) & (count <= whole.most)

    def moves(self) -> Iterator[Move]:
        for components, rate in self._model.failures:
            sources = np.flatnonzero(self._working[components[0]])
            targets = self._states.take(sources, axis=1) | self._chain.state(components)
            yield Move(components, False, sources, targets, np.full(len(sources), rate))
        yield from self.repairs()

    def repairs(self) -> Iterator[Move]:
        chain = self._chain
        free = chain.crews[chain.size - self._working.sum(axis=0)]
        units = zip(self._model.units, self._due.values[chain.size :], strict=False)
        for _, group in groupby(units, key=lambda each: each[0].priority):
            tied = list(group)
            waiting = np.sum([due for _, due in tied], axis=0)
            busy = np.minimum(free, waiting)
            free -= busy
            for unit, due in tied:
                sources = np.flatnonzero(due & (busy > 0))
                targets = self._states.take(sources, axis=1) & ~chain.state(unit.components)
                rates = busy[sources] / waiting[sources] * unit.rate
                yield Move(unit.components, True, sources, targets, rates)
