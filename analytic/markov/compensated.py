"""The residual π Q, summed with twice the digits of a double on any processor.

A slow flow would be lost in the rounding of the fast ones beside it. So each flow is split, with no
error, into a leading part and a remainder, such that a state's leading parts add up exactly (Rump,
Ogita and Oishi 2008). The flows themselves may be rounded: each leaves one state just as it enters
another, so that amounts to a change in the last digit of a rate.
"""

from typing import Any

import numpy as np
from scipy import sparse

from analytic.markov.dense import Array


def net_inflow(rates: Any, weights: Array) -> Array:
    """Flow in less flow out, for a CSR array of rates with no diagonal, and weights ≥ 0."""
    counts, ones = np.diff(rates.indptr), np.ones(len(weights))
    flows = np.repeat(weights, counts)
    flows *= rates.data

    def matrix(entries: Array) -> Any:
        return sparse.csr_array((entries, rates.indices, rates.indptr), shape=rates.shape)

    def split_sums(bounds: Array, sums: Any) -> tuple[Array, Array]:
        """Adding a bound on its sum rounds each flow to a multiple of that bound's last digit."""
        parts = flows + bounds
        parts -= bounds
        leading = sums(parts)
        return leading, sums(np.subtract(flows, parts, out=parts))

    def entering(entries: Array) -> Any:
        return matrix(entries).T @ ones

    def leaving(entries: Array) -> Any:
        return matrix(entries) @ ones

    inflow, rest_in = split_sums((2 * entering(flows))[rates.indices], entering)
    outflow, rest_out = split_sums(np.repeat(2 * leaving(flows), counts), leaving)
    return (inflow - outflow) + (rest_in - rest_out)
