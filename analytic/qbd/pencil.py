"""The regular levels as an eigenproblem of first order, and its invariant subspaces.

There v_j B + v_(j+1) A + v_(j+2) C = 0, which takes each pair (v_j, v_(j+1)) to the next. No
probability flows, on balance, from one level to the next. Putting that in place of one equation
moves the eigenvalue 1 to infinity, so that no double root appears at saturation.

The QZ decomposition is accurate only beside the fastest rates. So each subspace is refined by
Newton's method (Dongarra, Moler and Wilkinson 1983), with residuals that keep the slow rates too.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from analytic.markov.dense import NEGLIGIBLE, Array
from analytic.markov.double_double import Corrections, DoubleDouble
from analytic.qbd.process import Blocks

#: From this many phases, the QZ decomposition takes LAPACK about a second.
QZ_SLOW_FROM = 250
MAX_REORDERINGS = 8


class Pencil(NamedTuple):
    """y_j @ earlier = y_(j+1) @ later, for the pairs y_j = (v_j, v_(j+1))."""

    earlier: DoubleDouble
    later: DoubleDouble

    def reversed(self) -> "Pencil":
        return Pencil(self.later, self.earlier)


class Schur(NamedTuple):
    """A pencil's generalised Schur form: its matrices are z @ sᵀ @ qᵀ and z @ tᵀ @ qᵀ."""

    s: Array
    t: Array
    q: Array
    z: Array

    def reversed(self) -> "Schur":
        return Schur(self.t, self.s, self.q, self.z)


class Subspace(NamedTuple):
    """The solutions y_j = c @ step^j @ basis of a pencil, for any c."""

    step: DoubleDouble
    basis: DoubleDouble

    def advanced(self, levels: int) -> DoubleDouble:
        """step^levels @ basis."""
        square, basis = self
        while levels:
            levels, odd = divmod(levels, 2)
            if odd:
                basis = square @ basis
            square @= square
        return basis

    def rebased(self, change: DoubleDouble) -> "Subspace":
        """The same solutions, with c @ change in place of c."""
        inverse = change.inverse()
        return Subspace(inverse @ self.step @ change, inverse @ self.basis)


def pencil_of(blocks: Blocks) -> Pencil:
    lateral, up, down = map(DoubleDouble.of, blocks)
    phases = len(blocks.up)
    identity, zero, ones = np.eye(phases), np.zeros((phases, phases)), np.ones((phases, 1))
    up_rates, down_rates = up @ ones, down @ ones
    local = lateral - (lateral @ ones + up_rates + down_rates).map(np.diagflat)

    balance = DoubleDouble.block([[up], [local], [down]])
    no_net_flow = DoubleDouble.block([[up_rates], [-down_rates], [0 * ones]])
    kept = np.arange(phases) != local.high.diagonal().argmin()
    equations = DoubleDouble.block([[balance[:, kept], no_net_flow]])
    _, exponents = np.frexp(abs(equations.high).max(axis=0))
    equations = equations.map(lambda part: np.ldexp(part, -exponents))
    return Pencil(
        DoubleDouble.block([[np.vstack([zero, identity]), -equations[: 2 * phases]]]),
        DoubleDouble.block([[identity, zero], [zero, equations[2 * phases :]]]),
    )


def ordered(form: Schur, how_many: Callable[[Array], int]) -> tuple[Schur, int]:
    """The form with its smallest eigenvalues first. Their sorted log moduli decide how many."""
    import scipy.linalg

    count = 0

    def chosen(alpha: Array, beta: Array) -> NDArray[np.bool_]:
        nonlocal count
        logs = log_moduli(alpha, beta)
        order = np.argsort(logs, kind="stable")
        count = how_many(logs[order])
        return np.isin(np.arange(len(logs)), order[:count])

    for attempt in range(MAX_REORDERINGS):
        try:
            s, t, _, _, q, z = scipy.linalg.ordqz(form.s, form.t, sort=chosen)
            return Schur(s, t, form.q @ q, form.z @ z), count
        except ValueError:  # LAPACK has refused a swap. In another basis it needs other swaps.
            turn = np.linalg.qr(np.random.default_rng(attempt).normal(size=form.s.shape))[0]
            form = Schur(form.s @ turn, form.t @ turn, form.q, form.z @ turn)
    raise np.linalg.LinAlgError("The eigenvalues cannot be ordered.")


def log_moduli(alpha: Array, beta: Array) -> Array:
    """Of the eigenvalues alpha / beta. They are finite even for zero and infinity."""
    return np.asarray(np.log(abs(alpha) + NEGLIGIBLE) - np.log(abs(beta) + NEGLIGIBLE))


def subspace(pencil: Pencil, form: Schur, count: int) -> Subspace:
    """That of the form's first eigenvalues. Raises LinAlgError if they merge with the others."""
    from scipy.linalg import solve_triangular
    from scipy.linalg.lapack import dtgsyl

    s, t, q, z = form
    a, b = slice(count), slice(count, None)
    step = DoubleDouble.of(solve_triangular(t[a, a], s[a, a]).T)
    basis, sizes = DoubleDouble.of(z[:, a].T), Corrections()
    while not sizes.converged:
        residual = ((step @ (basis @ pencil.later) - basis @ pencil.earlier).high @ q).T
        turn, _, scale, _, _ = dtgsyl(
            s[b, b], s[a, a], residual[b], t[b, b], t[a, a], np.zeros_like(residual[b])
        )
        turn /= scale
        moved = s[a, b] @ turn - t[a, b] @ turn @ step.high.T - residual[a]
        step += solve_triangular(t[a, a], moved).T
        basis += (z[:, b] @ turn).T
        sizes.record(turn, basis.high)
    return Subspace(step, basis)
