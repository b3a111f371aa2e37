"""An absorbing chain's sub-generator A: dense if it is small, so that SciPy need not be loaded."""

from collections.abc import Callable
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from analytic.markov.dense import Array, Integers
from scenarios.errors import ConvergenceError

MAX_DENSE = 800
#: Diagonal blocks are factorised together until they hold this many states.
MIN_BLOCK = 300


def rate_matrix(
    sources: Integers, targets: Integers, rates: Array, leaving: Array, dense: bool
) -> Any:
    """The `rates` between states, less the rate of `leaving` each on the diagonal."""
    size = len(leaving)
    if dense:
        cells = np.bincount(sources * size + targets, rates, size**2)
        return cells.reshape(size, size) - np.diag(leaving)
    from scipy import sparse

    ends = sources.astype(np.int32), targets.astype(np.int32)
    between = sparse.csr_array((rates, ends), shape=(size, size))
    return sparse.csr_array(between - sparse.diags_array(leaving))


class Generator:
    """A is block lower triangular at `bounds`, and no state is left faster than `rate`."""

    def __init__(self, matrix: Any, bounds: Integers, rate: float) -> None:
        self.matrix, self.block_ends, self.uniformisation_rate = matrix, bounds, rate
        self.size: int = matrix.shape[0]
        self.is_dense = isinstance(matrix, np.ndarray)
        #: The numbers of states and of rates that work with it must go through.
        self.extent: tuple[int, int] = self.size, matrix.size

    def __getstate__(self) -> dict[str, Any]:
        """SuperLU's factors cannot be pickled, and are found again when they are needed."""
        return {k: v for k, v in vars(self).items() if k not in ("_blocks", "_vanishing_factors")}

    def dense(self) -> Array:
        return np.asarray(self.matrix if self.is_dense else self.matrix.toarray())

    def accrued(self, rewards: Array) -> Array:
        """The mean reward from each state until absorption: x with -A x = rewards."""
        if self.is_dense:
            try:
                return np.asarray(np.linalg.solve(-self.matrix, rewards), dtype=float)
            except np.linalg.LinAlgError:
                raise ConvergenceError(
                    "The rates are too far apart to follow a job through the station. Simulate."
                ) from None
        values = np.zeros_like(rewards)
        for block, rows, solve in self._blocks:
            values[block] = solve(rewards[block] + rows @ values)
        return values

    def stepped(self, row: Array) -> Array:
        """row @ (I + A / Λ), for a sparse A and the uniformisation rate Λ."""
        return np.asarray(self._step @ row)

    def censored(
        self, kept: NDArray[np.bool_], start: Array, exits: Array
    ) -> tuple["Generator", Array, Array]:
        """The chain whose clock runs only in the `kept` states, with its start and exit rates."""
        chain = Censored(self, kept)
        return chain, chain.entered(start), chain.collected(exits)

    @cached_property
    def _step(self) -> Any:
        from scipy import sparse

        return (self.matrix / self.uniformisation_rate + sparse.eye_array(self.size)).T.tocsr()

    @cached_property
    def _blocks(self) -> list[tuple[slice, Any, Callable[[Array], Array]]]:
        bounds = [0]
        for end in self.block_ends.tolist():
            if end - bounds[-1] >= MIN_BLOCK or end == self.size > bounds[-1]:
                bounds.append(end)
        blocks = []
        for block in (slice(*ends) for ends in pairwise(bounds)):
            rows = self.matrix[block]
            blocks.append((block, rows, _factors(-rows[:, block]).solve))
        return blocks


class Censored(Generator):
    """The generator of the `real` states alone, where the others are vanishing states.

    Its own rates are formed only on request, as one batch can join every level to all below it.
    """

    def __init__(self, whole: Generator, real: NDArray[np.bool_]) -> None:
        matrix, bounds = whole.matrix, np.unique(np.append(0, real.cumsum())[whole.block_ends])
        super().__init__(matrix[real][:, real], bounds, whole.uniformisation_rate)
        self._whole, self._real = whole, real
        self.extent = self._whole.extent
        self._into, self._out = matrix[real][:, ~real], matrix[~real][:, real]
        self._vanishing = matrix[~real][:, ~real]

    def collected(self, rates: Array) -> Array:
        """Rates out of all the states, as they act on the real ones."""
        rates, vanishing = rates[self._real], rates[~self._real]
        if self.is_dense:
            return np.asarray(rates + self._into @ np.linalg.solve(-self._vanishing, vanishing))
        return np.asarray(rates + self._into @ self._vanishing_factors.solve(vanishing))

    def entered(self, start: Array) -> Array:
        """Where a chain that starts in any of the states first reaches a real one."""
        start, vanishing = start[self._real], start[~self._real]
        if self.is_dense:
            return np.asarray(start + np.linalg.solve(-self._vanishing.T, vanishing) @ self._out)
        return np.asarray(start + self._vanishing_factors.solve(vanishing, "T") @ self._out)

    def dense(self) -> Array:
        return self.collected(self._whole.dense()[:, self._real])

    def accrued(self, rewards: Array) -> Array:
        return self._whole.accrued(self._padded(rewards))[self._real]

    def censored(
        self, kept: NDArray[np.bool_], start: Array, exits: Array
    ) -> tuple[Generator, Array, Array]:
        return self._whole.censored(*map(self._padded, (kept, start, exits)))

    def stepped(self, row: Array) -> Array:
        if not self._out.nnz:
            return super().stepped(row)
        into, out = self._transposed
        return np.asarray(
            super().stepped(row) + out @ self._vanishing_factors.solve(into @ row, "T")
        )

    def _padded(self, values: NDArray[Any]) -> NDArray[Any]:
        padded = np.zeros((self._whole.size, *values.shape[1:]), values.dtype)
        padded[self._real] = values
        return padded

    @cached_property
    def _transposed(self) -> tuple[Any, Any]:
        return self._into.T.tocsr() / self.uniformisation_rate, self._out.T.tocsr()

    @cached_property
    def _vanishing_factors(self) -> Any:
        return _factors(-self._vanishing)


def _factors(matrix: Any) -> Any:
    """Pivots on the diagonal, in an order of least degree, leave a quarter of the usual fill."""
    from scipy.sparse.linalg import splu

    options = {"SymmetricMode": True}
    return splu(matrix.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0.01, options=options)
