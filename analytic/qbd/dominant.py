"""Approximations from the dominant eigenvalue alone (Mitrani 2005; Reddy and Prasad, section 5).

v_j ≈ c u γ^j, where γ is the largest root in the unit disc of u (B + Aγ + Cγ²) = 0.
"""

import numpy as np

from analytic.markov.dense import (
    EIGENVALUES_SLOW_FROM,
    EPSILON,
    Array,
    blas_threads_for,
    stationary,
)
from analytic.markov.roots import crossing
from analytic.qbd.boundary import eliminate, propagate
from analytic.qbd.level_vectors import Combined, Geometric, Listed, Part, Powers
from analytic.qbd.process import QBD, Blocks
from analytic.qbd.steady_state import SteadyState, normalised
from analytic.runtime.child import killable

MIN_EIGENVALUE = 1e-150


def dominant(blocks: Blocks) -> tuple[float, Array]:
    """The eigenvalue γ that the tail decays by, and its left eigenvector u, which sums to 1.

    B/z + A + Cz has a real eigenvalue χ(z) with a non-negative eigenvector u(z), and multiplying
    out gives χ(z) = (1 - z) u(z) (B1/z - C1). So γ is where u(z) B1 = z u(z) C1, an equation that
    has no second root at 1. The process must not drift upwards.
    """
    return killable(_dominant, blocks, when=len(blocks.up) >= EIGENVALUES_SLOW_FROM)


def _dominant(blocks: Blocks) -> tuple[float, Array]:
    local, up_rates, down_rates = blocks.local, blocks.up.sum(axis=1), blocks.down.sum(axis=1)

    def eigenvector(z: float) -> Array:
        values, vectors = np.linalg.eig((blocks.up / z + local + blocks.down * z).T)
        vector = np.abs(vectors[:, values.real.argmax()])
        return np.asarray(vector / vector.sum())

    def excess(z: float) -> float:
        return float((weights if z == 1 else eigenvector(z)) @ (z * down_rates - up_rates))

    weights = stationary(blocks.lateral + blocks.up + blocks.down)
    if excess(1.0) <= 4 * EPSILON * (weights @ down_rates):
        return 1.0, weights
    low, high = float(weights @ up_rates / (weights @ down_rates)), 1.0
    while low > MIN_EIGENVALUE and excess(low) > 0:
        low, high = low * min(low, 0.5), low
    if low <= MIN_EIGENVALUE:
        return 0.0, weights
    gamma = crossing(excess, low, high)
    return gamma, eigenvector(gamma)


def dominant_eigenvalue(process: QBD) -> float | None:
    """γ, which is above 1 for an overloaded finite queue. None where no level is regular."""
    if process.interior <= 0 or not process.drift[1]:
        return None
    with blas_threads_for(process.phases):
        if process.drift[0] <= process.drift[1]:
            return dominant(process.regular)[0]
        inverse = dominant(process.regular.mirrored())[0]
    return 1 / inverse if inverse else None


def geometric(process: QBD, exact_below: int) -> SteadyState:
    """v_j proportional to u γ^j from level `exact_below` up; the levels under it are in balance."""
    phases = process.phases
    with blas_threads_for(phases):
        gamma, vector = dominant(process.regular)
        if gamma == 0:
            exact_below = 0
        downwards = process.mirrored(about=exact_below)
        steps, _ = eliminate(downwards, 0, exact_below, np.zeros((phases, phases)))
        vectors, logs = propagate(vector, steps)
    lower = (vectors * np.exp(logs - logs.max())[:, None])[::-1]
    tail = Geometric(np.ones(1), Powers(np.array([[gamma]]), reach=None), lower[-1:])
    parts: list[Part] = [(0, Listed(lower[:-1]), 1.0), (exact_below, tail, 1.0)]
    pi = Combined(parts, exact_below + tail.length, phases)
    return normalised(process, pi, {"dominant_eigenvalue": gamma})
