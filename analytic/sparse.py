"""The stationary distribution of a long, thin chain that is too large for dense matrices.

It may have a few hubs, such as the state that a global failure leads to from every other. Those
defeat the orders of elimination in `ctmc`, which go by distances.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.linalg import splu

from analytic.child import killable
from analytic.linalg import Array
from scenarios.errors import ConvergenceError

#: Added to the diagonal, relatively, so that the factors exist.
SHIFT = 1e-14
SETTLED = 1e-12
MOST_STEPS = 100
#: With more rates than this, ordering a chain with hubs can take a second.
CHILD_FROM = 100_000


def sparse_stationary(sources: NDArray[Any], targets: NDArray[Any], rates: Array) -> Array:
    """By inverse iteration, which needs no guess at a likely state to pin."""
    return killable(_inverse_iteration, sources, targets, rates, when=len(rates) > CHILD_FROM)


def _inverse_iteration(sources: NDArray[Any], targets: NDArray[Any], rates: Array) -> Array:
    size = int(max(sources.max(), targets.max())) + 1
    inflow = sparse.csc_array((rates, (targets, sources)), shape=(size, size))
    leaving = inflow.sum(axis=0)
    matrix = sparse.csc_array(sparse.diags_array(leaving * (1 + SHIFT)) - inflow)
    factors = splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0.0)  # The default fills in at hubs.
    weights = np.ones(size)
    for _ in range(MOST_STEPS):
        earlier, weights = weights, np.abs(factors.solve(weights * leaving))
        weights /= weights.sum()
        if np.abs(weights - earlier).sum() <= SETTLED:
            return np.asarray(weights)
    raise ConvergenceError(
        f"The {size:,} states of a station's servers cannot be solved accurately, as their rates "
        "are too far apart. Bring the rates closer, or use fewer servers."
    )
