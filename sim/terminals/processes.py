"""Terminals on the SimPy engine. Whatever can be paused is a Countdown."""

from collections import deque
from collections.abc import Callable
from functools import partial

from scenarios.model.terminals import Terminals
from sim.output.bins import Bins
from sim.processes.accumulator import Accumulator
from sim.processes.countdown import Countdown, Order
from sim.processes.replication import SimPyReplication
from sim.replication import Start
from sim.terminals.estimands import TerminalsRow
from sim.terminals.inputs import TerminalsInputs


class TerminalsReplication(SimPyReplication):
    def __init__(self, model: Terminals, bins: Bins, start: Start) -> None:
        super().__init__(bins, start, TerminalsInputs(model).layout)
        self._model, self._env = model, self.context.env
        self._draw = self.context.services.exponential
        self.accumulators = [Accumulator() for _ in TerminalsRow]

        def for_each_terminal(order: Order, done: Callable[[int], None]) -> list[Countdown]:
            return [Countdown(self._env, order, partial(done, t)) for t in terminals]

        terminals = range(model.terminals.count)
        self._thoughts = for_each_terminal(Order.ARRIVAL, self._end_thought)
        self._repairs = for_each_terminal(Order.REPAIR, self._end_repair)
        self._service = Countdown(self._env, Order.SERVICE, self._end_service)
        self._cpu = Countdown(self._env, Order.FAILURE, self._toggle_cpu)
        self._cpu_up, self._work = True, 0.0
        #: Each thinking terminal, and whether its thought will end in a failure.
        self._thinking: dict[int, bool] = {}
        #: In order of arrival: each job's terminal and time; and the failed terminals.
        self._jobs: deque[tuple[int, float]] = deque()
        self._failed: list[int] = []

        self._cpu.start(self._draw(model.cpu.rates[0]), 1.0)
        for terminal in terminals:
            self._think(terminal)
        self._assign_crews()

    def account(self, until: float) -> list[int]:
        terminals, repair, cpu = self.accumulators
        up, failed = self._cpu_up, len(self._failed)
        elapsed = cpu.accumulate(until, len(self._jobs), None)
        terminals.time = repair.time = until
        terminals.operative += elapsed * (self._model.terminals.count - failed)
        repair.serving += elapsed * min(failed + (not up), self._model.crews)
        if up:
            terminals.serving += elapsed * len(self._thinking)
            cpu.serving += elapsed if self._jobs else 0.0
            cpu.operative += elapsed
        return [0, 0, len(self._jobs)]

    def _think(self, terminal: int) -> None:
        pool = self._model.terminals
        to_job, to_failure = self._draw(pool.think_rate), self._draw(pool.rates[0])
        self._thinking[terminal] = to_failure < to_job
        self._thoughts[terminal].start(min(to_job, to_failure), float(self._cpu_up))

    def _end_thought(self, terminal: int) -> None:
        self.account(self._env.now)
        if self._thinking.pop(terminal):
            self._failed.append(terminal)
            self._repairs[terminal].start(self._draw(self._model.terminals.rates[1]))
            self._assign_crews()
        else:
            self.accumulators[TerminalsRow.CPU].admitted += 1
            self._jobs.append((terminal, self._env.now))
            if len(self._jobs) == 1:
                self._begin_service()

    def _begin_service(self) -> None:
        self._work = self._draw(self._model.cpu.service_rate)
        self._service.start(self._work, 1.0)

    def _end_service(self) -> None:
        self.account(self._env.now)
        terminal, arrived = self._jobs.popleft()
        response = self._env.now - arrived
        self.accumulators[TerminalsRow.CPU].count_served(response, max(response - self._work, 0.0))
        self.context.completions += 1
        self._think(terminal)
        if self._jobs:
            self._begin_service()

    def _end_repair(self, terminal: int) -> None:
        self.account(self._env.now)
        self._failed.remove(terminal)
        self._assign_crews()
        self._think(terminal)

    def _toggle_cpu(self) -> None:
        self.account(self._env.now)
        up = self._cpu_up = not self._cpu_up
        failure_rate, repair_rate = self._model.cpu.rates
        self._cpu.start(self._draw(failure_rate if up else repair_rate), 1.0)
        for activity in (self._service, *(self._thoughts[t] for t in self._thinking)):
            activity.run_at(float(up))
        self._assign_crews()

    def _assign_crews(self) -> None:
        """A failed CPU takes a crew, if need be from the terminal that got one last."""
        self.context.tallies.enter(("failed",), len(self._failed))
        self.context.tallies.enter(("cpu",), int(not self._cpu_up))
        crews = self._model.crews - (not self._cpu_up)
        for position, terminal in enumerate(self._failed[: crews + 1]):
            self._repairs[terminal].run_at(float(position < crews))
