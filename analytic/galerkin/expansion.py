"""The approximate stationary distribution π(x) = Πᵢ pᵢ(xᵢ) · Σ_α c_α Φ_α(x).

The functions are orthonormal, so the mean of any product of functions of sites is

    E[Πᵢ fᵢ] = Σ_α c_α Πᵢ ⟨fᵢ, φᵢ,αᵢ⟩,

where only those α count that are 0 at every other site.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from analytic.galerkin.basis import Basis
from analytic.galerkin.indices import Indices
from analytic.galerkin.marginal import tilted
from analytic.galerkin.sites import StationSite
from analytic.markov.dense import Array, Integers

#: No mean is taken to be less than this share of the reference's.
MIN_MEAN = 0.01


@dataclass(frozen=True)
class Expansion:
    bases: Sequence[Basis]
    indices: Indices
    coefficients: Array

    @cached_property
    def stations(self) -> list[StationSite]:
        return [basis.site for basis in self.bases if isinstance(basis.site, StationSite)]

    def expected(self, functions: Mapping[int, NDArray[Any]]) -> Array:
        """The mean of the product of a function of each of these sites. Rows are kept apart."""
        kept = self.indices.within(list(functions))
        return np.asarray(self._coordinates(functions, kept) @ self.coefficients[kept])

    def density(self, site: int, functions: Mapping[int, NDArray[Any]]) -> Array:
        """The mean of the product of functions of other sites, on each state of this one."""
        kept, basis = self.indices.within([site, *functions]), self.bases[site]
        weights = self._coordinates(functions, kept) * self.coefficients[kept]
        own = np.eye(len(basis.grades))[self.indices.functions[site, kept]]
        return np.asarray(weights @ own @ basis.functions.T * basis.marginal.p)

    def _coordinates(self, functions: Mapping[int, NDArray[Any]], products: Integers) -> Array:
        factors = (
            self.bases[i].coordinates(f)[..., self.indices.functions[i, products]]
            for i, f in functions.items()
        )
        return np.asarray(math.prod(factors))

    @cached_property
    def mean_jobs(self) -> Array:
        floors = [basis.marginal.mean_jobs for basis in self.bases[: len(self.stations)]]
        max_jobs = [site.max_jobs for site in self.stations]
        return np.clip(self._means, MIN_MEAN * np.array(floors), max_jobs)

    @property
    def out_of_range(self) -> NDArray[np.bool_]:
        """The stations whose mean the expansion puts near or below zero, or past the last level."""
        return ~np.isclose(self._means, self.mean_jobs)

    @cached_property
    def _means(self) -> Array:
        return np.array([self.expected({i: site.jobs}) for i, site in enumerate(self.stations)])

    def marginal(self, station: int) -> Array:
        """Where the expansion goes negative it is cut off, and the mean is then restored."""
        p = np.maximum(self.density(station, {}), 0.0)
        return tilted(p / p.sum(), self.stations[station].jobs, self.mean_jobs[station])

    @cached_property
    def dependence(self) -> Array:
        """For each two sites, the norm of the coefficients that involve just those two."""
        pairs = self.indices.orders == 2
        members = sparse.csr_array(self.indices.functions[:, pairs] > 0, dtype=float)
        return np.asarray(
            np.sqrt(((members * self.coefficients[pairs] ** 2) @ members.T).toarray())
        )

    def correlations(self) -> Array:
        """Of the numbers of jobs at each two stations; NaN for a number that never changes."""
        count, indices = len(self.stations), self.indices
        deviations = [site.jobs - self.mean_jobs[i] for i, site in enumerate(self.stations)]
        covariance = np.diag([self.marginal(i) @ d**2 for i, d in enumerate(deviations)])
        # Each n is a combination of 1 and φ₁, so a covariance needs one coefficient of order 2.
        slopes = [self.bases[i].coordinates(d)[:2] for i, d in enumerate(deviations)]
        linear = (indices.orders == 2) & ((indices.functions[:count] == 1).sum(axis=0) == 2)
        for product in np.flatnonzero(linear):
            i, j = np.flatnonzero(indices.functions[:, product])
            moment = slopes[i][1] * slopes[j][1] * self.coefficients[product]
            covariance[i, j] = covariance[j, i] = moment - slopes[i][0] * slopes[j][0]
        spread = np.sqrt(np.where(covariance.diagonal() > 0, covariance.diagonal(), np.nan))
        return np.asarray(np.clip(covariance / np.outer(spread, spread), -1.0, 1.0))
