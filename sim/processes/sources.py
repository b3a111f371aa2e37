"""The processes that run by themselves: sources and environments."""

import math
from collections.abc import Callable, Generator
from functools import partial
from itertools import count

import simpy

from scenarios.graphs import closed_class
from scenarios.model.environment import Environment
from scenarios.model.streams import Schedule, Source
from scenarios.model.values import in_phase
from sim.processes.context import Context, Phase
from sim.processes.countdown import Countdown, Order
from sim.processes.random import Draw, LogRow, Replay

Process = Generator[simpy.Event, None, None]


def environment(context: Context, name: str, chain: Environment, phase: Phase) -> Process:
    rates, rng = chain.rates, context.changes
    next_phase = [rng.chooser(range(len(row)), row) for row in rates]
    context.tallies.enter(("phases", name), phase.value)
    while leaving := sum(rates[phase.value]):
        yield context.env.timeout(rng.exponential(leaving))
        phase.set(next_phase[phase.value]())
        context.tallies.enter(("phases", name), phase.value)


class Arrivals:
    """One source. It hands `deliver` the size of each batch, and its row in a replayed log."""

    def __init__(
        self,
        context: Context,
        name: str,
        source: Source,
        deliver: Callable[[int, LogRow | None], None],
    ) -> None:
        self._context, self._env, self._rng = context, context.env, context.arrivals
        self._name, self._source = name, source
        self._enter = partial(context.tallies.enter, ("source phases", name))
        self._phase = context.phases[source.environment]
        self._size = context.batches(self._rng, source.batch, "source batch", name)
        self._deliver = deliver
        if isinstance(source.rate, tuple):
            self._follow_phase()
        elif source.schedule:
            self._env.process(self._scheduled(source.schedule))
        elif source.d0:
            self._env.process(self._markovian())
        elif source.interarrival:
            draw = self._rng.times(source.interarrival)
            gap = context.tallies.observed(("interarrival", name), draw)
            if isinstance(draw, Replay):
                self._env.process(self._replayed(draw, gap, source.interarrival.first_at_zero))
            else:
                self._env.process(self._renewal(gap))
        elif rate := source.rate:
            self._env.process(self._renewal(lambda: self._rng.exponential(rate)))

    def _send(self, row: LogRow | None = None) -> None:
        self._deliver(self._size(self._phase.value), row)

    def _renewal(self, gap: Callable[[], float]) -> Process:
        while True:
            yield self._env.timeout(gap())
            self._send()

    def _replayed(self, replay: Replay, gap: Draw, first_at_zero: bool | None) -> Process:
        for number in count():
            row, delay = replay.next_row, gap()
            yield self._env.timeout(0.0 if first_at_zero and number == 0 else delay)
            self._send(row)

    def _follow_phase(self) -> None:
        """The next arrival is a unit of exponential work, done at the current phase's rate."""

        def rate() -> float:
            return in_phase(self._source.rate, self._phase.value)

        def arrive() -> None:
            countdown.start(self._rng.exponential(), rate())
            self._send()

        countdown = Countdown(self._env, Order.ARRIVAL, arrive)
        countdown.start(self._rng.exponential(), rate())
        self._phase.followers.append(lambda: countdown.run_at(rate()))

    def _markovian(self) -> Process:
        d0, d1 = self._source.d0 or (), self._source.d1 or ()
        rows = [
            [*(max(rate, 0) for rate in quiet), *loud] for quiet, loud in zip(d0, d1, strict=True)
        ]
        steps = [(arrives, phase) for arrives in (False, True) for phase in range(len(rows))]
        next_step = [self._rng.chooser(steps, row) for row in rows]
        phase = (closed_class(self._source.hidden_rates) or [0])[0]
        self._enter(phase)
        while leaving := sum(rows[phase]):
            yield self._env.timeout(self._rng.exponential(leaving))
            arrives, phase = next_step[phase]()
            self._enter(phase)
            if arrives:
                self._send()

    def _scheduled(self, schedule: Schedule) -> Process:
        env, period = self._env, schedule.period
        ends = [*schedule.starts[1:], period or math.inf]
        for cycle in count():
            for part, (rate, end) in enumerate(zip(schedule.rates, ends, strict=True)):
                self._enter(part)
                end += cycle * (period or 0.0)
                while env.now + (gap := self._rng.exponential(rate)) < end:
                    yield env.timeout(gap)
                    self._send()
                if end == math.inf:
                    return
                yield env.timeout(max(end - env.now, 0.0))
