"""A finite region of queue lengths, with a lower and an upper chain on it.

If no job leaves, arrivals fill the queues along one path. A state's *height* is the first point of
that path that covers it in every queue, and its *deficit* is how many jobs it lacks of that point.
The region has the states up to a height and a deficit. Only an arrival in the `top` state, and a
departure at the largest deficit, lead out of it. The upper chain refuses such a departure. The
lower one allows it, and then removes the highest jobs until it is back (after Lui 1991, ch. 5).
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from analytic.dispatch.queues import ParallelQueues
from analytic.markov.dense import Array

States = NDArray[np.int32]


class TooManyStates(Exception):
    pass


class Region:
    """Within a group of equal stations, a state lists the queues longest first.

    Unlike `markov.explore`, which takes one state at a time, it is searched a whole layer at once.
    """

    def __init__(self, queues: ParallelQueues, height: int, deficit: int, max_states: int) -> None:
        self._queues, self._deficit = queues, deficit
        path, self.ends_in_loss = queues.filling(height)
        self._path, self.height = path, len(path)
        self._indices = np.arange(len(queues.members))
        self.top = self._filled(self.height)
        #: The point of the path at which each station gets its n-th job.
        self._positions = np.full((len(self.top), self.top.max() + 2), self.height + 1, np.int32)
        self._positions[:, 0] = 0
        for i in self._indices:
            self._positions[i, 1 : self.top[i] + 1] = np.flatnonzero(np.equal(path, i)) + 1

        layers, size = [self.top[None]], 1
        for _ in path:
            below = np.concatenate([after for _, after, _ in self._departures(layers[-1])])
            below = below[self._inside(below)]
            layers.append(below[np.unique(_keys(below), return_index=True)[1]])
            if (size := size + len(layers[-1])) > max_states:
                raise TooManyStates
        #: In order of their number of jobs, so that `top` is the last.
        self.states: States = np.concatenate(layers[::-1])
        self._order = np.argsort(_keys(self.states))
        self._sorted = _keys(self.states)[self._order]

    def on_path(self, jobs: int) -> int:
        """The number of the state that so many arrivals lead to from an empty system."""
        return int(self._find(self._filled(jobs)[None])[0])

    def chains(self) -> tuple[Any, Any]:
        """The rates of the lower chain and of the upper one. Neither has arrivals at `top`."""
        size = len(self.states)
        joined, sources = self.states[:-1].copy(), np.arange(size - 1)
        joined[sources, self._positions[self._indices, joined + 1].argmin(axis=1)] += 1
        arrivals = np.full(size - 1, self._queues.arrival_rate)
        steps = [(sources, self._find(joined), arrivals, np.ones(size - 1, bool))]
        for sources, after, rates in self._departures(self.states):
            allowed = self._inside(after)
            outside = np.flatnonzero(~allowed)
            while len(outside):
                after[outside, self._positions[self._indices, after[outside]].argmax(axis=1)] -= 1
                outside = outside[~self._inside(after[outside])]
            steps.append((sources, self._find(after), rates, allowed))
        sources, targets, rates, allowed = map(np.concatenate, zip(*steps, strict=True))
        lower = sparse.csr_array((rates, (sources, targets)), (size, size))
        upper = sparse.csr_array((np.where(allowed, rates, 0.0), (sources, targets)), (size, size))
        upper.eliminate_zeros()
        return lower, upper

    def _filled(self, jobs: int) -> States:
        return np.bincount(self._path[:jobs], minlength=len(self._indices)).astype(np.int32)

    def _inside(self, states: States) -> NDArray[np.bool_]:
        heights = self._positions[self._indices, states].max(axis=1)
        return np.asarray(heights - states.sum(axis=1) <= self._deficit)

    def _departures(self, states: States) -> Iterator[tuple[NDArray[Any], States, Array]]:
        """For each station: the states that it serves in, what they become, and at what rates."""
        for group in self._queues.groups:
            queue = self._queues.members[group.start]
            for i in range(group.start, group.stop):
                # Of equal queues in a group the last one shrinks, which keeps them in order.
                following = states[:, i + 1] if i + 1 < group.stop else 0
                sources = np.flatnonzero(states[:, i] > following)
                after = states[sources]
                equals = (after[:, group] == after[:, i, None]).sum(axis=1)
                rates = equals * np.take(queue.rates, after[:, i], mode="clip")
                after[:, i] -= 1
                yield sources, after, rates

    def _find(self, states: States) -> NDArray[Any]:
        return self._order[np.searchsorted(self._sorted, _keys(states))]


def _keys(states: States) -> NDArray[Any]:
    """Each state as one value that can be sorted."""
    return np.ascontiguousarray(states).view(f"S{states.shape[1] * states.itemsize}").ravel()
