"""The functions φ₀ = 1, φ₁, ... of one site, orthonormal in ⟨f, g⟩ = Σ p(x) f(x) g(x)."""

from collections.abc import Iterable
from functools import cache

import numpy as np

from analytic.galerkin.marginal import Marginal
from analytic.galerkin.sites import Action
from analytic.markov.dense import Array

#: A function is dropped if the earlier ones leave less than this share of it.
DEPENDENT = 1e-6


class Basis:
    """Made from graded `candidates` by Gram-Schmidt, so that the first few span the same."""

    def __init__(self, marginal: Marginal, candidates: Iterable[tuple[int, Array]]) -> None:
        self.marginal, self.site, p = marginal, marginal.site, marginal.p
        candidates = list(candidates)
        functions, grades = np.ones((len(candidates) + 1, len(p))), [0]
        for grade, f in candidates:
            earlier, size = functions[: len(grades)], np.sqrt(p @ f**2)
            for _ in range(2):
                f = f - (earlier @ (p * f)) @ earlier
            if (left := np.sqrt(p @ f**2)) > DEPENDENT * size and left > 1e-9 * abs(f).max():
                functions[len(grades)] = f / left
                grades.append(grade)
        self.grades = np.array(grades)
        #: φₐ(x) at [x, a].
        self.functions = np.ascontiguousarray(functions[: len(grades)].T)
        self._weighted = self.functions * p[:, None]
        self.projected = cache(self._projected)

    def coordinates(self, f: Array) -> Array:
        """⟨f, φₐ⟩ along the last axis."""
        return f @ self._weighted

    def _projected(self, actions: tuple[Action, ...]) -> tuple[Array, Array]:
        """⟨φₐ, Mᵏφ_b⟩ and ⟨φₐ, (Mᵏ1)φ_b⟩, each at [k, b, a]."""
        operator = self.site.operator(actions)
        moving = self.coordinates(operator(self.functions).transpose(0, 2, 1))
        return moving, self.coordinates(operator.rates[:, None, :] * self.functions.T)
