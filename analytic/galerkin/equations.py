"""The projected balance equations, and their solution of least norm.

With π = p Σ c_α Φ_α, the equation E[QΦ_β] = 0 reads Σ_α G[β, α] c_α = 0, where

    G[β, α] = Σ_terms Σ_k wₖ (Πᵢ ⟨φ_αᵢ, Mᵢᵏ φ_βᵢ⟩ - Πᵢ ⟨φ_αᵢ, (Mᵢᵏ1) φ_βᵢ⟩).

The functions are orthonormal, so a term adds nothing unless α and β agree at every site that it
does not touch. There are fewer β than α. Among the solutions with c₀ = 1, the one of least Σ c²
is the nearest to the reference in χ² (Dai and Harrison 1992).
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse.linalg import LinearOperator, lsqr

from analytic.galerkin.basis import Basis
from analytic.galerkin.generator import Term
from analytic.galerkin.indices import Indices
from analytic.galerkin.operators import Sparse
from analytic.linalg import Array, Integers

MAX_ITERATIONS = 1000
#: Added to the diagonal of a Gram matrix of unit rows, which may depend on each other.
RIDGE = 1e-11


class Solved(NamedTuple):
    coefficients: Array
    #: Relative to that of the reference.
    residual: float
    iterations: int


def assemble(
    bases: Sequence[Basis], terms: Sequence[Term], test: Indices, trial: Indices
) -> Sparse:
    by_sites: dict[tuple[int, ...], list[Term]] = defaultdict(list)
    for term in terms:
        by_sites[tuple(sorted(term.factors))].append(term)
    parts = [_entries(bases, sites, group, test, trial) for sites, group in by_sites.items()]
    values, rows, columns = map(np.concatenate, zip(*parts, strict=True))
    del parts
    return sparse.csr_array((values, (rows, columns)), shape=(len(test), len(trial)))


def _entries(
    bases: Sequence[Basis],
    sites: tuple[int, ...],
    terms: Sequence[Term],
    test: Indices,
    trial: Indices,
) -> tuple[Array, Integers, Integers]:
    """What the terms that touch just these sites add to G."""
    rows = test.involving(sites)
    row_rests = test.keys[rows] - test.part_keys(sites, rows)
    columns = np.concatenate([trial.involving(sites), trial.find(np.unique(row_rests))])
    column_rests = trial.keys[columns] - trial.part_keys(sites, columns)
    order = np.argsort(column_rests)
    columns, column_rests = columns[order], column_rests[order]

    (betas, beta_of), (alphas, alpha_of) = test.parts(sites, rows), trial.parts(sites, columns)
    local = np.zeros((betas.shape[1], alphas.shape[1]))
    for term in terms:
        moving, staying = zip(*(bases[i].projected(term.factors[i]) for i in sites), strict=True)
        local += _kronecker(term.weights, moving, betas, alphas)
        local -= _kronecker(term.weights, staying, betas, alphas)

    first = np.searchsorted(column_rests, row_rests)
    counts = np.searchsorted(column_rests, row_rests, "right") - first
    matched = np.arange(counts.sum()) + (first - counts.cumsum() + counts).repeat(counts)
    values = local.ravel()[(beta_of * local.shape[1]).repeat(counts) + alpha_of[matched]]
    return values, rows.astype(np.int32).repeat(counts), columns.astype(np.int32)[matched]


def _kronecker(
    weights: Array, factors: Sequence[Array], rows: Integers, columns: Integers
) -> Array:
    """Some rows and columns of Σ wₖ ⊗ᵢ Aᵢᵏ. At most two of the factors depend on k."""
    parts = list(zip(factors, rows, columns, strict=True))
    match [part for part in parts if len(part[0]) > 1]:
        case [(a, i, j), (b, m, n)]:
            a, b = (
                a[:, : i.max(initial=0) + 1, : j.max() + 1],
                b[:, : m.max(initial=0) + 1, : n.max() + 1],
            )
            pair = np.tensordot(weights[:, None, None] * a, b, (0, 0))
            product = pair[i[:, None], j, m[:, None], n]
        case [(a, i, j)]:
            product = np.tensordot(weights, a, 1)[i][:, j]
        case _:
            product = weights.sum()
    for a, i, j in parts:
        if len(a) == 1:
            product = product * a[0][i][:, j]
    return np.asarray(product)


def least_norm(matrix: Sparse, test: Indices, tolerance: float = 1e-4) -> Solved:
    """By LSQR (Paige and Saunders 1982), with the rows of each set of sites made orthonormal."""
    constant = matrix[:, [0]].toarray().ravel()
    matrix.data[matrix.indices == 0] = 0.0
    whiten = _block_diagonal(list(_whiteners(matrix, test)))
    transposed, whiten_transposed = matrix.T, whiten.T
    system = LinearOperator(
        matrix.shape,
        matvec=lambda c: whiten @ (matrix @ c),
        rmatvec=lambda y: transposed @ (whiten_transposed @ y),
        dtype=float,
    )
    wanted = -(whiten @ constant)
    size = float(np.linalg.norm(wanted))
    coefficients, _, iterations, residual, *_ = lsqr(
        system, wanted, atol=0, btol=tolerance, conlim=0, iter_lim=MAX_ITERATIONS
    )
    coefficients[0] = 1.0
    return Solved(coefficients, residual / size if size else 0.0, iterations)


def _whiteners(matrix: Sparse, test: Indices) -> Iterator[Array]:
    """L⁻¹ for each block B of rows, where LLᵀ = BBᵀ."""
    place = np.zeros(matrix.shape[1], dtype=np.intp)
    for start, stop in test.blocks:
        ends = matrix.indptr[start : stop + 1]
        columns = matrix.indices[ends[0] : ends[-1]]
        place[columns] = entries = np.arange(len(columns))
        distinct = columns[place[columns] == entries]
        place[distinct] = np.arange(len(distinct))
        block = np.zeros((stop - start, len(distinct)))
        rows = np.arange(stop - start).repeat(np.diff(ends))
        block[rows, place[columns]] = matrix.data[ends[0] : ends[-1]]
        gram = block @ block.T
        gram[np.diag_indices_from(gram)] = gram.diagonal() * (1 + RIDGE) + 1e-300
        yield lapack.dtrtri(np.linalg.cholesky(gram), lower=True)[0]


def _block_diagonal(triangles: list[Array]) -> Sparse:
    sizes = np.array([len(each) for each in triangles])
    lower = {size: np.tril_indices(size) for size in set(sizes)}
    values = np.concatenate([each[lower[len(each)]] for each in triangles])
    starts = sizes.cumsum() - sizes
    columns = np.concatenate([lower[n][1] + at for n, at in zip(sizes, starts, strict=True)])
    lengths = np.arange(sizes.sum()) - starts.repeat(sizes) + 1
    return sparse.csr_array((values, columns, np.append(0, lengths.cumsum())))
