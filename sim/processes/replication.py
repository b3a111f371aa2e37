"""Replications on the SimPy engine."""

from collections.abc import Callable, Generator
from dataclasses import dataclass

import numpy as np
import simpy
from numpy.typing import ArrayLike

from scenarios.model.strip import Strip
from sim.inputs.strip import StripInputs
from sim.inputs.tallies import TallyLayout
from sim.output.bins import Bins
from sim.processes.accumulator import Accumulator
from sim.processes.context import Context, Phase
from sim.processes.random import RandomStream
from sim.processes.tallies import Tallies
from sim.replication import LOG_RECORD, Goal, Histograms, Reading, Start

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
            if context.steps:
                context.take_steps()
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
        levels, responses, waits = self._histograms
        for row, accumulator in enumerate(self.accumulators):
            if accumulator.time_with:
                bins = self._bins.of_levels(np.array(list(accumulator.time_with)))
                np.add.at(levels[row], bins, list(accumulator.time_with.values()))
                accumulator.time_with.clear()
            for counts, times in (responses, accumulator.responses), (waits, accumulator.waits):
                if times:
                    np.add.at(counts[row], self._bins.of_times(row, np.array(times)), 1)
                    times.clear()
        if self._listener and (log := self.context.log):
            self._listener(np.array(log, LOG_RECORD))
            log.clear()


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
