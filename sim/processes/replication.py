"""Replications on the SimPy engine."""

from collections.abc import Callable, Generator
from dataclasses import dataclass

import numpy as np
import simpy

from scenarios.model.network import Network
from scenarios.model.strip import Strip
from sim.inputs.network import network_tallies
from sim.inputs.strip import StripInputs
from sim.inputs.tallies import TallyLayout
from sim.output.bins import Bins
from sim.processes.context import Books, Context, Phase
from sim.processes.random import Chance
from sim.processes.sources import Arrivals, environment
from sim.processes.station import Queue
from sim.processes.tallies import Tallies
from sim.replication import LOG_RECORD, Goal, Histograms, Reading, Start, complete_system_row

EVENTS_PER_SLICE = 2000


class SimPyReplication:
    """Steps a SimPy environment. A subclass builds the model in it, and keeps `books`."""

    def __init__(self, bins: Bins, start: Start, layout: TallyLayout) -> None:
        log = [] if start.listener else None  # type: ignore[var-annotated]
        arrivals, services, changes = (Chance(seed, start.steady) for seed in start.seeds())
        phases: dict[str | None, Phase] = {None: Phase()}
        env = simpy.Environment()
        self.context = Context(env, arrivals, services, changes, phases, Tallies(env, layout), log)
        self.books: list[Books] = []
        self._bins, self._histograms, self._listener = bins, bins.empty(), start.listener
        self._events, self._now = 0, 0.0

    def account(self, until: float) -> list[int]:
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
        sums = np.array([books.row() for books in self.books], dtype=float)
        if len(sums) > len(present):
            present = complete_system_row(sums, present)
        tallies = self.context.tallies.read(self._now)
        return Reading(sums, present, tallies, self._events, self.context.completions)

    def take_histograms(self) -> Histograms:
        taken, self._histograms = self._histograms, self._bins.empty()
        return taken

    def _hand_over(self) -> None:
        levels, responses = self._histograms
        for row, books in enumerate(self.books):
            if books.time_with:
                bins = self._bins.of_levels(np.array(list(books.time_with)))
                np.add.at(levels[row], bins, list(books.time_with.values()))
                books.time_with.clear()
            if books.responses:
                np.add.at(responses[row], self._bins.of_times(row, np.array(books.responses)), 1)
                books.responses.clear()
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

        queues = {
            name: Queue(context, index, name, station)
            for index, (name, station) in enumerate(network.stations.items())
        }
        for queue in queues.values():
            queue.connect(queues)
        for name, source in network.sources.items():
            Arrivals(context, name, source, queues)
        for name, station in network.stations.items():
            queues[name].enter(station.initial_jobs)
        self._queues = list(queues.values())
        self.books = [*(queue.books for queue in self._queues), context.system]

    def account(self, until: float) -> list[int]:
        self.context.system.time = until
        for queue in self._queues:
            queue.account(until)
        return [len(queue.seated) + len(queue.waiting) for queue in self._queues]


class StripReplication(SimPyReplication):
    def __init__(self, strip: Strip, bins: Bins, start: Start) -> None:
        self._inputs = StripInputs(strip)
        super().__init__(bins, start, self._inputs.layout)
        self._strip, self._level, self.books = strip, 0, [Books()]
        self.context.env.process(self._walk())

    def account(self, until: float) -> list[int]:
        self.books[0].hold(until, self._level, self._strip.capacity)
        return [self._level]

    def _walk(self) -> Generator[simpy.Event, None, None]:
        context, books, phase = self.context, self.books[0], 0
        self._enter(phase)
        while moves := {
            (jump.step, target): rate
            for jump in self._strip.jumps(self._level)
            for target, rate in enumerate(jump.rates[phase])
            if rate > 0 and (jump.step or target != phase)
        }:
            yield context.env.timeout(context.chance.exponential(sum(moves.values())))
            self.account(context.env.now)
            step, phase = context.chance.chooser(list(moves), list(moves.values()))()
            self._level += step
            self._enter(phase)
            books.admitted += max(step, 0)
            books.served += max(-step, 0)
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
