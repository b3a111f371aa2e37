"""The states of a network: the jobs at each station, and the phase of all that has one."""

import math
from collections.abc import Mapping
from functools import cached_property
from typing import Any, Literal

import numpy as np

from analytic.ctmc.servers import ServerStates
from analytic.load.traffic import blockers, sure_to_leave, visit_of
from analytic.markov.dense import Array, Integers
from analytic.markov.limits import MAX_STATES, too_large
from scenarios.graphs import closed_class
from scenarios.model.batch import Batch
from scenarios.model.network import Network
from scenarios.model.streams import Source
from scenarios.model.values import highest
from scenarios.model.visits import VisitKey

#: A capacity up to this is never truncated.
SMALL_CAPACITY = 16

#: What has a phase: an environment, a source's arrival process or a station's servers.
Owner = tuple[Literal["environment", "source", "servers"], str]


class Layout:
    """All that is known of the states before the queues are truncated. It allocates little.

    In the `long_run`, initial jobs that are sure to leave need no states.
    """

    def __init__(self, network: Network, long_run: bool = False) -> None:
        self.network = network
        stations = network.stations
        entries = [n for s in network.sources.values() if brings_jobs(s) for n in s.routes]
        fed = set(network.downstream(entries))
        #: The stations that jobs from outside can reach. Unbounded ones are truncated.
        self.open = [name for name in stations if name in fed]
        initial = {name: visit_of(network, name).initial_jobs for name in stations}
        populated = [name for name, jobs in initial.items() if jobs and name not in fed]
        if long_run:
            populated = [name for name in populated if not sure_to_leave(network, VisitKey(name))]
        onward = network.downstream(populated)
        #: The others that can hold jobs. They share what is left of their initial ones.
        self.closed = [name for name in stations if name in onward and name not in fed]
        self.population = sum(initial[name] for name in populated)
        hit = {name for s in network.sources.values() if s.kills for name in s.routes}
        self.conserved = (fed | hit | network.draining).isdisjoint(onward)

        self.servers = {name: ServerStates(station) for name, station in stations.items()}
        #: The distribution of each phase at time 0.
        self.initial: dict[Owner, Array] = {}
        for name, chain in network.environments.items():
            self.initial["environment", name] = np.eye(chain.phases)[chain.start]
        for name, source in network.sources.items():
            if source.d0:
                self.initial["source", name] = np.eye(len(source.d0))[first_phase(source)]
        for name, servers in self.servers.items():
            self.initial["servers", name] = servers.initial
        self.phases = math.prod(map(len, self.initial.values()))

        #: The batch of each stream, once for each route that it can take.
        self.batches = [source.batch for source in network.sources.values() for _ in source.routes]
        for visit in network.visits.values():
            own = [stream.batch for stream in visit.service] or [Batch(size=1)]
            self.batches += own * len(visit.routes)
        #: About how many layers of rows there are, if geometric batches have vanishing states.
        self.layers = 1 + sum(bool(highest(batch.geometric)) for batch in self.batches)

    def tops(self, levels: Mapping[str, int]) -> dict[str, int]:
        """The most jobs that each station holds."""
        tops = {}
        for name, station in self.network.stations.items():
            most = self.population if name in self.closed else 0
            if name in self.open:
                most = (
                    levels[name] if station.capacity is None else levels.get(name, station.capacity)
                )
            tops[name] = min(most, station.capacity or most)
        return tops

    def count(self, levels: Mapping[str, int]) -> float:
        """How many states there are."""
        tops = self.tops(levels)
        queues = math.prod(tops[name] + 1.0 for name in self.open)
        return min(self.phases, 10**300) * queues * self._placements

    @cached_property
    def _placements(self) -> float:
        """The number of ways to spread the closed stations' jobs, or a number past the limit."""
        ways, stations = np.ones(1), self.network.stations
        tops = [min(stations[n].capacity or self.population, self.population) for n in self.closed]
        room = sum(tops)
        for top in tops:
            room -= top
            sums = np.pad(ways, (0, top)).cumsum()
            ways = (sums - np.pad(sums, (top + 1, 0))[: len(sums)])[: self.population + 1]
            if self.conserved:
                ways[: max(self.population - room, 0)] = 0.0
            if ways.sum() > 1e15:
                break
        return float(ways.sum())


