"""The generator of a Markovian network, with its queues truncated at given levels.

A truncation acts as a capacity that blocks nobody. The states depend on it, and not on the rates.
"""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from analytic.ctmc.batches import Batches, Events, Path, by_phase
from analytic.ctmc.space import Layout, Owner, Space
from analytic.ctmc.transitions import Chain, ChainBuilder
from analytic.load.traffic import visit_of
from analytic.markov.dense import Array
from scenarios.model.batch import Batch
from scenarios.model.distribution import Distribution
from scenarios.model.scenario import SYSTEM
from scenarios.model.station import Station
from scenarios.model.streams import Source


def network_chain(
    layout: Layout, levels: Mapping[str, int], source_rates: Mapping[str, float], *, vanishing: bool
) -> Chain:
    """`source_rates` gives the rate now of each source with a schedule.

    With `vanishing` states the chain is sparser, but good only for the steady state.
    """
    network, space = layout.network, Space(layout, levels)
    add = _Transitions(space, vanishing)
    for name, environment in network.environments.items():
        add.phase_changes(("environment", name), environment.rates)
    for name, source in network.sources.items():
        add.arrivals(name, source, source_rates.get(name))
    for name, station in network.stations.items():
        add.service(name, station)
        add.reneging(name)
        add.breakdowns(name, station)

    phases = {name: space.phase["environment", name] for name in network.environments}
    labels = {name: {**phases, "operative": space.operative[name]} for name in network.stations}
    rates, rewards = add.builder.rates(), add.builder.rewards()
    return Chain(rates, space.size, space.start(), space.tops, space.jobs, labels, rewards)


class _Transitions:
    def __init__(self, space: Space, vanishing: bool) -> None:
        self._space, self._all, self.builder = space, space.all, ChainBuilder(space.size)
        self._stations = space.network.stations
        rate = 10 * sum(station.nominal_rate for station in self._stations.values())
        self._batches = Batches(space, self.builder, rate if vanishing else None)

    def phase_changes(self, owner: Owner, matrix: Any) -> None:
        for events in self._phase_events(owner, np.maximum(matrix, 0.0)):
            self.builder.add_rates(*events)

    def arrivals(self, name: str, source: Source, rate: float | None) -> None:
        phases = self._space.modulating(source.environment)
        if source.d0:
            self.phase_changes(("source", name), source.d0)
            streams = list(self._phase_events(("source", name), np.array(source.d1)))
        else:
            own = rate_of(source.interarrival) or source.rate
            rates = by_phase(own if rate is None else rate, phases)
            streams = [Events(self._all, self._all, rates)]
        shares = self._shares(source)
        means = [
            source.batch.mean(i) for i in range(self._space.network.phases(source.environment))
        ]
        for events in streams:
            if not source.kills:
                offered = events.rates * np.array(means)[phases[events.rows]]
                self.builder.add_reward(SYSTEM, "offered", events.rows, offered)
            for target, share in shares.items():
                sent = events.scaled(share[events.rows] if source.dispatch else share)
                if source.d0:  # The phase changes even if a kill finds nothing to hit.
                    self._missed(sent, target, source)
                path = Path(None, target, source.kills)
                self._batches.add(sent, path, source.batch, source.environment)

    def service(self, name: str, station: Station) -> None:
        space, builder = self._space, self.builder
        visit, blocked = visit_of(space.network, name), space.blocked[name]
        serving = np.where(blocked, 0, self._busy(name))
        builder.add_reward(name, "blocked", self._all, blocked)
        builder.add_reward(name, "serving", self._all, serving)
        builder.add_reward(name, "waiting", self._all, space.jobs[name] - serving)
        builder.add_reward(name, "operative", self._all, space.operative[name])

        phases = space.modulating(station.environment)
        streams = [
            (serving * by_phase(rate_of(stream.time) or stream.rate, phases), stream.batch)
            for stream in visit.service
        ]
        if station.unlike:
            speeds = space.layout.servers[name].speeds[space.phase["servers", name], serving]
            streams = [(speeds, Batch(size=1))]
        for rates, batch in streams:
            for probability, target, kills in visit.routes:
                events = Events(self._all, self._all, rates * probability)
                path = Path(name, target.station if target else None, kills)
                self._batches.add(events, path, batch, station.environment)

    def reneging(self, name: str) -> None:
        visit = visit_of(self._space.network, name)
        if rate := rate_of(visit.patience) or visit.patience_rate:
            waiting = self._space.jobs[name] - self._busy(name)
            rows, _, rates = Events(self._all, self._all, rate * waiting).scaled(1.0)
            self.builder.add_rates(
                rows, self._space.with_jobs(rows, {name: -np.ones_like(rows)}), rates
            )
            self.builder.add_reward(name, "abandoned", rows, rates)

    def breakdowns(self, name: str, station: Station) -> None:
        space, busy = self._space, self._busy(name)
        owner: Owner = ("servers", name)
        for cause, table in space.layout.servers[name].changes:
            target, rates, faster, count = table[:, space.phase[owner]]
            after = space.with_phase(self._all, owner, target.astype(int))
            none = np.zeros_like(busy)
            outcomes = [(rates, busy if cause == "global failure" else none)]
            if cause == "failure":
                at_work = np.clip(busy - faster, 0, count)
                idle = 0 if station.breakdowns.only_when_busy else count - at_work
                outcomes = [(rates * at_work, np.ones_like(busy)), (rates * idle, none)]
            for rates, interrupted in outcomes:
                rows, targets, rates = Events(self._all, after, rates).scaled(1.0)
                if station.loses_interrupted:
                    targets = space.with_jobs(targets, {name: -interrupted[rows]})
                    self.builder.add_reward(name, "killed", rows, rates * interrupted[rows])
                self.builder.add_rates(rows, targets, rates)

    def _busy(self, name: str) -> Any:
        return np.minimum(self._space.jobs[name], self._space.operative[name])

    def _missed(self, events: Events, target: str, source: Source) -> None:
        if source.kills == "head":
            servers = self._stations[target].server_count
            self.builder.add_rates(
                *events.scaled((servers - self._busy(target)[events.rows]) / servers)
            )

    def _phase_events(self, owner: Owner, matrix: Array) -> Iterator[Events]:
        """One lot of events for the first target of every phase, one for the second, ..."""
        phases = self._space.phase[owner]
        targets = np.argsort(matrix == 0, axis=1, kind="stable")
        for column in targets.T[: np.count_nonzero(matrix, axis=1).max()]:
            after = self._space.with_phase(self._all, owner, column[phases])
            yield Events(self._all, after, matrix[phases, column[phases]])

    def _shares(self, source: Source) -> dict[str, Any]:
        """The probability of each station: one number, or under `dispatch` one a state."""
        if not source.dispatch:
            return source.routes
        costs = np.array([self._space.jobs[name] + 1.0 for name in source.routes])
        if source.dispatch == "least-delay":
            costs /= [[self._stations[name].nominal_rate] for name in source.routes]
        chosen = (costs <= costs.min(axis=0) * (1 + 1e-12)).argmax(axis=0)
        return {name: chosen == position for position, name in enumerate(source.routes)}


def rate_of(time: Distribution | None) -> float:
    return 1 / time.expectation if time else 0.0
