"""One site by itself: the distribution p with pQ = 0, and the solutions of (σ - Q)g = f."""

import math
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
#: Added to the diagonal of a generator, relatively, so that its factors exist.
SHIFT = 1e-14

#: The weights wₖ of each of a site's operators.
Field = dict[tuple[Action, ...], Array]


class Marginal:
    """Q is the sum of the site's operators in this `field`.

    With a `mean`, p is multiplied by zⁿ, with z such that the jobs n have that mean.
    """

    def __init__(self, site: Site, field: Field, mean: float | None = None) -> None:
        self.site, self.field = site, field
        rates: Sparse = sum(site.operator(key).total(weights) for key, weights in field.items())
        rates = rates - diagonal(rates.diagonal())
        self._generator = sparse.csc_array(rates - diagonal(rates.sum(axis=1)))
        #: The highest rate of leaving a state.
        self.speed = float(-self._generator.diagonal().min()) or 1.0
        self._factors = self.resolvent(SHIFT * self.speed)
        p = np.eye(1, site.states).ravel()
        for _ in range(3):  # Inverse iteration from the empty state keeps the digits of the tail.
            p = np.abs(self._factors.solve(p, "T"))
            p /= p.sum()
        self._stationary = p
        self.p: Array = p if mean is None else tilted(p, self.station.jobs, mean)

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

    def resolvent(self, rate: float) -> Any:
        """The factors of rate·I - Q."""
        matrix = sparse.eye_array(self.site.states, format="csc") * rate - self._generator
        return splu(matrix, "NATURAL", diag_pivot_thresh=0.0, panel_size=4, relax=1)

    def higher_top(self) -> int | None:
        """Where to truncate instead, if too much probability lies near the top."""
        site = self.site
        if not (isinstance(site, StationSite) and site.truncated):
            return None
        if (tail := self.p[site.jobs > 0.9 * site.top].sum()) <= TAIL:
            return None
        return math.ceil(site.top * min(1.15 * math.log(TAIL) / math.log(min(tail, 0.5)), 8))


def stretched(marginal: Marginal, mean: float) -> Marginal:
    """Tilted to this mean, with as many more levels as that needs."""
    new = Marginal(marginal.site, marginal.field, mean)
    while (top := new.higher_top()) and top <= highest_top(new.station):
        new = Marginal(new.station.up_to(top), marginal.field, mean)
    return new


def highest_top(site: StationSite) -> int:
    return MAX_STATES * site.top // site.states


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
