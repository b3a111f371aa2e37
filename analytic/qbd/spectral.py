"""Spectral expansion (Chakka 1995, chapters 2 and 4), by invariant subspaces.

At the regular levels v_j B + v_(j+1) A + v_(j+2) C = 0, so v_j is a sum of terms ψ λ^j over the
eigenvalues of B + Aλ + Cλ². The eigenvectors ψ become parallel as the phases grow in number, so
a basis of the space that they span stands in for them, and a matrix for the eigenvalues. Repeated
and defective eigenvalues then need no special case.

The effect of a slow rate is a small difference between such terms. So they are found and combined
in double-double arithmetic, and rounded only then.
"""

from functools import partial

import numpy as np

from analytic.markov.dense import Array, blas_threads_for
from analytic.markov.double_double import DoubleDouble
from analytic.qbd.level_vectors import Combined, Geometric, LevelVectors, Mirrored, Powers
from analytic.qbd.pencil import QZ_SLOW_FROM, Schur, Subspace, ordered, pencil_of, subspace
from analytic.qbd.process import Blocks
from analytic.qbd.steady_state import Interior, UpperBoundary
from analytic.runtime.child import killable
from scenarios.errors import ConvergenceError

#: Two eigenvalues can be parted if their log moduli differ by this much, and also by this much
#: over the length of the queue.
WIDE_GAP, WIDE_GAP_OVER_QUEUE = 1e-6, 1e-3


def spectral_expansion(blocks: Blocks, upper_boundary: UpperBoundary | None) -> Interior:
    return killable(_checked_expansion, blocks, upper_boundary, when=len(blocks.up) >= QZ_SLOW_FROM)


def _checked_expansion(blocks: Blocks, upper_boundary: UpperBoundary | None) -> Interior:
    import scipy.linalg  # noqa: F401 - Late, as it is slow; but before its threads are limited.

    try:
        with blas_threads_for(len(blocks.up)), np.errstate(all="ignore"):
            return _expansion(blocks, upper_boundary)
    except (np.linalg.LinAlgError, ValueError) as error:
        raise ConvergenceError(
            "The eigenvalues cannot be told apart in double precision. Use matrix-geometric."
        ) from error


def _expansion(blocks: Blocks, upper_boundary: UpperBoundary | None) -> Interior:
    phases, length = len(blocks.up), upper_boundary and upper_boundary.length
    pencil, identity = pencil_of(blocks), np.eye(2 * phases)
    form = Schur(pencil.earlier.high.T, pencil.later.high.T, identity, identity)
    form, count = ordered(form, partial(_from_bottom, length))
    lower = _fit_for_rounding(subspace(pencil, form, count), length)
    moduli = np.sort(abs(np.linalg.eigvals(lower.step.high)))
    evidence = {"dominant_eigenvalue": float(moduli[phases - 1])}
    powers = Powers(lower.step, reach=length)
    from_bottom = partial(Geometric, powers=powers, basis=lower.basis.high[:, :phases])
    if upper_boundary is None or upper_boundary.length > powers.limit:
        return Interior(_returns(lower.basis, blocks), from_bottom, evidence)

    # The other eigenvalues, outside the unit disc, give terms that decay from the top.
    last = upper_boundary.length - 1
    form, rest = ordered(form.reversed(), lambda logs: len(logs) - count)
    upper = subspace(pencil.reversed(), form, rest)
    powers = Powers(upper.step, reach=length)
    from_top = partial(Geometric, powers=powers, basis=upper.basis.high[:, :phases])
    at_bottom = DoubleDouble.block([[lower.basis], [upper.advanced(last)]])
    at_top = DoubleDouble.block([[lower.advanced(last)], [upper.basis]])
    mismatch = at_top[:, :phases] @ _top_step(upper_boundary, blocks) - at_top[:, phases:]
    weights = DoubleDouble.block([[at_bottom[:, :phases], mismatch]]).inverse()[:phases]

    def expand(first: Array) -> LevelVectors:
        low, high = np.split((DoubleDouble.of(first[None]) @ weights).high[0], [count])
        reflected = Mirrored(from_top(high))
        parts = (0, from_bottom(low), 1.0), (last + 1 - reflected.length, reflected, 1.0)
        return Combined(parts, last + 1, phases)

    return Interior(_returns(weights @ at_bottom, blocks), expand, evidence)


def _from_bottom(length: int | None, logs: Array) -> int:
    """How many eigenvalues, of these sorted log moduli, give terms that start at the bottom.

    The smaller half do. In a finite queue so may others, if they grow little over its length. That
    keeps together those which are too close to part, as at saturation with fixed batches.
    """
    half = len(logs) // 2
    if length is None:
        return half
    gaps = np.minimum(np.diff(logs[half - 1 :]), max(WIDE_GAP, WIDE_GAP_OVER_QUEUE / length))
    return half + int(gaps[: 1 + (logs[half:] * length < 1).sum()].argmax())


def _fit_for_rounding(terms: Subspace, length: int | None) -> Subspace:
    """The same terms, in a basis in which their sums do not cancel.

    If they are as many as the phases, their weights can be the probabilities at the first level.
    Among more terms, some grow with the level. Their weights are small, and so are kept apart.
    """
    count, pair = terms.basis.high.shape
    if length is None or 2 * count == pair:
        return terms.rebased(terms.basis[:, :count])
    return terms.rebased(DoubleDouble.of(np.linalg.svd(terms.advanced(length).high)[0]))


def _top_step(upper_boundary: UpperBoundary, blocks: Blocks) -> DoubleDouble:
    """Its step, mended so that all that goes up comes down. A leak would rival the slow rates."""
    step, ones = DoubleDouble.of(upper_boundary.step), np.ones((len(blocks.up), 1))
    rising = DoubleDouble.of(blocks.up) @ ones
    leak = (rising - step @ blocks.down @ ones).high
    return step + step.high * leak / np.where(rising.high > 0, rising.high, 1.0)


def _returns(pairs: DoubleDouble, blocks: Blocks) -> Array:
    """From the pairs (v_0, v_1) in which v_0 is each unit vector."""
    return np.maximum((pairs[:, len(blocks.up) :] @ blocks.down).high, 0.0)