class Space:
    """State number = number of the vector of jobs × `phases` + number of the joint phase."""

    def __init__(self, layout: Layout, levels: Mapping[str, int]) -> None:
        if (count := layout.count(levels)) > MAX_STATES:
            raise too_large(count)
        self.layout, self.network, self.tops = layout, layout.network, layout.tops(levels)
        self.size, self._phases = round(count), layout.phases
        self.all = np.arange(self.size)
        vectors = self._vectors()
        self.jobs = {name: np.repeat(column, self._phases) for name, column in vectors.items()}

        self._strides: dict[Owner, int] = {}
        self.phase: dict[Owner, Integers] = {}
        stride, zeros = 1, np.zeros(self.size, np.int64)
        for owner, initial in reversed(layout.initial.items()):
            self.phase[owner] = self.all // stride % len(initial) if len(initial) > 1 else zeros
            self._strides[owner], stride = stride, stride * len(initial)
        self.operative = {
            name: servers.operative[self.phase["servers", name]]
            for name, servers in layout.servers.items()
        }
        #: Whether a full station stops each one's service.
        self.blocked = {name: np.zeros(self.size, bool) for name in self.jobs}
        for name, blocked in self.blocked.items():
            for successor in blockers(self.network, name):
                blocked |= self.jobs[successor] == self.network.stations[successor].capacity
        self._no_phase = zeros
        self._index(vectors)

    def modulating(self, environment: str | None) -> Integers:
        """The phase that an `environment` key stands for."""
        if environment is None:
            return self._no_phase
        if environment in self.operative:
            return self.operative[environment]
        return self.phase["environment", environment]

    def with_phase(self, states: Integers, owner: Owner, phase: Any) -> Integers:
        return np.asarray(states + (phase - self.phase[owner][states]) * self._strides[owner])

    def with_jobs(self, states: Integers, changes: Mapping[str, Any]) -> Integers:
        """The states reached by adding so many jobs at these stations."""
        shift = sum(self._weights[name] * change for name, change in changes.items())
        if not self.layout.closed:
            return np.asarray(states + shift * self._phases)
        vector, phase = np.divmod(states, self._phases)
        found = np.searchsorted(self._sorted_keys, self._keys[vector] + shift)
        return np.asarray(self._by_key[found] * self._phases + phase)

    def start(self) -> Array:
        """The distribution at time 0. Initial jobs above a truncation are left out."""
        as_given = [
            self.jobs[name] == min(visit.initial_jobs, self.tops[name])
            for (name, _), visit in self.network.visits.items()
        ]
        pmf: Array = np.all(as_given, axis=0).astype(float)
        for owner, initial in self.layout.initial.items():
            pmf *= initial[self.phase[owner]]
        return pmf

    def _vectors(self) -> dict[str, Integers]:
        layout = self.layout
        columns: dict[str, Integers] = {}
        left, room = np.array([layout.population]), sum(self.tops[n] for n in layout.closed)
        for name, top in self.tops.items():
            least, most = np.zeros_like(left), np.full_like(left, top)
            if name in layout.closed:
                room, most = room - top, np.minimum(left, top)
                least = np.maximum(left - room, 0) if layout.conserved else least
            counts = most - least + 1
            columns = {other: np.repeat(column, counts) for other, column in columns.items()}
            columns[name] = np.arange(counts.sum()) - np.repeat(counts.cumsum() - most - 1, counts)
            left = np.repeat(left, counts) - (columns[name] if name in layout.closed else 0)
        return columns

    def _index(self, vectors: Mapping[str, Integers]) -> None:
        """A vector's key is linear in its jobs. Without closed stations it is its number.

        With them, keys that count every combination could pass 2^63. They wrap round instead,
        from weights that are redrawn until no two keys are equal.
        """
        names = list(self.tops)
        if not self.layout.closed:
            sizes = [self.tops[name] + 1 for name in names]
            self._weights = {name: math.prod(sizes[i + 1 :]) for i, name in enumerate(names)}
            return
        draws = np.random.default_rng(0)
        while True:
            self._weights = {name: int(draws.integers(2**62)) for name in names}
            self._keys = np.sum([self._weights[name] * vectors[name] for name in names], axis=0)
            self._sorted_keys, self._by_key = np.unique(self._keys, return_index=True)
            if len(self._by_key) == len(self._keys):
                return


def first_phase(source: Source) -> int:
    """That of a Markovian arrival process at time 0."""
    return (closed_class(source.hidden_rates) or [0])[0]


def brings_jobs(source: Source) -> bool:
    rates = source.schedule.rates if source.schedule else source.rate
    return not source.kills and bool(highest(rates) or source.interarrival or np.any(source.d1))
