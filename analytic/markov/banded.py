"""The stationary distribution of a long, thin chain that is too large for dense matrices.

It may have a few hubs, such as the state that a global failure leads to from every other. Those
defeat the orders of elimination in `ctmc`, which go by distances.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import splu

from analytic.markov.dense import Array
from scenarios.errors import ConvergenceError

#: Added to the diagonal, relatively, so that the factors exist.
SHIFT = 1e-14
SETTLED = 1e-12
MAX_STEPS = 100
#: A state with more neighbours than this is a hub.
HUB_DEGREE = 50


def sparse_stationary(sources: NDArray[Any], targets: NDArray[Any], rates: Array) -> Array:
    """By inverse iteration, which needs no guess at a likely state to pin."""
    size = int(max(sources.max(), targets.max())) + 1
    inflow = sparse.csc_array((rates, (targets, sources)), shape=(size, size))
    leaving = inflow.sum(axis=0)
    matrix = sparse.csc_array(sparse.diags_array(leaving * (1 + SHIFT)) - inflow)
    order, options = _hubs_last(inflow), {"SymmetricMode": True}
    factors = splu(matrix[order][:, order], "NATURAL", diag_pivot_thresh=0.0, options=options)
    leaving = leaving[order]
    weights = np.ones(size)
    for _ in range(MAX_STEPS):
        earlier, weights = weights, np.abs(factors.solve(weights * leaving))
        weights /= weights.sum()
        if np.abs(weights - earlier).sum() <= SETTLED:
            return np.asarray(weights[np.argsort(order)])
    raise ConvergenceError(
        f"The {size:,} states of a station's servers cannot be solved accurately, as their rates "
        "are too far apart. Bring the rates closer, or use fewer servers."
    )


def _hubs_last(rates: Any) -> NDArray[np.intp]:
    """The other states form a narrow band. SuperLU's own orders take quadratic time at a hub."""
    links = sparse.csr_array(rates + rates.T)
    is_hub = np.diff(links.indptr) > HUB_DEGREE
    rest = np.flatnonzero(~is_hub)
    band = reverse_cuthill_mckee(links[rest][:, rest], symmetric_mode=True)
    return np.concatenate([rest[band], np.flatnonzero(is_hub)])
