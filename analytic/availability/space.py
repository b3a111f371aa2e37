"""The states that have been generated so far."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from analytic.availability.chain import Batch, Chain, Indices, States

ABSENT = -1
_ODD_MULTIPLIER = 0x9E3779B97F4A7C15


def keys_of(states: States) -> NDArray[np.uint64]:
    """A hash that is linear in the bits, so that one event keeps sorted states nearly sorted."""
    keys: NDArray[np.uint64] = states[0].astype(np.uint64)
    for power, word in enumerate(states[1:], 1):
        keys += word * np.full(1, pow(_ODD_MULTIPLIER, power, 2**64), np.uint64)
    return keys


class Space:
    """States, numbered in the order that they were added, up to `max_states`.

    Unlike `markov.explore`, which takes one state at a time, it takes arrays of a million.
    A state whose hash is taken is never added, and never mistaken for the one that took it.
    """

    def __init__(self, chain: Chain, first: States, max_states: int) -> None:
        self.chain, self.states, self._max_states = chain, first, max_states
        self._index()

    def __len__(self) -> int:
        return int(self.states.shape[1])

    @property
    def room(self) -> int:
        return self._max_states - len(self)

    def find(self, states: States) -> Indices:
        """The number of each state, or ABSENT."""
        positions, taken = self._search(keys_of(states))
        hits = np.flatnonzero(taken)
        candidates = self._order[positions[hits]]
        same = (self.states.take(candidates, axis=1) == states.take(hits, axis=1)).all(axis=0)
        numbers = np.full(len(positions), ABSENT)
        numbers[hits[same]] = candidates[same]
        return numbers

    def add(self, states: States) -> None:
        keys, firsts = np.unique(keys_of(states), return_index=True)
        fresh = firsts[~self._search(keys)[1]][: self.room]
        if len(fresh):
            self.states = np.hstack([self.states, states[:, fresh]])
            self._index()

    def close(self, start: int, successors: Callable[[Batch], Iterable[States]]) -> None:
        """Add all that the states from `start` on lead to, nearest first, while there is room."""
        while start < len(self):
            start, layer = len(self), self.states[:, start:]
            for _, batch in self.chain.batches(layer):
                if not self.room:
                    return
                found = [each[:, self.find(each) == ABSENT] for each in successors(batch)]
                self.add(np.hstack([layer[:, :0], *found]))

    def _search(self, keys: NDArray[np.uint64]) -> tuple[Any, Any]:
        positions = np.minimum(self._keys.searchsorted(keys), len(self) - 1)
        return positions, self._keys[positions] == keys

    def _index(self) -> None:
        keys = keys_of(self.states)
        self._order = np.argsort(keys, kind="stable")
        self._keys = keys[self._order]
