"""Availability on the SimPy engine: the model just as it is defined, with no biasing."""

import math
from functools import partial
from itertools import groupby

from scenarios.errors import LimitError
from scenarios.model.availability import Availability
from sim.availability.estimands import AvailabilityInputs
from sim.output.bins import Bins
from sim.processes.accumulator import Accumulator
from sim.processes.countdown import Countdown, Order
from sim.processes.replication import SimPyReplication
from sim.replication import CLOCK_STEPS, Start


class AvailabilityReplication(SimPyReplication):
    def __init__(self, model: Availability, bins: Bins, start: Start) -> None:
        super().__init__(bins, start, AvailabilityInputs(model).layout)
        self._model, self._env, self._rng = model, self.context.env, self.context.services
        self.accumulators = [Accumulator()]
        self._working = [True] * len(model.components)
        self._up = model.condition.holds(self._working)
        #: The units whose repair is due.
        self._due: set[int] = set()
        self._unit_of = {i: u for u, unit in enumerate(model.units) for i in unit.components}
        self._quickest = max((unit.rate for unit in model.units), default=0.0)
        self._repairs = [
            Countdown(self._env, Order.REPAIR, partial(self._end_repair, unit))
            for unit in range(len(model.units))
        ]
        #: For each component, a countdown to each of its failure modes, with that mode's rate.
        self._lives: list[list[tuple[Countdown, float]]] = [[] for _ in model.components]
        for components, rate in model.failures:
            life = Countdown(self._env, Order.FAILURE, partial(self._fail, components))
            self._lives[components[0]].append((life, rate))
        for component in range(len(model.components)):
            self._renew(component)

    def account(self, until: float) -> list[int]:
        (accumulator,) = self.accumulators
        if not self._up:
            accumulator.full += until - accumulator.time
        accumulator.time = until
        return [len(self._due)]

    def _renew(self, component: int) -> None:
        self._working[component] = True
        for life, rate in self._lives[component]:
            life.start(self._rng.exponential(rate), 1.0)

    def _fail(self, components: tuple[int, ...]) -> None:
        if math.ulp(self._env.now) * CLOCK_STEPS * self._quickest > 1:
            raise LimitError(
                "Failures are too rare for the SimPy engine's clock to time the repairs between "
                "them. Use --engine compiled, or `spectraq solve`."
            )
        for component in components:
            self._working[component] = False
            for life, _ in self._lives[component]:
                life.stop()
            number = self._unit_of[component]
            unit = self._model.units[number]
            failed = sum(not self._working[member] for member in unit.components)
            if failed >= unit.threshold and number not in self._due:
                self._due.add(number)
                self._repairs[number].start(self._rng.exponential(unit.rate))
                self.accumulators[0].admitted += 1
        self._review()

    def _end_repair(self, unit: int) -> None:
        self._due.remove(unit)
        for component in self._model.units[unit].components:
            self._renew(component)
        self.accumulators[0].served += 1
        self.context.completions += 1
        self.context.tallies.count(("repairs",), unit)
        if self.accumulators[0].served % (4 * len(self._working)) == 0:  # A few for each component.
            self.context.tallies.count(("rounds",))
        self._review()

    def _review(self) -> None:
        """See whether the system is up, and share out the crews in order of priority."""
        model = self._model
        self.account(self._env.now)
        was_up, self._up = self._up, model.condition.holds(self._working)
        if was_up and not self._up:
            self.context.tallies.count(("outages",))
        free = model.crews(self._working.count(False))
        for _, group in groupby(sorted(self._due), key=lambda unit: model.units[unit].priority):
            tied = list(group)
            busy = min(free, len(tied))
            free -= busy
            for unit in tied:
                self._repairs[unit].run_at(busy / len(tied))
