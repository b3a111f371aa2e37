"""Families of non-negative matrices M¹, ..., Mᴷ on the states of one site.

Mᵏ[x, y] is the rate, or the probability, of going from x to y when a batch of k jobs moves. A
family of one matrix stands for that matrix at every k.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from analytic.markov.dense import Array
from scenarios.errors import LimitError

#: SciPy's sparse arrays have no type of their own.
Sparse = Any

MAX_STACKED_ROWS = 4_000_000


@dataclass(frozen=True, eq=False)
class Operator:
    #: The matrices, one below another.
    stack: Sparse

    @property
    def states(self) -> int:
        return int(self.stack.shape[1])

    def __len__(self) -> int:
        return int(self.stack.shape[0]) // self.states

    def __call__(self, functions: Array) -> Array:
        """Mᵏf at [k], for a function f or for several as columns."""
        return np.reshape(self.stack @ functions, (len(self), *functions.shape))

    def before(self, functions: Array) -> Array:
        """Mᵏfₖ at [k], for a function fₖ for each k."""
        if len(self) == 1:
            return np.asarray(self.stack @ functions.T).T
        starts = range(0, self.stack.shape[0], self.states)
        blocks = (self.stack[start : start + self.states] for start in starts)
        return np.array([block @ f for block, f in zip(blocks, functions, strict=True)])

    def after(self, rows: Array) -> Array:
        """vₖMᵏ at [k], for a row vₖ for each k."""
        if len(self) == 1:
            return np.asarray(rows @ self.stack)
        blocks = np.arange(len(self)).repeat(self.states)
        spread = sparse.csr_array((rows.ravel(), (blocks, np.arange(rows.size))))
        return np.asarray((spread @ self.stack).toarray())

    @cached_property
    def rates(self) -> Array:
        """Mᵏ1 at [k]."""
        return self(np.ones(self.states))

    def then(self, other: "Operator") -> "Operator":
        """The products MᵏNᵏ."""
        if len(other) == 1:
            return Operator(self.stack @ other.stack)
        own = sparse.vstack([self.stack] * (len(other) // len(self)), format="coo")
        columns = own.col + own.row // self.states * self.states
        diagonal = sparse.csr_array((own.data, (own.row, columns)), shape=(own.shape[0],) * 2)
        return Operator(diagonal @ other.stack)

    def total(self, weights: Array) -> Sparse:
        """Σ wₖMᵏ."""
        if len(self) == 1:
            return self.stack * weights.sum()
        return sparse.kron(weights[None], sparse.eye_array(self.states), format="csr") @ self.stack


def diagonal(values: ArrayLike) -> Sparse:
    return sparse.diags_array(values, format="csr", dtype=float)


def powers(start: Sparse, step: Sparse, count: int) -> Sparse:
    """S, SM, ..., SMᶜ⁻¹, one below another, by repeated squaring."""
    rows = count * start.shape[0]
    if rows > MAX_STACKED_ROWS:
        raise LimitError(
            f"Batches of up to {count:,} jobs at a station of {start.shape[0]:,} states are past "
            "the limit of galerkin. Use smaller batches, or simulate."
        )
    stack = start
    while (missing := rows - stack.shape[0]) > 0:
        stack = sparse.vstack([stack, stack[:missing] @ step], format="csr")
        step = step @ step
    return stack
