"""One site by itself: the distribution p with pQ = 0, and the solutions of (σ - Q)g = f."""

import math
from collections.abc import Iterator, Sequence
from copy import copy
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from analytic.galerkin.operators import Sparse, diagonal
from analytic.galerkin.sites import Action, Site, StationSite
from analytic.markov.dense import Array, Integers
from analytic.markov.roots import crossing

#: A station is truncated where the last tenth of its levels has less probability than this.
TAIL = 1e-10
MAX_STATES = 400_000
#: Factors with more entries are costly. Such a site is truncated sooner, less strictly still once
#: it is tilted, and gets all its resolvents from one Krylov space of this dimension.
COSTLY_ENTRIES, COSTLY_TAIL, COSTLY_TILTED_TAIL, KRYLOV_DIMENSION = 1_500_000, 1e-8, 1e-5, 20
#: Added to the diagonal of a generator, relatively, so that its factors exist.
SHIFT = 1e-14

#: The weights wₖ of each of a site's operators.
Field = dict[tuple[Action, ...], Array]


class Marginal:
    """Q is the sum of the site's operators in this `field`."""

    def __init__(self, site: Site, field: Field) -> None:
        self.site, self.field = site, field
        rates: Sparse = sum(site.operator(key).total(weights) for key, weights in field.items())
        rates = rates - diagonal(rates.diagonal())
        self.generator = sparse.csc_array(rates - diagonal(rates.sum(axis=1)))
        #: The highest rate of leaving a state.
        self.max_rate = float(-self.generator.diagonal().min()) or 1.0
        self._factors = self._factorised(SHIFT * self.max_rate)
        p = np.eye(1, site.states).ravel()
        for _ in range(3):  # Inverse iteration from the empty state keeps the digits of the tail.
            p = np.abs(self._factors.solve(p, "T"))
            p /= p.sum()
        self._stationary, self.p = p, p
        self.is_costly = bool(self._factors.nnz > COSTLY_ENTRIES)
        self._krylov: list[tuple[float, Array, Array]] = []

    def with_mean(self, mean: float) -> "Marginal":
        """With p multiplied by the zⁿ that gives the jobs n this mean."""
        new = copy(self)
        new.p = tilted(self._stationary, self.station.jobs, mean)
        return new

    @property
    def station(self) -> StationSite:
        assert isinstance(self.site, StationSite)
        return self.site

    @property
    def mean_jobs(self) -> float:
        return float(self.p @ self.station.jobs)

    def poisson(self, f: Array) -> Array:
        """The solution g of Qg = E[f] - f that has mean zero."""
        g = self._factors.solve(f - self._stationary @ f)
        return np.asarray(g - self.p @ g)

    def resolvents(self, rates: Sequence[float], f: Array) -> Iterator[Array]:
        """(σ - Q)⁻¹f at each rate σ, up to a constant. A site is only ever asked about one f."""
        if not self.is_costly:
            yield from (self._factorised(rate).solve(f - self.p @ f) for rate in rates)
            return
        if not self._krylov:
            shift = math.sqrt(min(rates) * max(rates))
            self._krylov.append((shift, *_arnoldi(self._factorised(shift), f - self.p @ f)))
        ((shift, basis, hessenberg),) = self._krylov
        for rate in rates:  # With K = (s - Q)⁻¹, the resolvent at σ is (I + (σ - s)K)⁻¹K.
            matrix = np.eye(len(hessenberg)) + (rate - shift) * hessenberg
            yield np.linalg.solve(matrix, hessenberg[:, 0]) @ basis

    def _factorised(self, rate: float) -> Any:
        """The factors of rate·I - Q."""
        matrix = sparse.eye_array(self.site.states, format="csc") * rate - self.generator
        return splu(matrix, "NATURAL", diag_pivot_thresh=0.0, panel_size=4, relax=1)

    def higher_truncation(self, costly_tail: float = COSTLY_TAIL) -> int | None:
        """Where to truncate instead, if too much probability lies near the last level."""
        site = self.site
        if not (isinstance(site, StationSite) and site.truncated):
            return None
        allowed = costly_tail if self.is_costly else TAIL
        if (tail := self.p[site.jobs > 0.9 * site.max_jobs].sum()) <= allowed:
            return None
        return math.ceil(
            site.max_jobs * min(1.15 * math.log(allowed) / math.log(min(tail, 0.5)), 8)
        )


def tilted_marginal(marginal: Marginal, mean: float) -> Marginal:
    """Tilted to this mean, with as many more levels as that needs."""
    new = marginal.with_mean(mean)
    while (max_jobs := new.higher_truncation(COSTLY_TILTED_TAIL)) and max_jobs <= max_truncation(
        new.station
    ):
        new = Marginal(new.station.truncated_at(max_jobs), marginal.field).with_mean(mean)
    return new


def _arnoldi(factors: Any, start: Array) -> tuple[Array, Array]:
    """An orthonormal basis of the inverse's Krylov space, as rows, and the inverse in it."""
    basis = np.zeros((KRYLOV_DIMENSION + 1, len(start)))
    hessenberg = np.zeros((KRYLOV_DIMENSION + 1, KRYLOV_DIMENSION))
    basis[0] = start / (np.linalg.norm(start) or 1.0)
    for k in range(KRYLOV_DIMENSION):
        vector = factors.solve(basis[k])
        for _ in range(2):
            hessenberg[:, k] += (coordinates := basis @ vector)
            vector -= coordinates @ basis
        hessenberg[k + 1, k] = np.linalg.norm(vector)
        basis[k + 1] = vector / (hessenberg[k + 1, k] or 1.0)
    return basis[:-1], hessenberg[:-1]


def max_truncation(site: StationSite) -> int:
    return MAX_STATES * site.max_jobs // site.states


def tilted(p: Array, jobs: Integers, mean: float) -> Array:
    """p times zⁿ, with the z that gives this mean. If none does, p itself."""
    with np.errstate(divide="ignore"):
        logs = np.log(p)

    def times(slope: float) -> Array:
        exponents = logs + slope * jobs
        weights = np.exp(exponents - exponents.max())
        return np.asarray(weights / weights.sum())

    def excess(slope: float) -> float:
        miss = float(times(slope) @ jobs - mean)
        return miss if abs(miss) > 1e-12 * mean else 0.0

    if not excess(0.0):
        return p
    reach = 0.1 / (1 + mean)
    while excess(-reach) > 0 or excess(reach) < 0:
        if (reach := 4 * reach) > 100:
            return p
    return times(crossing(excess, -reach, reach))
