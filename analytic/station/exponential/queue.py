"""One station as the solvers see it: phases, and streams of batches with a rate in each phase."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property, partial, reduce
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from analytic.markov.dense import Array, Integers
from analytic.qbd.process import MAX_PHASES, require_within_limits
from analytic.servers.heterogeneous import chain_within, too_many
from analytic.servers.identical import IdenticalServers, ServerChain
from scenarios.model.network import Network
from scenarios.model.station import Station
from scenarios.model.streams import Stream
from scenarios.model.visits import VisitKey

Effect = Literal["arrival", "service", "head", "tail", "tail-safe"]
KILLS: tuple[Effect, ...] = ("head", "tail", "tail-safe")


@dataclass(frozen=True)
class Flow:
    """A stream of events. A service rate is multiplied by the queue's `speed`."""

    effect: Effect
    rate: Array
    #: Batch sizes: the geometric ratio in each phase, or else the probability of each size.
    sizes: Array | Mapping[int, float]

    @property
    def mean_batch(self) -> Array:
        if isinstance(self.sizes, Mapping):
            return np.full(len(self.rate), sum(size * p for size, p in self.sizes.items()))
        return 1 / (1 - self.sizes)


@dataclass(frozen=True)
class Queue:
    """A first-come-first-served queue whose rates depend on a phase."""

    servers: int
    capacity: int | None
    #: The rates between phases with so many jobs present. They are fixed from `servers` jobs up.
    lateral: Callable[[int], Array]
    #: What a service rate is multiplied by in each phase, with so many jobs present.
    speed: Callable[[int], Array]
    #: For each label, its value in every phase. There is always "operative".
    labels: Mapping[str, NDArray[Any]]
    flows: tuple[Flow, ...]
    #: The probability that a served batch rejoins this queue at once.
    feedback: float = 0.0

    @property
    def operative(self) -> Integers:
        return self.labels["operative"]

    @property
    def phases(self) -> int:
        return len(self.operative)

    @cached_property
    def regular_lateral(self) -> Array:
        """`lateral` when every server has a job."""
        return self.lateral(self.servers)

    @cached_property
    def phases_follow_jobs(self) -> bool:
        """Whether `lateral` depends on the jobs present. A rate that does never falls with them."""
        return not np.array_equal(self.lateral(0), self.regular_lateral)

    def busy(self, jobs: int | Integers) -> Integers:
        return np.minimum(self.operative, jobs)

    def has(self, *effects: Effect) -> bool:
        return any(flow.effect in effects and flow.rate.any() for flow in self.flows)


def server_chain(station: Station) -> ServerChain:
    """The failures and repairs of exponential servers, whether identical or heterogeneous."""
    if not station.unlike:
        return IdenticalServers(station)
    if (chain := chain_within(station, MAX_PHASES)) is None:
        raise too_many(MAX_PHASES)
    return chain


def station_queue(network: Network, name: str, servers: ServerChain | None = None) -> Queue:
    """The station with the sources that feed it directly. Other stations are left out."""
    station, visit = network.stations[name], network.visits[VisitKey(name)]
    shares = {key: each.routes.get(visit.key) for key, each in network.visits.sources.items()}
    sources = [(network.sources[key], share) for key, share in shares.items() if share is not None]
    named = dict.fromkeys([station.environment, *(source.environment for source, _ in sources)])
    environments = {key: network.environments[key] for key in named if key and key != name}

    servers = servers or server_chain(station)
    recurrent = [np.array(environment.recurrent_phases) for environment in environments.values()]
    shape = [*map(len, recurrent), len(servers.operative)]
    require_within_limits(
        math.prod(shape), min(station.server_count, station.capacity or 10**9) + 1
    )

    *indices, condition = np.indices(shape).reshape(len(shape), -1)
    phase_of = {
        key: kept[at] for key, kept, at in zip(environments, recurrent, indices, strict=True)
    }
    phase_of[name] = servers.operative[condition]
    chains = [
        np.array(environment.rates)[np.ix_(kept, kept)]
        for environment, kept in zip(environments.values(), recurrent, strict=True)
    ]
    modulation = reduce(kronecker_sum, chains, np.zeros((1, 1)))
    lateral, speed = servers.rates, servers.speed
    if chains:
        lateral = partial(_modulated_rates, modulation, servers)
        speed = partial(_modulated_speed, condition, servers)

    def flow(effect: Effect, stream: Stream, environment: str | None, share: float) -> Flow:
        def by_phase(value: float | tuple[float, ...] | None) -> Array:
            if environment is None or not isinstance(value, tuple):
                return np.full(len(condition), value or 0.0)
            return np.asarray(np.array(value)[phase_of[environment]])

        ratio = stream.batch.geometric
        sizes = stream.batch.sizes if ratio is None else by_phase(ratio)
        return Flow(effect, share * by_phase(stream.rate), sizes)

    flows = [
        *(flow(s.kills or "arrival", s, s.environment, share) for s, share in sources),
        *(flow("service", stream, station.environment, 1.0) for stream in visit.service),
    ]
    if station.unlike:  # Their own rates are in `speed`.
        flows.append(Flow("service", np.ones(len(condition)), {1: 1.0}))
    labels = {
        **{key: phase_of[key] for key in environments},
        "operative": phase_of[name],
        **{key: values[condition] for key, values in servers.labels.items()},
    }
    feedback = visit.successors.get(visit.key, 0.0)
    return Queue(
        station.server_count, station.capacity, lateral, speed, labels, tuple(flows), feedback
    )


def kronecker_sum(first: Array, second: Array) -> Array:
    """The rates of two independent chains taken together; the second's state varies fastest."""
    return np.asarray(np.kron(first, np.eye(len(second))) + np.kron(np.eye(len(first)), second))


def _modulated_rates(modulation: Array, servers: ServerChain, jobs: int) -> Array:
    return kronecker_sum(modulation, servers.rates(jobs))


def _modulated_speed(condition: Integers, servers: ServerChain, jobs: int) -> Array:
    return servers.speed(jobs)[condition]
