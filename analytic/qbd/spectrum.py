"""The eigenvalues of a QBD's regular levels, for users to look at."""

import numpy as np
from numpy.typing import NDArray

from analytic.markov.dense import blas_threads_for
from analytic.qbd.pencil import QZ_SLOW_FROM, log_moduli, pencil_of
from analytic.qbd.process import Blocks
from analytic.runtime.child import killable


def spectrum(blocks: Blocks) -> NDArray[np.complex128]:
    """The eigenvalues of B + Aλ + Cλ² that are neither zero nor infinite, smallest first."""
    return killable(_spectrum, blocks, when=len(blocks.up) >= QZ_SLOW_FROM)


def _spectrum(blocks: Blocks) -> NDArray[np.complex128]:
    import scipy.linalg

    with blas_threads_for(len(blocks.up)):
        earlier, later = (each.high.T for each in pencil_of(blocks))
        alpha, beta = scipy.linalg.eigvals(earlier, later, homogeneous_eigvals=True)
        zeros, infinite = _null_chains(blocks), _null_chains(blocks.mirrored())
    # The pencil has the eigenvalue 1 at infinity too.
    kept = np.argsort(log_moduli(alpha, beta), kind="stable")[zeros : -infinite - 1]
    values = np.append(alpha[kept] / beta[kept], 1.0)
    return np.asarray(values[np.lexsort((values.imag, np.abs(values).round(12)))], np.complex128)


def _null_chains(blocks: Blocks) -> int:
    """How often 0 is an eigenvalue, by ranks: rounding scatters a defective zero far from 0."""
    earlier, later = (each.high.T for each in pencil_of(blocks))
    count = 0
    while len(earlier):
        _, sizes, rows = np.linalg.svd(earlier)
        rank = int((sizes > 1e-13).sum())
        if rank == len(earlier):
            break
        count += len(earlier) - rank
        rest = np.linalg.qr(later @ rows[rank:].T, mode="complete")[0][:, len(earlier) - rank :]
        earlier, later = rest.T @ earlier @ rows[:rank].T, rest.T @ later @ rows[:rank].T
    return count
