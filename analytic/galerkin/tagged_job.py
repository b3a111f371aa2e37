"""The chain that a tagged job follows through one station of the network.

The expansion gives the rate at which jobs arrive into each state of the station. From there the job
is the newest in a station that takes no more, and whose other rates are their means. Three things
join the state where they matter: the phase of the station's environment, the phase of the job's own
service among several servers, and the jobs behind it, which shield it from kills at the tail.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from analytic.galerkin.expansion import Expansion
from analytic.galerkin.generator import Term
from analytic.galerkin.operators import Sparse, diagonal
from analytic.galerkin.sites import Action, Change, Receive, Serve, StationSite
from analytic.galerkin.tagged_chain import Chain, Shield
from analytic.markov.dense import Array, Integers
from analytic.markov.phase_type import PhaseType, phase_type
from scenarios.model.network import Network

#: The share of arrivals that may find more jobs than the chain has positions.
TAIL = 1e-8
TAIL_KILLS = ("tail", "tail-safe")


@dataclass(frozen=True)
class TaggedJob:
    """The factors of the chain, which is formed only on request."""

    station: Chain
    own_service: PhaseType | None
    shield: Shield | None

    @property
    def states(self) -> int:
        phases = self.own_service.order if self.own_service else 1
        return len(self.station.start) * phases * (self.shield.size if self.shield else 1)

    def chain(self) -> Chain:
        chain = self.station.with_service(self.own_service) if self.own_service else self.station
        return chain.with_shield(self.shield) if self.shield else chain


class _Rates(NamedTuple):
    """What a station sees of the network, in one phase of its environment."""

    #: The weights of its own operators.
    own: dict[tuple[Action, ...], Array]
    #: By event, the rate of the batches of each size that it receives.
    received: dict[str, Array]
    #: Batches per unit time, by size and by the state that they find.
    arriving: Array


def tagged_job(network: Network, terms: Sequence[Term], expansion: Expansion, i: int) -> TaggedJob:
    station, site = list(network.stations.values())[i], expansion.stations[i]
    terms = [term for term in terms if i in term.factors]
    conditions: list[dict[int, Array]] = [{}]
    environment = sparse.csr_array((1, 1))
    if station.environment and station.environment in network.environments:
        number = len(network.stations) + list(network.environments).index(station.environment)
        environment = expansion.bases[number].marginal.generator
        conditions = [{number: phase} for phase in np.eye(environment.shape[0])]
    rates = [_rates(terms, expansion, i, condition) for condition in conditions]

    own_service = None
    if station.service_time and station.server_count > 1:
        time = phase_type(station.service_time)
        serving = (w.sum() for key, w in rates[0].own.items() if isinstance(key[-1], Serve))
        own_service = PhaseType(time.initial, time.generator * sum(serving))
    chains = [_chain(site, each, serves=not own_service) for each in rates]
    shares = [float(expansion.expected(each)) if each else 1.0 for each in conditions]
    chain = Chain.modulated(chains, environment).truncated(TAIL)
    return TaggedJob(chain, own_service, _shield(site, rates, shares))


def _rates(terms: Sequence[Term], expansion: Expansion, i: int, given: dict[int, Array]) -> _Rates:
    site, largest = expansion.stations[i], max(len(term.weights) for term in terms)
    own: dict[tuple[Action, ...], Array] = {}
    received: dict[str, Array] = defaultdict(lambda: np.zeros(largest))
    arriving = np.zeros((largest, site.states))
    share = float(expansion.expected(given)) if given else 1.0
    for term in terms:
        factors = {j: expansion.bases[j].site.operator(a).rates for j, a in term.factors.items()}
        factors |= {j: factors.get(j, 1.0) * f for j, f in given.items()}
        flows = (term.weights * expansion.expected(factors)).clip(0)
        actions = tuple(a for a in term.factors[i] if not isinstance(a, Receive))
        if actions and isinstance(actions[-1], Serve | Change):
            isolated = term.weights * expansion.expected(given | {i: site.operator(actions).rates})
            scale = flows.sum() / isolated.sum() if isolated.sum() > 0 else 1.0
            own[actions] = own.get(actions, 0.0) + scale * term.weights
        if actions != term.factors[i]:
            received[term.event][: len(flows)] += flows / (share or 1.0)
        if term.target == i and term.event == "arrival":
            del factors[i]
            found = term.weights[:, None] * expansion.density(i, factors)
            arriving[: len(found)] += site.operator(actions).after(found) if actions else found
    return _Rates(own, dict(received), arriving.clip(0))


def _chain(site: StationSite, rates: _Rates, serves: bool) -> Chain:
    """Unless it `serves`, the job's own completion is left out."""
    moves, served, leaving = sparse.csr_array((site.states,) * 2), *np.zeros((2, site.states))
    for event, matrix in _moves(site, rates):
        entries = sparse.coo_array(matrix)
        own = entries.data * _removal_probability(site, event, entries.row, entries.col)
        moves += sparse.csr_array((entries.data - own, entries.coords), shape=moves.shape)
        if event != "service":
            leaving += np.bincount(entries.row, own, site.states)
        elif serves:
            served += np.bincount(entries.row, own, site.states)
    generator = moves - diagonal(moves.sum(axis=1) + leaving + served)
    return Chain(generator, _entries(site, rates.arriving), served, site.jobs, _waiting(site) > 0)


def _moves(site: StationSite, rates: _Rates) -> Iterator[tuple[str, Sparse]]:
    for actions, weights in rates.own.items():
        event = last.event if isinstance(last := actions[-1], Change) else "service"
        yield event, site.operator(actions).total(weights)
    if (weights := np.trim_zeros(rates.received.get("head", np.zeros(0)), "b")).size:
        yield "head", site.operator((Receive("head", len(weights)),)).total(weights)


def _removal_probability(site: StationSite, event: str, before: Integers, after: Integers) -> Array:
    """That the newest job is among those that leave. A batch goes on with the oldest that wait."""
    jobs, waiting = site.jobs[before], _waiting(site)[before]
    removed = jobs - site.jobs[after]
    if event == "abandon":
        return np.asarray(removed / np.maximum(waiting, 1))
    reached = removed > waiting if event != "failure" else 0.0
    return np.where(waiting > 0, reached, removed / np.maximum(jobs, 1))


def _waiting(site: StationSite) -> Array:
    return np.asarray(site.jobs - site.serving)


def _entries(site: StationSite, arriving: Array) -> Array:
    """The rate of admitted jobs by the state that each leaves, as a batch comes in one by one."""
    admit = (diagonal(1 - site.full) @ site.operator((Receive("arrival", 1),)).stack).T.tocsr()
    entries, at_least = np.zeros((2, site.states))
    for found in arriving[::-1]:
        at_least += found
        entries = admit @ (entries + at_least)
    return entries


def _shield(site: StationSite, rates: Sequence[_Rates], shares: Sequence[float]) -> Shield | None:
    def mean(event: str) -> Array:
        parts = (s * r.received.get(event, np.zeros(1)) for s, r in zip(shares, rates, strict=True))
        return np.asarray(sum(parts))

    tail, tail_safe = map(mean, TAIL_KILLS)
    if not tail.any() and not tail_safe.any():
        return None
    return Shield(mean("arrival"), tail, tail_safe, site.capacity)
