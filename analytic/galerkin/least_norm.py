"""The solution of Gc = 0, c₀ = 1 that has the least norm.

There are fewer equations than coefficients. The least Σ c² would give the distribution nearest to
the reference in χ² (Dai and Harrison 1992). That understates correlations, while a square system
is erratic. The norm here lies between the two: it weights the coefficients of the functions that
are not test functions more heavily.

LSQR (Paige and Saunders 1982) solves L⁻¹Gc = 0, where LLᵀ is the block diagonal of GGᵀ. A block is
the rows of one set of sites or, in a small and dense system, all the rows.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import blas, lapack
from scipy.sparse.linalg import LinearOperator, lsqr

from analytic.galerkin.indices import Indices
from analytic.galerkin.operators import Sparse
from analytic.markov.dense import Array, Integers
from scenarios.errors import ConvergenceError

TYPICAL_ITERATIONS, MAX_ITERATIONS = 150, 1000
#: Added to the diagonal of GGᵀ, relatively, as rows may depend on each other.
RIDGE = 1e-11
#: The unit of work is one entry of G in one iteration. These are the work of assembling an entry,
#: and of one multiplication in a product of dense matrices.
ASSEMBLY_WORK, DENSE_WORK = 50, 0.015
MAX_DENSE_ENTRIES = 60_000_000


class Limits(NamedTuple):
    """LSQR stops at this relative residual, or after this much work."""

    residual: float
    work: float


class Solved(NamedTuple):
    coefficients: Array
    #: Relative to that of the reference.
    residual: float
    entries: int
    work: float


class Preconditioner(NamedTuple):
    """Multiplication by L⁻¹ and by its transpose."""

    forward: Callable[[Array], Array]
    backward: Callable[[Array], Array]
    entries: int
    work: float


def least_norm(
    matrix: Sparse, test: Indices, trial: Indices, surplus_scale: float, limits: Limits
) -> Solved:
    """In the norm, `surplus_scale` divides the coefficients outside `test`. It overwrites G."""
    constant = matrix @ np.eye(1, len(trial)).ravel()
    if not len(test):  # No site ever changes, as when no job arrives.
        return Solved(np.eye(1, len(trial)).ravel(), 0.0, 0, 0.0)
    scales = np.full(len(trial), surplus_scale)
    scales[trial.find(test.keys)], scales[0] = 1.0, 0.0
    matrix.data *= scales[matrix.indices]

    dense_work = DENSE_WORK * len(test) ** 2 * len(trial)
    iteration = 1 + matrix.nnz + sum((stop - start) ** 2 / 2 for start, stop in test.blocks)
    if dense_work < TYPICAL_ITERATIONS * iteration and len(test) * len(trial) < MAX_DENSE_ENTRIES:
        inverse = _whole(matrix)
    else:
        inverse = _by_blocks(matrix, test.blocks)
    transposed = matrix.T
    system = LinearOperator(
        matrix.shape,
        matvec=lambda c: inverse.forward(matrix @ c),
        rmatvec=lambda y: transposed @ inverse.backward(y),
        dtype=float,
    )
    wanted = -inverse.forward(constant)
    max_iterations = int(np.clip(limits.work / iteration, TYPICAL_ITERATIONS, MAX_ITERATIONS))
    coefficients, _, iterations, residual, *_ = lsqr(
        system, wanted, atol=0, btol=limits.residual, conlim=0, iter_lim=max_iterations
    )
    coefficients *= scales
    coefficients[0] = 1.0
    work = inverse.work + ASSEMBLY_WORK * matrix.nnz + iterations * (matrix.nnz + inverse.entries)
    return Solved(coefficients, residual / (float(np.linalg.norm(wanted)) or 1.0), matrix.nnz, work)


def _whole(matrix: Sparse) -> Preconditioner:
    solve = partial(blas.dtrsv, factor := _cholesky(matrix.toarray()), lower=True)
    work = DENSE_WORK * factor.size * matrix.shape[1]
    return Preconditioner(solve, partial(solve, trans=True), factor.size // 2, work)


def _by_blocks(matrix: Sparse, blocks: list[tuple[int, int]]) -> Preconditioner:
    scratch, work = np.zeros(matrix.shape[1], dtype=np.intp), 0.0
    values, columns, lengths = [], [], []
    for start, stop in blocks:
        rows = _dense_rows(matrix, start, stop, scratch)
        work += rows.size * (1 + DENSE_WORK * len(rows))
        lower = np.tri(len(rows), dtype=bool)
        values.append(lapack.dtrtri(_cholesky(rows), lower=True)[0][lower])
        columns.append(start + np.nonzero(lower)[1].astype(np.int32))
        lengths.append(np.arange(1, len(rows) + 1))
    ends = np.concatenate([[0], *lengths]).cumsum().astype(np.int32)
    inverse = sparse.csr_array((np.concatenate(values), np.concatenate(columns), ends))
    return Preconditioner(inverse.dot, inverse.T.dot, inverse.nnz, work)


def _dense_rows(matrix: Sparse, start: int, stop: int, scratch: Integers) -> Array:
    """These rows without their empty columns. `scratch` has an entry for each column."""
    ends = matrix.indptr[start : stop + 1]
    columns = matrix.indices[ends[0] : ends[-1]].astype(np.intp)
    scratch[columns] = entries = np.arange(len(columns))
    distinct = columns[scratch[columns] == entries]
    scratch[distinct] = np.arange(len(distinct))
    rows = np.zeros((stop - start, len(distinct)))
    firsts = (np.arange(len(rows)) * len(distinct)).repeat(np.diff(ends))
    rows.ravel()[firsts + scratch[columns]] = matrix.data[ends[0] : ends[-1]]
    return rows


def _cholesky(rows: Array) -> Array:
    """L, where LLᵀ = BBᵀ for these rows B."""
    gram = rows @ rows.T
    np.fill_diagonal(gram, gram.diagonal() * (1 + RIDGE) + 1e-300)
    factor, failed = lapack.dpotrf(gram.T, lower=True, overwrite_a=True)
    if failed or not np.isfinite(factor.diagonal()).all():
        raise ConvergenceError(
            "galerkin cannot solve its equations accurately, as the rates are too far apart. "
            "Bring them closer, or simulate."
        )
    return np.asarray(factor)
