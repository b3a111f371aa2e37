"""Spectral expansion (Chakka 1995, chapters 2 and 4), in a Schur basis.

At the regular levels v_j B + v_(j+1) A + v_(j+2) C = 0, so v_j is a sum of terms ψ λ^j over the
eigenvalues of B + Aλ + Cλ². The eigenvectors ψ become parallel as the phases grow in number, so
an orthonormal basis of the space that they span stands in for them, and a triangular matrix for
the eigenvalues. Repeated and defective eigenvalues then need no special case.

No probability flows, on balance, from one level to the next. Imposing that takes out the
eigenvalue 1, and with it the double root that would otherwise appear at saturation.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from analytic.markov.dense import Array, blas_threads_for, spectral_radius
from analytic.qbd.level_vectors import Combined, Geometric, LevelVectors, Mirrored, Powers
from analytic.qbd.process import Blocks
from analytic.qbd.steady_state import Interior, UpperBoundary
from analytic.runtime.child import killable
from scenarios.errors import ConvergenceError

#: From this many phases, the QZ decomposition takes LAPACK about a second.
QZ_SLOW_FROM = 250


class Pencil(NamedTuple):
    """Pairs (v_j, v_(j+1)) are y_j @ basis, where later @ y_(j+1) = earlier @ y_j."""

    earlier: Array
    later: Array
    basis: Array


def spectral_expansion(blocks: Blocks, upper_boundary: UpperBoundary | None) -> Interior:
    return killable(_checked_expansion, blocks, upper_boundary, when=len(blocks.up) >= QZ_SLOW_FROM)


def _checked_expansion(blocks: Blocks, upper_boundary: UpperBoundary | None) -> Interior:
    import scipy.linalg  # noqa: F401 - Late, as it is slow; but before its threads are limited.

    try:
        with blas_threads_for(len(blocks.up)):
            return _expansion(blocks, upper_boundary)
    except (np.linalg.LinAlgError, ValueError) as error:
        raise ConvergenceError(
            "The eigenvalues cannot be told apart in double precision. Use matrix-geometric."
        ) from error


def spectrum(blocks: Blocks) -> NDArray[np.complex128]:
    """The eigenvalues of B + Aλ + Cλ² that are neither zero nor infinite, smallest first."""
    return killable(_spectrum, blocks, when=len(blocks.up) >= QZ_SLOW_FROM)


def _spectrum(blocks: Blocks) -> NDArray[np.complex128]:
    import scipy.linalg

    phases = len(blocks.up)
    with blas_threads_for(phases):
        pencil = _pencil(blocks)
        alpha, beta = scipy.linalg.eigvals(pencil.earlier, pencil.later, homogeneous_eigvals=True)
        zeros, infinite = _null_chains(blocks), _null_chains(blocks.mirrored())
    kept = _by_size(alpha, beta)[zeros : len(alpha) - infinite]
    values = np.append(alpha[kept] / beta[kept], 1.0)
    return np.asarray(values[np.lexsort((values.imag, np.abs(values).round(12)))], np.complex128)


def _null_chains(blocks: Blocks) -> int:
    """How often 0 is an eigenvalue, by ranks: rounding scatters a defective zero far from 0."""
    earlier, later, _ = _pencil(blocks)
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


def _expansion(blocks: Blocks, upper_boundary: UpperBoundary | None) -> Interior:
    phases = len(blocks.up)
    pencil, up_step, inside = _smallest(_pencil(blocks), phases)
    last = None if upper_boundary is None else upper_boundary.length - 1
    up_powers = Powers(up_step, reach=upper_boundary and upper_boundary.length)
    pair, reflection = inside, None

    if upper_boundary and last and phases > 1 and last < up_powers.limit:
        # The other N - 1 eigenvalues, outside the unit disc, give terms that decay from the top.
        reverse = Pencil(pencil.later, pencil.earlier, pencil.basis)
        _, down_step, outside = _smallest(reverse, phases - 1)
        down_powers = Powers(down_step, reach=upper_boundary.length)
        condition = np.vstack([upper_boundary.step, -np.eye(phases)])
        reaching = inside @ condition @ np.linalg.pinv(outside @ condition)
        reflected = -up_powers.advance(np.eye(phases), last) @ reaching
        pair = pair + down_powers.advance(reflected, last) @ outside
        reflection = reflected, down_powers, outside[:, :phases]

    weights_from_first = np.linalg.inv(pair[:, :phases])

    def expand(first: Array) -> LevelVectors:
        weights = first @ weights_from_first
        from_bottom = Geometric(weights, up_powers, inside[:, :phases])
        if upper_boundary is None or reflection is None:
            return from_bottom
        reflected, powers, basis = reflection
        from_top = Mirrored(Geometric(weights @ reflected, powers, basis))
        parts = (0, from_bottom, 1.0), (upper_boundary.length - from_top.length, from_top, 1.0)
        return Combined(parts, upper_boundary.length, phases)

    returns = np.maximum(weights_from_first @ pair[:, phases:] @ blocks.down, 0.0)
    return Interior(returns, expand, {"dominant_eigenvalue": spectral_radius(up_step)})


def _pencil(blocks: Blocks) -> Pencil:
    """The recurrence in first-order form, on the pairs that carry no net flow."""
    local = blocks.local
    phases = len(local)
    scale = np.maximum(-local.diagonal(), 1e-300)
    identity, zero = np.eye(phases), np.zeros((phases, phases))
    earlier = np.block([[zero, -blocks.up / scale], [identity, -local / scale]])
    later = np.block([[identity, zero], [zero, blocks.down / scale]])

    up_rates = blocks.up.sum(axis=1)
    basis = _perpendicular(np.concatenate([up_rates, -blocks.down.sum(axis=1)]))
    equations = _perpendicular(np.concatenate([up_rates, -scale]))  # One of them is now implied.
    return Pencil(equations @ earlier.T @ basis.T, equations @ later.T @ basis.T, basis)


def _perpendicular(vector: Array) -> Array:
    """Orthonormal rows that span everything perpendicular to `vector`."""
    order = np.argsort(-np.abs(vector))  # Reflect onto the largest entry, to spare the small ones.
    rows = np.empty((len(vector) - 1, len(vector)))
    rows[:, order] = np.linalg.qr(vector[order, None], mode="complete")[0][:, 1:].T
    return rows


def _smallest(pencil: Pencil, count: int) -> tuple[Pencil, Array, Array]:
    """The pencil in Schur form with its `count` smallest eigenvalues first, and their subspace.

    That is a step and a basis: n levels from an end, (v_j, v_(j+1)) = c @ step^n @ basis.
    """
    import scipy.linalg

    def chosen(alpha: Array, beta: Array) -> NDArray[np.bool_]:
        return np.isin(np.arange(len(alpha)), _by_size(alpha, beta)[:count])

    earlier, later, _, _, _, z = scipy.linalg.ordqz(pencil.earlier, pencil.later, sort=chosen)
    ordered = Pencil(earlier, later, z.T @ pencil.basis)
    step = scipy.linalg.solve_triangular(later[:count, :count], earlier[:count, :count]).T
    return ordered, step, ordered.basis[:count]


def _by_size(alpha: Array, beta: Array) -> NDArray[np.intp]:
    return np.argsort(np.arctan2(np.abs(alpha), np.abs(beta)), kind="stable")
