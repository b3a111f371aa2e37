"""An availability model laid out in flat arrays, and its replications on the compiled engine."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from scenarios.model.availability import Availability
from sim.availability.compiled.kernel import (
    FAILURE_MODE,
    GATE,
    MAIN,
    PATH,
    RUN,
    UNIT,
    World,
    run_availability,
)
from sim.availability.estimands import AvailabilityInputs, excursion_limit
from sim.compiled.jit import prepare
from sim.compiled.records import Rng
from sim.inputs.tallies import Moment
from sim.output.bins import Bins
from sim.replication import Goal, Histograms, Reading, Start, Sum

#: The least and the most events in a round.
ROUND = (500, 20_000)


class CompiledAvailability:
    def __init__(self, model: Availability, bins: Bins) -> None:
        links: list[int] = []

        def linked(numbers: Sequence[int]) -> tuple[int, int]:
            links.extend(numbers)
            return len(links) - len(numbers), len(links)

        size, units, gates = len(model.components), model.units, model.condition.gates
        unit_of = np.full(size, -1)
        for number, unit in enumerate(units):
            unit_of[list(unit.components)] = number
        last_in_tie = {unit.priority: unit for unit in units}
        unit_rows = [
            (*linked(u.components), u.threshold, u.rate, last_in_tie[u.priority] is u)
            for u in units
        ]
        self.bins, self.tallies = bins, AvailabilityInputs(model).layout
        # As far as is affordable, each set of three failures should come up in a run, however few
        # outages it takes to meet the precision. Else the likeliest cause might go untried.
        self.events_per_round = int(np.clip(len(model.failures) ** 3 // 5, *ROUND))
        self.world = World(
            modes=np.array(
                [(*linked(mode.components), mode.rate) for mode in model.failures], FAILURE_MODE
            ),
            units=np.array(unit_rows, UNIT),
            gates=np.array([(*linked(g.inputs), g.least, g.most) for g in gates], GATE),
            links=np.array(links, np.uint32),
            unit_of=unit_of,
            crews=np.array([model.crews(failed) for failed in range(size + 1)]),
            paths=np.zeros(2, PATH),
            values=np.ones((2, size + len(gates)), np.int64),
            broken=np.zeros((2, len(units)), np.int64),
            speeds=np.zeros((2, len(units))),
            run=np.zeros(1, RUN),
            outages=np.zeros(1, np.int64),
            repairs=np.zeros(len(units), np.int64),
        )
        self.world.run[["limit", "left"]] = excursion_limit(model), -1.0

    def prepare(self, announce: Callable[[], None]) -> None:
        prepare(run_availability, (self.world, Rng(0), 0.0, 0), announce)

    def __call__(self, start: Start) -> "_Replication":
        return _Replication(self, start)


class _Replication:
    def __init__(self, maker: CompiledAvailability, start: Start) -> None:
        self._maker, self._world = maker, World(*(array.copy() for array in maker.world))
        self._rng = Rng(start.seed)

    def advance(self, goal: Goal) -> bool:
        return run_availability(self._world, self._rng, float(goal.time), goal.completions)

    def read(self) -> Reading:
        run: Any = self._world.run[0]
        due, done = self._world.paths["due"][[MAIN]], int(run["completions"])
        layout = self._maker.tallies
        sums, tallies = np.zeros((1, len(Sum))), layout.empty()
        sums[0, [Sum.TIME, Sum.FULL]] = run["time"], run["down_time"]
        sums[0, [Sum.ADMITTED, Sum.SERVED]] = done + due[0], done
        counts = tallies[:, Moment.COUNT]
        counts[layout["outages",]] = self._world.outages
        counts[layout["repairs",]] = self._world.repairs
        counts[layout["rounds",]] = run["events"] // self._maker.events_per_round
        return Reading(sums, due, tallies, int(run["events"]), done)

    def take_histograms(self) -> Histograms:
        return self._maker.bins.empty()
