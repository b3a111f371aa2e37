"""Replications on the SimPy engine."""

from collections.abc import Callable, Generator
from dataclasses import dataclass

import numpy as np
import simpy
from numpy.typing import ArrayLike

from scenarios.model.network import Network
from scenarios.model.strip import Strip
from sim.inputs.network import network_tallies
from sim.inputs.strip import StripInputs
from sim.inputs.tallies import TallyLayout
from sim.output.bins import Bins
from sim.processes.context import Accumulator, Context, Phase
from sim.processes.random import RandomStream
from sim.processes.sources import Arrivals, environment
from sim.processes.station import Queue
from sim.processes.tallies import Tallies
from sim.replication import LOG_RECORD, Goal, Histograms, Reading, Start
from sim.rows import Rows

EVENTS_PER_SLICE = 2000


class SimPyReplication:
    """Steps a SimPy environment. A subclass builds the model in it, and keeps `accumulators`."""

    def __init__(self, bins: Bins, start: Start, layout: TallyLayout) -> None:
        log = [] if start.listener else None  # type: ignore[var-annotated]
        arrivals, services, changes = (RandomStream(seed, start.steady) for seed in start.seeds())
        phases: dict[str | None, Phase] = {None: Phase()}
        env = simpy.Environment()
        self.context = Context(env, arrivals, services, changes, phases, Tallies(env, layout), log)
        self.accumulators: list[Accumulator] = []
        self._bins, self._histograms, self._listener = bins, bins.empty(), start.listener
        self._events, self._now = 0, 0.0

    def account(self, until: float) -> ArrayLike:
        """Bring every row's integrals up to `until`, and return the jobs that it holds."""
        raise NotImplementedError

    def advance(self, goal: Goal) -> bool:
        context, env = self.context, self.context.env
        reached = False
        for _ in range(EVENTS_PER_SLICE):
            if reached := context.completions >= goal.completions or env.peek() > goal.time:
                break
            env.step()
            self._events += 1
        timed_out = reached and context.completions < goal.completions
        self._now = goal.time if timed_out else max(self._now, env.now)
        self._hand_over()
        return reached

    def read(self) -> Reading:
        present = np.array(self.account(self._now))
        self._hand_over()
        sums = np.array([accumulator.row() for accumulator in self.accumulators], dtype=float)
        tallies = self.context.tallies.read(self._now)
        return Reading(sums, present, tallies, self._events, self.context.completions)

    def take_histograms(self) -> Histograms:
        taken, self._histograms = self._histograms, self._bins.empty()
        return taken

    def _hand_over(self) -> None:
        levels, responses, _ = self._histograms
        for row, accumulator in enumerate(self.accumulators):
            if accumulator.time_with:
                bins = self._bins.of_levels(np.array(list(accumulator.time_with)))
                np.add.at(levels[row], bins, list(accumulator.time_with.values()))
                accumulator.time_with.clear()
            if accumulator.responses:
                np.add.at(
                    responses[row], self._bins.of_times(row, np.array(accumulator.responses)), 1
                )
                accumulator.responses.clear()
        if self._listener and (log := self.context.log):
            self._listener(np.array(log, LOG_RECORD))
            log.clear()


class NetworkReplication(SimPyReplication):
    def __init__(self, network: Network, bins: Bins, start: Start) -> None:
        super().__init__(bins, start, network_tallies(network))
        context = self.context
        context.phases.update({name: Phase() for name in network.stations})
        for name, chain in network.environments.items():
            phase = context.phases[name] = Phase(chain.start)
            context.env.process(environment(context, name, chain, phase))

        self._rows = rows = Rows(network)
        queues = {
            key: Queue(context, rows[key], network.stations[key.station], visit)
            for key, visit in network.visits.items()
        }
        for queue in queues.values():
            queue.connect(queues)
        for name, source in network.sources.items():
            routes = network.visits.sources[name].routes
            Arrivals(context, name, source, {queues[key]: p for key, p in routes.items()})
        for key, visit in network.visits.items():
            queues[key].enter(visit.initial_jobs)
        self._queues = list(queues.values())
        self.accumulators = [
            queues[key].accumulator if key in queues else context.system
            for key in network.visits.rows
        ]

    def account(self, until: float) -> ArrayLike:
        self.context.system.time = until
        for queue in self._queues:
            queue.account(until)
        jobs = [len(queue.in_service) + len(queue.waiting) for queue in self._queues]
        return self._rows.present(np.array(jobs))

    def read(self) -> Reading:
        reading = super().read()
        self._rows.complete(reading.sums)
        return reading

    def take_histograms(self) -> Histograms:
        return self._rows.pooled(super().take_histograms())


class StripReplication(SimPyReplication):
    def __init__(self, strip: Strip, bins: Bins, start: Start) -> None:
        self._inputs = StripInputs(strip)
        super().__init__(bins, start, self._inputs.layout)
        self._strip, self._level, self.accumulators = strip, 0, [Accumulator()]
        self.context.env.process(self._walk())

    def account(self, until: float) -> list[int]:
        self.accumulators[0].accumulate(until, self._level, self._strip.capacity)
        return [self._level]

    def _walk(self) -> Generator[simpy.Event, None, None]:
        context, accumulator, phase = self.context, self.accumulators[0], 0
        self._enter(phase)
        while moves := {
            (jump.step, target): rate
            for jump in self._strip.jumps(self._level)
            for target, rate in enumerate(jump.rates[phase])
            if rate > 0 and (jump.step or target != phase)
        }:
            yield context.env.timeout(context.services.exponential(sum(moves.values())))
            self.account(context.env.now)
            step, phase = context.services.chooser(list(moves), list(moves.values()))()
            self._level += step
            self._enter(phase)
            accumulator.admitted += max(step, 0)
            accumulator.served += max(-step, 0)
            context.completions += max(-step, 0)

    def _enter(self, phase: int) -> None:
        self.context.tallies.enter(("phases",), phase)
        self.context.tallies.enter(("levels",), self._inputs.band(self._level))


@dataclass(frozen=True)
class SimPyMaker:
    """Makes replications of a model. It is sent to the worker processes."""

    replication: Callable[..., SimPyReplication]
    model: object
    bins: Bins

    def prepare(self, announce: Callable[[], None]) -> None:
        """There is nothing to compile."""

    def __call__(self, start: Start) -> SimPyReplication:
        return self.replication(self.model, self.bins, start)
