"""The chain of a Markovian network, with its queues cut off at given lengths.

A cut acts as a capacity that blocks nobody. The states depend on the cuts, and not on the rates.
"""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from analytic.ctmc.batches import Batches, Events, Path, by_phase
from analytic.ctmc.space import Layout, Owner, Space
from analytic.ctmc.transitions import Chain, Ledger
from analytic.markov.dense import Array
from scenarios.model.batch import Batch
from scenarios.model.distribution import Distribution
from scenarios.model.scenario import SYSTEM
from scenarios.model.station import Station
from scenarios.model.streams import Source


def network_chain(
    layout: Layout, cuts: Mapping[str, int], source_rates: Mapping[str, float], *, passing: bool
) -> Chain:
    """`source_rates` gives the rate now of each source with a schedule.

    With `passing` states the chain is sparser, but good only for the steady state.
    """
    network, space = layout.network, Space(layout, cuts)
    builder = _Builder(space, passing)
    for name, environment in network.environments.items():
        builder.phase_changes(("environment", name), environment.rates)
    for name, source in network.sources.items():
        builder.arrivals(name, source, source_rates.get(name))
    for name, station in network.stations.items():
        builder.service(name, station)
        builder.abandonment(name, station)
        builder.breakdowns(name, station)

    phases = {name: space.phase["environment", name] for name in network.environments}
    labels = {name: {**phases, "operative": space.operative[name]} for name in network.stations}
    rates, rewards = builder.ledger.rates(), builder.ledger.rewards()
    return Chain(rates, space.size, space.start(), space.tops, space.jobs, labels, rewards)


class _Builder:
    def __init__(self, space: Space, passing: bool) -> None:
        self._space, self._all, self.ledger = space, space.all, Ledger(space.size)
        self._stations = space.network.stations
        pace = 10 * sum(station.nominal_rate for station in self._stations.values())
        self._batches = Batches(space, self.ledger, pace if passing else None)

    def phase_changes(self, owner: Owner, matrix: Any) -> None:
        for events in self._phase_events(owner, np.maximum(matrix, 0.0)):
            self.ledger.move(*events)

    def arrivals(self, name: str, source: Source, rate: float | None) -> None:
        phases = self._space.modulating(source.environment)
        if source.d0:
            self.phase_changes(("source", name), source.d0)
            streams = list(self._phase_events(("source", name), np.array(source.d1)))
        else:
            own = _rate(source.interarrival) or source.rate
            rates = by_phase(own if rate is None else rate, phases)
            streams = [Events(self._all, self._all, rates)]
        shares = self._shares(source)
        means = [
            source.batch.mean(i) for i in range(self._space.network.phases(source.environment))
        ]
        for events in streams:
            if not source.kills:
                offered = events.rates * np.array(means)[phases[events.rows]]
                self.ledger.earn(SYSTEM, "offered", events.rows, offered)
            for target, share in shares.items():
                sent = events.scaled(share[events.rows] if source.dispatch else share)
                if source.d0:  # The phase changes even if a kill finds nothing to hit.
                    self._missed(sent, target, source)
                path = Path(None, target, source.kills)
                self._batches.add(sent, path, source.batch, source.environment)

    def service(self, name: str, station: Station) -> None:
        space, ledger = self._space, self.ledger
        blocked = np.zeros(space.size, bool)
        for successor in station.successors:
            if self._stations[successor].blocks:
                blocked |= space.jobs[successor] == self._stations[successor].capacity
        serving = self._busy(name) * ~blocked
        ledger.earn(name, "blocked", self._all, blocked)
        ledger.earn(name, "serving", self._all, serving)
        ledger.earn(name, "waiting", self._all, space.jobs[name] - serving)
        ledger.earn(name, "operative", self._all, space.operative[name])

        phases = space.modulating(station.environment)
        streams = [
            (serving * by_phase(_rate(stream.time) or stream.rate, phases), stream.batch)
            for stream in station.service
        ]
        if station.unlike:
            speeds = space.layout.servers[name].speeds[space.phase["servers", name], serving]
            streams = [(speeds, Batch(size=1))]
        for rates, batch in streams:
            for chance, target, kills in station.routes:
                events = Events(self._all, self._all, rates * chance)
                self._batches.add(events, Path(name, target, kills), batch, station.environment)

    def abandonment(self, name: str, station: Station) -> None:
        if rate := _rate(station.patience) or station.patience_rate:
            waiting = self._space.jobs[name] - self._busy(name)
            rows, _, rates = Events(self._all, self._all, rate * waiting).scaled(1.0)
            self.ledger.move(rows, self._space.with_jobs(rows, {name: -np.ones_like(rows)}), rates)
            self.ledger.earn(name, "abandoned", rows, rates)

    def breakdowns(self, name: str, station: Station) -> None:
        space, busy = self._space, self._busy(name)
        owner: Owner = ("servers", name)
        for cause, table in space.layout.servers[name].changes:
            target, rates, faster, count = table[:, space.phase[owner]]
            after = space.with_phase(self._all, owner, target.astype(int))
            outcomes: list[tuple[Array, Any]] = [(rates, busy * (cause == "global failure"))]
            if cause == "failure":
                at_work = np.clip(busy - faster, 0, count)
                idle = (count - at_work) * (not station.breakdowns.only_when_busy)
                outcomes = [(rates * at_work, np.ones_like(busy)), (rates * idle, 0 * busy)]
            for rates, interrupted in outcomes:
                rows, targets, rates = Events(self._all, after, rates).scaled(1.0)
                if station.loses_interrupted:
                    targets = space.with_jobs(targets, {name: -interrupted[rows]})
                    self.ledger.earn(name, "killed", rows, rates * interrupted[rows])
                self.ledger.move(rows, targets, rates)

    def _busy(self, name: str) -> Any:
        return np.minimum(self._space.jobs[name], self._space.operative[name])

    def _missed(self, events: Events, target: str, source: Source) -> None:
        if source.kills == "head":
            servers = self._stations[target].server_count
            self.ledger.move(*events.scaled((servers - self._busy(target)[events.rows]) / servers))

    def _phase_events(self, owner: Owner, matrix: Array) -> Iterator[Events]:
        """One lot of events for the first target of every phase, one for the second, ..."""
        phases = self._space.phase[owner]
        targets = np.argsort(matrix == 0, axis=1, kind="stable")
        for column in targets.T[: np.count_nonzero(matrix, axis=1).max()]:
            after = self._space.with_phase(self._all, owner, column[phases])
            yield Events(self._all, after, matrix[phases, column[phases]])

    def _shares(self, source: Source) -> dict[str, Any]:
        """The chance of each station: one number, or under `dispatch` one a state."""
        if not source.dispatch:
            return source.routes
        by_delay = source.dispatch == "least-delay"
        costs = np.array(
            [
                (self._space.jobs[name] + 1)
                / (self._stations[name].nominal_rate if by_delay else 1)
                for name in source.routes
            ]
        )
        chosen = (costs <= costs.min(axis=0) * (1 + 1e-12)).argmax(axis=0)
        return {name: chosen == place for place, name in enumerate(source.routes)}


def _rate(time: Distribution | None) -> float:
    return 1 / time.expectation if time else 0.0
