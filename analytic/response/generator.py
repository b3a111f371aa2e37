"""A tagged job's rates as a matrix A: dense if it is small, so that SciPy need not be loaded."""

from collections.abc import Callable
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from analytic.linalg import Array
from analytic.response.chain import TaggedChain

LARGEST_DENSE = 800
#: Rows of places are factorised together until they hold this many states.
SMALLEST_BLOCK = 150


class Generator:
    def __init__(self, chain: TaggedChain, dense: bool) -> None:
        self.size, self.is_dense = chain.size, dense
        #: No state is left faster than this.
        self.pace = float(chain.leaving.max())
        places = chain.places
        feeds_next = np.append(places.advance[:, places.listed :].diagonal(1) != 0, False)
        joined = np.flatnonzero(feeds_next | dense) + places.listed + 1
        #: Where the states can be cut so that A is block lower triangular.
        self.cuts = np.union1d(np.delete(chain.offsets, joined[joined < places.rows]), [self.size])

        self.matrix: Any
        if dense:
            cells = chain.sources * self.size + chain.targets
            rates = np.bincount(cells, chain.rates, self.size**2).reshape(self.size, self.size)
            self.matrix = rates - np.diag(chain.leaving)
        else:
            from scipy import sparse

            ends = chain.sources.astype(np.int32), chain.targets.astype(np.int32)
            rates = sparse.csr_array((chain.rates, ends), shape=(self.size, self.size))
            self.matrix = sparse.csr_array(rates - sparse.diags_array(chain.leaving))

    def dense(self) -> Array:
        return np.asarray(self.matrix if self.is_dense else self.matrix.toarray())

    def accrued(self, rewards: Array) -> Array:
        """The mean reward from each state until the job leaves: x with -A x = rewards."""
        if self.is_dense:
            return np.asarray(np.linalg.solve(-self.matrix, rewards), dtype=float)
        values = np.zeros_like(rewards)
        for block, rows, solve in self._blocks:
            values[block] = solve(rewards[block] + rows @ values)
        return values

    @cached_property
    def _blocks(self) -> list[tuple[slice, Any, Callable[[Array], Array]]]:
        from scipy.sparse.linalg import splu

        cuts = [0]
        for cut in self.cuts.tolist():
            if cut - cuts[-1] >= SMALLEST_BLOCK or cut == self.size > cuts[-1]:
                cuts.append(cut)
        blocks = []
        for block in (slice(*ends) for ends in pairwise(cuts)):
            rows = self.matrix[block]
            blocks.append((block, rows, splu(-rows[:, block].tocsc(), "NATURAL").solve))
        return blocks
