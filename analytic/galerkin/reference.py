"""The reference distribution p = ⊗ᵢ pᵢ, in which the sites are independent.

Each pᵢ is stationary for the mean-field generator, in which every other site's factor is replaced
by its mean rate:

    Qᵢ = Σ_terms Σ_k wₖ Πⱼ≠ᵢ (pⱼMⱼᵏ1) (Mᵢᵏ - diag(Mᵢᵏ1)).

Where the network has a product form, p is that form.
"""

import math
from collections import defaultdict
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from analytic.galerkin.generator import Term, kronecker_form
from analytic.galerkin.operators import Sparse, diagonal
from analytic.galerkin.sites import Action, Site, StationSite
from analytic.linalg import Array
from analytic.roots import crossing
from scenarios.errors import LimitError
from scenarios.model.network import Network

#: A station is truncated where the last tenth of its levels has less probability than this.
TAIL = 1e-10
MAX_STATES = 400_000
MAX_SWEEPS = 60
#: The projection removes the first order of any error in the rates, and so leaves its square.
RATE_TOLERANCE = 1e-4
#: Added to the diagonal of a generator, relatively, so that its factors exist.
SHIFT = 1e-14

Field = dict[tuple[Action, ...], Array]


class Marginal:
    """One site under a mean `field`: the weights of each of its operators."""

    def __init__(self, site: Site, field: Field) -> None:
        self.site, self.field = site, field
        rates = sum(site.operator(actions).total(weights) for actions, weights in field.items())
        rates = rates - diagonal(rates.diagonal())
        self.generator: Sparse = rates - diagonal(rates.sum(axis=1))
        self.speed = float(-self.generator.diagonal().min()) or 1.0
        self._factors = self.resolvent(SHIFT * self.speed)
        self.p: Array = np.eye(1, site.states).ravel()
        for _ in range(3):  # Inverse iteration from the empty state keeps the digits of the tail.
            self.p = np.abs(self._factors.solve(self.p, "T"))
            self.p /= self.p.sum()
        self._stationary = self.p

    @property
    def mean_jobs(self) -> float:
        assert isinstance(self.site, StationSite)
        return float(self.p @ self.site.jobs)

    def poisson(self, f: Array) -> Array:
        """The solution g of Qg = E[f] - f that has mean zero."""
        g = self._factors.solve(f - self._stationary @ f)
        return np.asarray(g - self.p @ g)

    def resolvent(self, rate: float) -> Any:
        """The factors of rate·I - Q."""
        matrix = sparse.csc_array(diagonal(np.full(self.site.states, rate)) - self.generator)
        return splu(matrix, "NATURAL", diag_pivot_thresh=0.0, panel_size=4, relax=1)


def mean_field(network: Network) -> tuple[list[Marginal], list[Term]]:
    """Sweeps over the sites. The traffic equations carry each sweep's flows round the loops."""
    sites, terms = kronecker_form(network)
    stations = list(network.stations.items())
    touching = [[term for term in terms if i in term.factors] for i in range(len(sites))]
    p = [np.full(site.states, 1 / site.states) for site in sites]
    leaky = [bool(s.capacity or s.impatient or name in network.attacked) for name, s in stations]
    served_share = np.where(leaky, 0.9, 1.0)
    marginals: dict[int, Marginal] = {}

    def rates(term: Term, without: int | None = None) -> Array:
        others = (j for j in term.factors if j != without)
        means = (sites[j].operator(term.factors[j]).rates @ p[j] for j in others)
        return math.prod(means, start=term.weights)

    def flow(term: Term) -> float:
        return float(rates(term) @ np.arange(1, len(term.weights) + 1))

    def served(i: int) -> float:
        return sum(flow(term) for term in touching[i] if term.origin == i)

    routing = np.array([[s.successors.get(name, 0.0) for name, _ in stations] for _, s in stations])
    for _ in range(MAX_SWEEPS):
        outside = np.zeros(len(stations))
        for term in (t for t in terms if t.origin is None and t.event == "arrival"):
            outside[term.target] += flow(term)
        passing = np.eye(len(stations)) - served_share[:, None] * routing.T * (1 - 1e-15)
        throughputs = np.linalg.solve(passing, served_share * outside)
        offered = outside + throughputs @ routing
        scales = [x / max(served(i), 1e-300) for i, x in enumerate(throughputs)]

        settled = True
        for i in [*range(len(stations), len(sites)), *range(len(stations))]:
            field: Field = defaultdict(float)  # type: ignore[arg-type]
            for term in touching[i]:
                sent = term.origin is not None and term.origin != i and term.target == i
                weights = rates(term, i) * (scales[term.origin] if sent else 1.0)
                size = len(sites[i].operator(term.factors[i]))
                field[term.factors[i]] += weights if size > 1 else weights.sum(keepdims=True)
            top = _truncation(network, i, sites[i], p[i]) if i in marginals else None
            if i in marginals and not top and _close(field, marginals[i].field):
                continue
            settled = False
            sites[i] = sites[i].up_to(top) if top else sites[i]
            marginals[i] = Marginal(sites[i], field)
            p[i] = marginals[i].p
            if i < len(stations):
                scales[i] = throughputs[i] / max(served(i), 1e-300)
                if leaky[i] and offered[i] > 0:
                    served_share[i] = min(served(i) / offered[i], 1.0)
        if settled:
            break
    return [marginals[i] for i in range(len(sites))], terms


def stretched(marginal: Marginal, mean: float) -> Marginal:
    """The marginal times zⁿ, with z such that the mean number of jobs n is `mean`."""
    site = marginal.site
    while True:
        assert isinstance(site, StationSite)
        new = Marginal(site, marginal.field)
        new.p = tilted(new.p, site.jobs, mean)
        if not (top := _higher_top(site, new.p)) or top * site.states > MAX_STATES * site.top:
            return new
        site = site.up_to(top)


def tilted(p: Array, jobs: Array, mean: float) -> Array:
    with np.errstate(divide="ignore"):
        logs = np.log(p)

    def times(slope: float) -> Array:
        exponents = logs + slope * jobs
        weights = np.exp(exponents - exponents.max())
        return np.asarray(weights / weights.sum())

    def excess(slope: float) -> float:
        return float(times(slope) @ jobs - mean)

    reach = 1 / (1 + mean)
    while excess(-reach) > 0 or excess(reach) < 0:
        if (reach := 4 * reach) > 100:
            return p
    return times(crossing(excess, -reach, reach))


def _truncation(network: Network, i: int, site: Site, p: Array) -> int | None:
    if not isinstance(site, StationSite) or not (top := _higher_top(site, p)):
        return None
    if (highest := MAX_STATES * site.top // site.states) <= site.top * 1.1:
        raise LimitError(
            f"The queue at {network.station_names[i]} spreads over more than {site.top:,} levels, "
            "past the limit of galerkin. It may be overloaded. Simulate it."
        )
    return min(top, highest)


def _higher_top(site: StationSite, p: Array) -> int | None:
    """Where to truncate instead, if too much probability lies near the top."""
    tail = p[site.jobs > 0.9 * site.top].sum()
    if not site.truncated or tail <= TAIL:
        return None
    return math.ceil(site.top * min(1.15 * math.log(TAIL) / math.log(min(tail, 0.5)), 8))


def _close(new: Field, old: Field) -> bool:
    return all(abs(new[key] - old[key]).sum() <= RATE_TOLERANCE * old[key].sum() for key in old)
