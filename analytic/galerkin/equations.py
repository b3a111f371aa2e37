"""The balance equations, projected on the test functions.

With π = p Σ c_α Φ_α, the equation E[QΦ_β] = 0 reads Σ_α G[β, α] c_α = 0, where

    G[β, α] = Σ_terms Σ_k wₖ (Πᵢ ⟨φ_αᵢ, Mᵢᵏ φ_βᵢ⟩ - Πᵢ ⟨φ_αᵢ, (Mᵢᵏ1) φ_βᵢ⟩).

The functions are orthonormal, so a term adds nothing unless α and β agree at every site that it
does not touch.
"""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from analytic.galerkin.basis import Basis
from analytic.galerkin.generator import Term
from analytic.galerkin.indices import Indices
from analytic.galerkin.operators import Sparse
from analytic.markov.dense import Array, Integers

#: To save memory, entries are added to G whenever there are this many.
MAX_UNSUMMED = 4_000_000


def assemble(
    bases: Sequence[Basis], terms: Sequence[Term], test: Indices, trial: Indices
) -> Sparse:
    by_sites: dict[tuple[int, ...], list[Term]] = defaultdict(list)
    for term in terms:
        by_sites[tuple(sorted(term.factors))].append(term)
    matrix, parts = sparse.csr_array((len(test), len(trial))), []
    for done, (sites, group) in enumerate(by_sites.items(), start=1):
        parts.append(_entries(bases, sites, group, test, trial))
        if done == len(by_sites) or sum(len(values) for values, _, _ in parts) > MAX_UNSUMMED:
            values, rows, columns = map(np.concatenate, zip(*parts, strict=True))
            matrix += sparse.csr_array((values, (rows, columns)), shape=matrix.shape)
            parts.clear()
    return matrix


def _entries(
    bases: Sequence[Basis],
    sites: tuple[int, ...],
    terms: Sequence[Term],
    test: Indices,
    trial: Indices,
) -> tuple[Array, NDArray[np.int32], NDArray[np.int32]]:
    """What the terms that touch just these sites add to G."""
    rows = test.involving(sites)
    row_complements = test.keys[rows] - test.part_keys(sites, rows)
    columns = np.concatenate([trial.involving(sites), trial.find(np.unique(row_complements))])
    column_complements = trial.keys[columns] - trial.part_keys(sites, columns)
    order = np.argsort(column_complements)
    columns, column_complements = columns[order], column_complements[order]

    (betas, beta_of), (alphas, alpha_of) = test.parts(sites, rows), trial.parts(sites, columns)
    local = np.zeros((betas.shape[1], alphas.shape[1]))
    for term in terms:
        moving, staying = zip(*(bases[i].projected(term.factors[i]) for i in sites), strict=True)
        local += _kronecker(term.weights, moving, betas, alphas)
        local -= _kronecker(term.weights, staying, betas, alphas)

    # Each row meets the columns that are the same as it at the other sites.
    first = np.searchsorted(column_complements, row_complements)
    counts = np.searchsorted(column_complements, row_complements, "right") - first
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
            a, b = _leading(a, i, j), _leading(b, m, n)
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


def _leading(factor: Array, rows: Integers, columns: Integers) -> Array:
    return factor[:, : rows.max(initial=0) + 1, : columns.max(initial=0) + 1]
