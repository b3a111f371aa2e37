"""The reference distribution p = ⊗ᵢ pᵢ, in which the sites are independent.

Each pᵢ is stationary for the mean-field generator, in which every other site's factor is replaced
by its mean rate:

    Qᵢ = Σ_terms Σ_k wₖ Πⱼ≠ᵢ (pⱼMⱼᵏ1) (Mᵢᵏ - diag(Mᵢᵏ1)).

Where the network has a product form, p is that form. The sites are solved in sweeps. So that flows
need not creep round the loops, each sweep first scales what the stations send to the solution of
the traffic equations x = s(λ + xP), where s is the share of its input that a station serves.
"""

import math
from collections.abc import Sequence

import numpy as np

from analytic.galerkin.generator import Term, blockers
from analytic.galerkin.marginal import Field, Marginal, max_truncation
from analytic.galerkin.sites import Site, StationSite
from analytic.load.traffic import ALMOST_ONE, routing_matrix, total_rates
from analytic.markov.dense import Array
from scenarios.errors import LimitError
from scenarios.model.network import Network

MAX_SWEEPS = 60
#: The projection removes the first order of any error in the rates, and so leaves its square.
RATE_TOLERANCE = 1e-4
#: The first guess at s, where jobs can be lost. Below 1, it keeps a loop with no exit finite.
INITIAL_SERVED_SHARE = 0.9
#: Independence overstates blocking, and can overload a stable station. The reference then thins
#: that station's arrivals to this load.
MAX_BLOCKED_LOAD = 0.97


def mean_field(network: Network, sites: Sequence[Site], terms: Sequence[Term]) -> list[Marginal]:
    sweeps = _Sweeps(network, sites, terms)
    for _ in range(MAX_SWEEPS):
        if not sweeps.sweep():
            break
    return [sweeps.marginals[i] for i in range(len(sites))]


class _Sweeps:
    def __init__(self, network: Network, sites: Sequence[Site], terms: Sequence[Term]) -> None:
        self.marginals: dict[int, Marginal] = {}
        self._names, self._sites = network.station_names, list(sites)
        self._p = [np.full(site.states, 1 / site.states) for site in sites]
        self._touching = [[term for term in terms if i in term.factors] for i in range(len(sites))]
        self._routing = routing_matrix(network)
        self._loses = [
            bool(station.capacity or station.impatient or name in network.attacked)
            for name, station in network.stations.items()
        ]
        self._blocked = [bool(blockers(network, name)) for name in network.stations]
        self._servers = [station.server_count for station in network.stations.values()]
        self._served_share = np.where(self._loses, INITIAL_SERVED_SHARE, 1.0)

    def sweep(self) -> bool:
        """Whether anything changed."""
        stations = range(len(self._names))
        changed = [self._solve(i, []) for i in range(len(stations), len(self._sites))]
        outside = np.array([self._flow(i, None) for i in stations])
        onward = self._routing * self._served_share * ALMOST_ONE
        throughputs = total_rates(self._served_share * outside, onward).clip(0)
        offered = outside + throughputs @ self._routing
        scales = [throughputs[i] / (self._flow(i, i) or 1.0) for i in stations]
        for i in stations:
            changed.append(self._solve(i, scales, self._thinning(i, offered[i])))
            served = self._flow(i, i)
            scales[i] = throughputs[i] / (served or 1.0)
            if self._loses[i] and offered[i] > 0:
                self._served_share[i] = min(served / offered[i], 1.0)
        return any(changed)

    def _solve(self, i: int, scales: Sequence[float], thinning: float = 1.0) -> bool:
        """Solves the site again, unless its field and its truncation can stay as they are."""
        field, old = self._field(i, scales, thinning), self.marginals.get(i)
        if old and (max_jobs := old.higher_truncation()):
            self._sites[i] = self._extended(i, old.station, max_jobs)
        elif old and _close(field, old.field):
            return False
        self.marginals[i] = Marginal(self._sites[i], field)
        self._p[i] = self.marginals[i].p
        return True

    def _field(self, i: int, scales: Sequence[float], thinning: float) -> Field:
        field: Field = {}
        for term in self._touching[i]:
            weights, actions = self._rates(term, without=i), term.factors[i]
            if term.target == i and term.origin is not None and term.origin != i:
                weights = weights * scales[term.origin]
            if term.target == i and term.origin != i:
                weights = weights * thinning
            if len(self._sites[i].operator(actions)) == 1:
                weights = weights.sum(keepdims=True)
            field[actions] = field.get(actions, 0.0) + weights
        return field

    def _thinning(self, i: int, offered: float) -> float:
        site = self._sites[i]
        if not self._blocked[i] or self._loses[i] or offered <= 0:
            return 1.0
        assert isinstance(site, StationSite)
        saturated = self._p[i] * (site.jobs > self._servers[i])
        capacity = 0.0
        for term in (term for term in self._touching[i] if term.origin == i):
            rates = self._rates(term, without=i) * (
                site.operator(term.factors[i]).rates @ saturated
            )
            capacity += float(rates @ np.arange(1, len(rates) + 1) / (saturated.sum() or 1.0))
        return min(MAX_BLOCKED_LOAD * capacity / offered, 1.0) or 1.0

    def _rates(self, term: Term, without: int | None = None) -> Array:
        factors = ((j, actions) for j, actions in term.factors.items() if j != without)
        means = (self._sites[j].operator(actions).rates @ self._p[j] for j, actions in factors)
        return np.asarray(math.prod(means, start=term.weights))

    def _flow(self, i: int, origin: int | None) -> float:
        """Jobs per unit time that the station serves or, with no origin, gets from outside."""
        terms = (t for t in self._touching[i] if t.origin == origin)
        moving = (t for t in terms if origin is not None or (t.target, t.event) == (i, "arrival"))
        return sum(float(self._rates(t) @ np.arange(1, len(t.weights) + 1)) for t in moving)

    def _extended(self, i: int, site: StationSite, max_jobs: int) -> StationSite:
        if max_truncation(site) <= 1.1 * site.max_jobs:
            raise LimitError(
                f"The queue at {self._names[i]} spreads over more than {site.max_jobs:,} levels, "
                "past the limit of galerkin. Use another method, or simulate."
            )
        return site.truncated_at(min(max_jobs, max_truncation(site)))


def _close(new: Field, old: Field) -> bool:
    return all(abs(new[key] - old[key]).sum() <= RATE_TOLERANCE * old[key].sum() for key in old)
