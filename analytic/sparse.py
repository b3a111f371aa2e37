"""The stationary distribution of a chain too large for dense matrices."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.linalg import splu

from analytic.linalg import Array


def sparse_stationary(sources: NDArray[Any], targets: NDArray[Any], rates: Array) -> Array:
    """By inverse iteration, which needs no guess at a likely state to pin."""
    size = int(max(sources.max(), targets.max())) + 1
    inflow = sparse.csc_array((rates, (targets, sources)), shape=(size, size))
    leaving = inflow.sum(axis=0)
    factors = splu(sparse.csc_array(sparse.diags_array(leaving * (1 + 1e-14)) - inflow))
    weights = np.ones(size)
    for _ in range(4):
        weights = np.abs(factors.solve(weights * leaving))
        weights /= weights.sum()
    return weights
