"""The generator of a network, as a sum of Kronecker products of its sites' operators.

    Q = Σ_terms Σ_k wₖ (⊗ᵢ Mᵢᵏ - ⊗ᵢ diag(Mᵢᵏ1)),

where k is the size of the batch that moves, and Mᵢᵏ = I at a site that the term does not touch.
A route is a term of two sites. An environment, a station whose servers set a rate, and a station
that can block each add one factor.
"""

import math
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from analytic.galerkin.probe import PROGRESS, describe
from analytic.galerkin.sites import (
    Action,
    Change,
    HasRoom,
    Receive,
    Scale,
    Serve,
    Site,
    StationSite,
)
from analytic.load import traffic
from analytic.markov.dense import Array
from analytic.station.phase_type.arrival_state import markovian_arrivals
from scenarios.model.batch import Batch
from scenarios.model.network import Network
from scenarios.model.streams import Stream
from scenarios.model.values import in_phase

#: Geometric batches are listed up to the size that only this share of them passes.
BATCH_TAIL = 1e-9
#: The levels above its servers with which a station starts.
INITIAL_TRUNCATION = 40

Step = tuple[int, Action]


class Term(NamedTuple):
    """Sites go by number. The stations come first, in the network's order."""

    weights: Array
    #: What happens at each site that it touches, in turn.
    factors: dict[int, tuple[Action, ...]]
    #: The station that serves the batch, and the station where `event` happens.
    origin: int | None = None
    target: int | None = None
    event: str = ""


def kronecker_form(network: Network) -> tuple[list[Site], list[Term]]:
    sites: list[Site] = [
        StationSite(describe(network, name), s.capacity, s.server_count + INITIAL_TRUNCATION)
        for name, s in network.stations.items()
    ]
    sites += [_chain(np.array(each.rates)) for each in network.environments.values()]
    number = {name: i for i, name in enumerate([*network.stations, *network.environments])}
    terms = [term for name in network.stations for term in _of_station(network, name, number)]

    for source in filter(network.can_fire, network.sources.values()):
        timing: list[Step] = []
        if source.rate is None:
            timing = [(len(sites), Change("batch"))]
            sites.append(_chain(*markovian_arrivals(source)))
        event = source.kills or "arrival"
        for rate, sizes, scale in _regimes(source, number.get(source.environment or "")):
            for name, share in source.routes.items():
                steps = [*scale, *timing, (number[name], Receive(event, len(sizes)))]
                terms.append(_term(rate * share * sizes, steps, None, number[name], event))
    return sites, terms + [_term(np.ones(1), [(i, Change(""))]) for i in range(len(sites))]


def blockers(network: Network, name: str) -> list[int]:
    """The numbers of the stations that stop this one from serving while they are full."""
    return sorted(map(network.station_names.index, traffic.blockers(network, name)))


def _of_station(network: Network, name: str, number: dict[str, int]) -> Iterator[Term]:
    station, i = network.stations[name], number[name]
    unblocked: list[Step] = [(j, HasRoom()) for j in blockers(network, name)]
    if station.service_time:
        yield _term(np.ones(1), [*unblocked, (i, Change(PROGRESS))])
    if station.impatient:
        yield _term(np.ones(1), [(i, Change("abandon"))], None, i, "abandon")
    if station.loses_interrupted:
        yield _term(np.ones(1), [(i, Change("failure"))], None, i, "failure")

    environment = number.get(station.environment or "")
    regimes = [regime for stream in station.service for regime in _regimes(stream, environment)]
    for rate, sizes, scale in regimes or [(1.0, np.ones(1), [])]:
        service = [*scale, *unblocked, (i, Serve(tuple(sizes)))]
        for probability, successor, kills, _ in station.routes:
            weights = np.full(len(sizes), rate * probability)
            if successor is None:
                yield _term(weights, service, i)
            else:
                j, event = number[successor], kills or "arrival"
                yield _term(weights, [*service, (j, Receive(event, len(sizes)))], i, j, event)


def _regimes(stream: Stream, environment: int | None) -> Iterator[tuple[float, Array, list[Step]]]:
    """For each distribution of its batch sizes: a stream's rate, and how the phase scales it."""
    rate = 1.0 if stream.rate is None else stream.rate
    phases = max((len(values) for _, values in stream.lists()), default=0)
    if environment is None or not phases:
        yield in_phase(rate, 0), _sizes(stream.batch, 0), []
        return
    ratios = [in_phase(stream.batch.geometric, phase) for phase in range(phases)]
    for ratio in dict.fromkeys(ratios):
        rates = tuple(in_phase(rate, k) if ratios[k] == ratio else 0.0 for k in range(phases))
        yield 1.0, _sizes(stream.batch, ratios.index(ratio)), [(environment, Scale(rates))]


def _sizes(batch: Batch, phase: int) -> Array:
    """The probability of each size, from 1."""
    if batch.geometric is None:
        return np.bincount(list(batch.sizes), list(batch.sizes.values()))[1:].astype(float)
    if not (ratio := in_phase(batch.geometric, phase)):
        return np.ones(1)
    at_least = ratio ** np.arange(min(math.ceil(math.log(BATCH_TAIL, ratio)), 10**6))
    return np.asarray(-np.diff(at_least, append=0.0))


def _term(
    weights: Array,
    steps: list[Step],
    origin: int | None = None,
    target: int | None = None,
    event: str = "",
) -> Term:
    factors: dict[int, tuple[Action, ...]] = defaultdict(tuple)
    for site, action in steps:
        factors[site] += (action,)
    return Term(weights, dict(factors), origin, target, event)


def _chain(d0: Array, d1: Array | None = None) -> Site:
    return Site(np.arange(len(d0)), {"": np.maximum(d0, 0.0), "batch": d1})
