"""A tagged job's absorbing chain, and the Kronecker factors that can join its state."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from analytic.galerkin.operators import Sparse, diagonal
from analytic.markov.absorbing import MAX_DENSE, Generator
from analytic.markov.dense import Array, Integers
from analytic.markov.phase_type import PhaseType
from analytic.response.interface import Passage

#: The jobs behind are counted up to this many, and a negative batch's mean size times as many.
MAX_BEHIND, BEHIND_PER_KILL = 100, 16


class Shield(NamedTuple):
    """The rates of the batches of each size, from 1, that join the queue or kill at its tail."""

    arrivals: Array
    tail: Array
    tail_safe: Array
    capacity: int | None

    @property
    def size(self) -> int:
        kills = (rates for rates in (self.tail, self.tail_safe) if rates.any())
        batch = max(rates @ np.arange(1, len(rates) + 1) / rates.sum() for rates in kills)
        return min(int(BEHIND_PER_KILL * batch), MAX_BEHIND, self.capacity or MAX_BEHIND)

    def generator(self, waiting: bool) -> Array:
        """Of the number of jobs behind. It is absorbed when a kill gets past them."""
        behind, rates = np.arange(self.size), np.zeros((self.size, self.size))
        for step, rate in enumerate(self.arrivals, start=1):
            rates[behind, np.minimum(behind + step, self.size - 1)] += rate
        for kills, exposed in (self.tail, True), (self.tail_safe, waiting):
            for step, rate in enumerate(kills, start=1):
                spared = behind[step:] if exposed else behind
                rates[spared, np.maximum(spared - step, 0)] += rate
        total = self.arrivals.sum() + self.tail.sum() + self.tail_safe.sum()
        return np.asarray(rates - total * np.eye(self.size))

    @property
    def initial(self) -> Array:
        """The distribution of the rest of the job's own batch."""
        larger = self.arrivals[::-1].cumsum()[::-1]
        behind = np.minimum(np.arange(len(larger)), self.size - 1)
        return np.asarray(np.bincount(behind, larger, self.size) / (larger.sum() or 1.0))


class Chain(NamedTuple):
    """The arrays have a value for each state, and the states are in the order of `position`."""

    generator: Sparse
    #: The rate at which jobs enter the state, and the rate at which one in it is served.
    start: Array
    served: Array
    position: Integers
    waiting: NDArray[np.bool_]

    @staticmethod
    def modulated(chains: Sequence["Chain"], environment: Sparse) -> "Chain":
        """From a chain for each phase of an environment that has this generator."""
        generator = sparse.kron(sparse.eye_array(len(chains[0].start)), environment, format="csr")
        for chain, phase in zip(chains, np.eye(len(chains)), strict=True):
            generator += sparse.kron(chain.generator, diagonal(phase), format="csr")
        arrays = zip(*(chain[1:] for chain in chains), strict=True)
        return Chain(generator, *(np.column_stack(each).ravel() for each in arrays))

    def truncated(self, tail: float) -> "Chain":
        """Without the empty station, and the positions that only this share of jobs start from."""
        beyond = np.bincount(self.position, self.start)[::-1].cumsum()[::-1]
        last = int(np.count_nonzero(beyond > tail * beyond[0]))
        return self._only((self.position > 0) & (self.position <= max(last, 1)))

    def with_service(self, time: PhaseType) -> "Chain":
        """The job's own service, which goes on while it has a server."""
        chain = self._joined(time.initial, time.generator, 0 * time.generator)
        return chain._replace(served=np.outer(~self.waiting, time.ends).ravel())

    def with_shield(self, shield: Shield) -> "Chain":
        chain = self._joined(shield.initial, shield.generator(False), shield.generator(True))
        if shield.capacity is None:
            return chain
        states = np.arange(len(chain.start))
        surplus = np.maximum(chain.position + states % shield.size - shield.capacity, 0)
        shape = chain.generator.shape
        lost = sparse.csr_array((np.ones(len(states)), (states, states - surplus)), shape=shape)
        chain = chain._replace(generator=chain.generator @ lost, start=chain.start @ lost)
        return chain._only(surplus == 0)

    def passage(self) -> Passage:
        size = len(self.start)
        matrix = self.generator.toarray() if size <= MAX_DENSE else self.generator
        ends = np.union1d(np.unique(self.position, return_index=True)[1], [size])
        generator = Generator(matrix, ends, float(-self.generator.diagonal().min()))
        return Passage(generator, self.start, self.served, np.ones(size), self.waiting)

    def _joined(self, initial: Array, in_service: Array, waiting: Array) -> "Chain":
        """With a factor whose generator depends on whether the job waits."""
        parts = (
            (self.generator, np.eye(len(initial))),
            (diagonal(~self.waiting), in_service),
            (diagonal(self.waiting), waiting),
        )
        generator = sum(sparse.kron(a, sparse.csr_array(b), format="csr") for a, b in parts)
        states = np.arange(len(self.start)).repeat(len(initial))
        return self._at(states, generator)._replace(start=np.outer(self.start, initial).ravel())

    def _only(self, kept: NDArray[np.bool_]) -> "Chain":
        return self._at(np.flatnonzero(kept), self.generator[kept][:, kept])

    def _at(self, states: Integers, generator: Sparse) -> "Chain":
        arrays = self.start[states], self.served[states], self.position[states]
        return Chain(generator, *arrays, self.waiting[states])
