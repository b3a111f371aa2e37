"""The stationary distribution of a large sparse chain, with a checked bound on its error.

Pin one state's weight at 1. The other weights solve x B = q, where B is minus the generator without
that state, and B⁻¹ has no negative entry. Any y with residual r = q - y B is then off, in the total
of a function 0 ≤ f ≤ g, by at most |r| B⁻¹ g, and B⁻¹ g ≤ v for any v with B v ≥ g. Both r and B v
are plain products, so the bound does not depend on how y and v were found.

That needs solves with both B and its transpose, which the solvers of `sparse` do not give.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, bicgstab

from analytic.markov.dense import EPSILON, Array, stationary
from analytic.markov.sparse import MAX_GTH, lu
from analytic.runtime.child import killable

#: Chains up to this size are factorised. Larger ones are solved by iteration.
MAX_DIRECT = 600
MAX_ITERATIONS = 600
RESTARTS = 4
#: With more rates than these, one call to SuperLU can take a second.
MAX_RATES_IN_PROCESS, MAX_RATES_IN_PROCESS_IF_DIRECT = 2_000_000, 200_000
#: The error that `accurate_stationary` allows.
ACCURACY = 1e-9

#: Solves B v = b, or y B = b if told to transpose, to about the relative residual given.
Solver = Callable[[Array, bool, float], Array]


class Certified(NamedTuple):
    """For 0 ≤ f ≤ envelope, the true mean of f is within `error` (1 + m) of m = `weights` · f."""

    weights: Array
    error: float


def certified_stationary(
    rates: Any, likely: int | None = None, envelope: Array | None = None, direct: bool = False
) -> Certified:
    """`rates` is sparse with an empty diagonal, and every state leads to the `likely` one.

    The envelope is 1 or more, and by default 1. `direct` says that its band is narrow enough to
    factorise at any size. The error is infinite if nothing could be proved.
    """
    long = rates.nnz > (MAX_RATES_IN_PROCESS_IF_DIRECT if direct else MAX_RATES_IN_PROCESS)
    return killable(_certified, rates, likely, envelope, direct, when=long)


def accurate_stationary(rates: Any) -> Array | None:
    """Certified to ACCURACY, or else by GTH. None if the chain is both large and too stiff."""
    weights, error = certified_stationary(rates)
    if error <= ACCURACY:
        return weights
    return stationary(rates.toarray()) if len(weights) <= MAX_GTH else None


def _certified(rates: Any, likely: int | None, envelope: Array | None, direct: bool) -> Certified:
    size = rates.shape[0]
    if size == 1:
        return Certified(np.ones(1), 0.0)
    rates = sparse.csr_array(rates)
    leaving = rates.sum(axis=1)
    pinned = _likely_state(rates, leaving) if likely is None else likely
    rest = np.delete(np.arange(size), pinned)
    matrix = sparse.csr_array(sparse.diags_array(leaving) - rates)[rest][:, rest]
    entering = rates[[pinned]].toarray().ravel()[rest]
    cover = np.ones(size - 1) if envelope is None else envelope[rest]

    with np.errstate(all="ignore"):
        try:
            solve = _direct(matrix) if direct or size <= MAX_DIRECT else _iterative(matrix)
        except RuntimeError:  # Singular to working precision.
            return Certified(np.full(size, 1 / size), np.inf)
        others = np.maximum(solve(entering, True, 1e-14), 0.0)
        v = np.maximum(solve(cover, False, 0.01 / float(np.linalg.norm(cover))), 0.0)

        rounding = (np.diff(matrix.indptr).max() + 2) * EPSILON * abs(matrix)
        margin = ((matrix @ v - rounding @ v) / cover).min()
        residual = np.abs(entering - others @ matrix) + others @ rounding
        weights = np.insert(others, pinned, 1.0)
        error = residual @ v / margin / weights.sum()
    if not (margin > 0 and error < 0.5):
        return Certified(np.full(size, 1 / size), np.inf)
    return Certified(weights / weights.sum(), float(error / (1 - error)))


def _likely_state(rates: Any, leaving: Array) -> int:
    visits = np.ones(len(leaving))
    for _ in range(60):
        visits = (visits + rates.T @ (visits / leaving)) / 2
    return int(np.argmax(visits / leaving))


def _direct(matrix: Any) -> Solver:
    factors = lu(matrix)
    return lambda side, transposed, _: factors.solve(side, "T" if transposed else "N")


def _iterative(matrix: Any) -> Solver:
    """BiCGSTAB, preconditioned by a symmetric Gauss-Seidel sweep."""
    lower, upper = (lu(part(matrix), relax=1, panel_size=1) for part in (sparse.tril, sparse.triu))
    diagonal = matrix.diagonal()

    def solve(side: Array, transposed: bool, tolerance: float) -> Array:
        first, second, how = (upper, lower, "T") if transposed else (lower, upper, "N")
        system = matrix.T if transposed else matrix
        sweep = LinearOperator(
            matrix.shape, lambda r: second.solve(diagonal * first.solve(r, how), how), dtype=float
        )
        found = sweep @ side
        for _ in range(RESTARTS):
            residual = side - system @ found
            left = np.linalg.norm(residual)
            floor = 4 * EPSILON * np.linalg.norm(diagonal * found)
            if not left > (wanted := max(tolerance * np.linalg.norm(side), floor)):
                break
            share = max(wanted / left / 2, 1e-9)
            step, _ = bicgstab(system, residual / left, rtol=share, maxiter=MAX_ITERATIONS, M=sweep)
            found += left * step
        return np.asarray(found)

    return solve
