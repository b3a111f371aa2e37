"""The inputs of a source: its arrivals on each route, their batches and gaps, and its phases."""

from collections.abc import Iterator

import numpy as np

from scenarios.model.streams import Source
from scenarios.model.visits import VisitKey
from sim.inputs.chains import Chain
from sim.inputs.draws import Draws, batch_moment
from sim.inputs.expected import Effect, Inputs
from sim.inputs.loads import Loads
from sim.inputs.modulation import Modulation
from sim.inputs.tallies import Moment
from sim.replication import Array


class SourceInputs:
    def __init__(self, name: str, modulation: Modulation) -> None:
        self._name, self._modulation, self._layout = name, modulation, modulation.layout
        self._source = source = modulation.network.sources[name]
        self._own = _own_phases(source)
        self._gaps = source.interarrival and Draws.of_time(
            f"gaps between arrivals from {name}",
            self._layout.first("interarrival", name),
            source.interarrival,
        )

    def expected(self, loads: Loads) -> Iterator[Inputs]:
        name, source, modulation = self._name, self._source, self._modulation
        if self._own:
            yield self._phases(*self._own, loads)
        events = modulation.phase_shares(source.environment, loads) * self._event_rates()
        if not (modulation.network.can_fire(source) and (rate := float(events.sum())) != 0):
            return
        weights = events / rate if rate > 0 else np.ones(len(events)) / len(events)
        tally = self._layout.first("source batch", name)
        batches = Draws.of_batch(f"batches from {name}", tally, source.batch, weights)
        followed = modulation.servers.get(source.environment or "")
        exact = (not followed or followed.exact) and (not self._gaps or self._gaps.exact)
        batches.exact = exact and not (source.environment and source.rate is None)

        by_target = {
            target: [
                e
                for key, share in entries
                for e in self._effects(key, rate * share, batches, loads)
            ]
            for target, entries in modulation.entries(name).items()
        }
        effects = [effect for own in by_target.values() for effect in own]
        traffic = [Effect(effect.row, effect.share) for effect in effects]
        routes: list[tuple[str | None, float, list[Effect]]] = [(None, rate, effects)]
        if not source.dispatch:
            routes = [(to, rate * share, by_target[to]) for to, share in source.routes.items()]
        for station, flow, own in routes:
            description = f"arrivals from {name}" + (f" at {station}" if len(routes) > 1 else "")
            yield Inputs(
                lambda _, description=description: description,  # type: ignore[misc]
                self._layout["arrivals", name, station],
                Moment.COUNT,
                flow,
                flow,
                own.copy,
                exact=exact,
                at_once=True,
            )
        if not source.batch.fixed:
            yield from batches.inputs(traffic.copy, None if source.kills else effects.copy)
        if self._gaps and not np.isnan(self._gaps.mean):
            yield from self._gaps.inputs(traffic.copy)

    def _event_rates(self) -> Array:
        """Batches per unit time: one rate, or one for each phase of its environment."""
        if self._own:
            chain, rates = self._own
            return np.array(chain.probabilities @ rates)
        return np.array(1 / self._gaps.mean if self._gaps else self._source.rate, float)

    def _effects(
        self, key: VisitKey, rate: float, batches: Draws, loads: Loads
    ) -> Iterator[Effect]:
        """Of so many batches in unit time, on one copy of a station."""
        modulation, flow = self._modulation, rate * batches.mean
        yield from (Effect(row, share) for row, share in modulation.shares(key, flow, loads))
        if not (self._source.kills or np.isnan(flow)):
            size = min(2 * batches.residual, modulation.limit(key.station, loads))
            yield Effect(modulation.rows[key.station], variance=flow * size)

    def _phases(self, chain: Chain, rates: Array, loads: Loads) -> Inputs:
        name, source, modulation = self._name, self._source, self._modulation

        def effects() -> Iterator[Effect]:
            jobs = rates * batch_moment(source.batch, 1).max()
            for station, surge in modulation.surges(name, chain, jobs).items():
                service = modulation.capacity(station, loads)
                yield modulation.effect(station, chain, surge, service, loads)

        def describe(phase: int) -> str:
            if source.schedule:
                return f"part of {name}'s schedule from {source.schedule.starts[phase]:g}"
            return f"time in phase {phase} of {name}"

        tallies = self._layout["source phases", name]
        return chain.inputs(describe, tallies, effects, at_once=not source.schedule)


def _own_phases(source: Source) -> tuple[Chain, Array] | None:
    """The chain of a Markovian or scheduled source, and its rate of batches in each state."""
    if source.d1:
        return Chain.of(source.hidden_rates), np.sum(source.d1, axis=1)
    if not (schedule := source.schedule):
        return None
    return Chain.of_timetable(schedule.starts, schedule.period), np.array(schedule.rates)
