"""The inputs of a station's breakdowns: the time in each state of its servers, and each delay."""

from collections.abc import Iterator, Mapping
from functools import cached_property, partial

import numpy as np

from scenarios.model.breakdowns import DELAYS, Delay
from sim.inputs.draws import Draws
from sim.inputs.expected import Effect, Inputs
from sim.inputs.loads import Loads
from sim.inputs.modulation import Modulation
from sim.inputs.servers import Halt
from sim.replication import Array


class BreakdownInputs:
    """For one sample. `times` has those of the delays that are given as distributions."""

    def __init__(
        self, name: str, times: Mapping[str, Draws], modulation: Modulation, loads: Loads
    ) -> None:
        self._name, self._modulation, self._loads = name, modulation, loads
        self._station, self._row = modulation.network.stations[name], modulation.rows[name]
        self._states = modulation.servers[name]
        self._delays = {delay: times[delay] for delay in DELAYS if delay in times}

    def __iter__(self) -> Iterator[Inputs]:
        name, states, rules = self._name, self._states, self._station.breakdowns
        if not states.known:
            for times in self._delays.values():
                yield from times.inputs(lambda: [Effect(self._row, 1.0)])
            return
        chain = self._modulation.chain(name, self._loads)
        # With nothing random in their cycle, servers that start together stay together.
        cycle = rules.failure_time, rules.repair_time
        if not all(time and not time.variability for time in cycle):
            yield chain.inputs(
                lambda state: f"{states.describe(state)} at {name}",
                self._modulation.layout["servers", name],
                lambda: self._effects,
                exact=states.exact,
                at_once=np.isin(np.arange(states.size), chain.targets[chain.origins == 0]),
                copies=self._station.copy_count,
            )
        for delay, times in self._delays.items():
            if (share := float(chain.probabilities @ self._during(delay))) > 0:
                second = (
                    None if delay == "failure" else partial(self._effects_of_square, delay, share)
                )
                yield from times.inputs(partial(self._effects_of_mean, delay), second)

    @cached_property
    def _effects(self) -> list[Effect]:
        return list(self._modulation.effects(self._name, self._loads))

    def _during(self, delay: Delay) -> Array:
        """1 for each state whose time rests on this delay."""
        states = np.arange(self._states.size)
        if delay in ("failure", "repair"):
            return np.asarray(states > 0, float)
        return np.asarray(states // self._states.running == Halt[delay.upper()], float)

    def _effects_of_mean(self, delay: Delay) -> Iterator[Effect]:
        for row, *parts in self._effects:
            yield Effect(row, *(np.dot(part, self._during(delay)) for part in parts))

    def _effects_of_square(self, delay: Delay, share: float) -> Iterator[Effect]:
        """A halt stops all the servers. A repair stops one, and those that wait for its crew."""
        row, loads, times = self._row, self._loads, self._delays[delay]
        servers = self._station.server_count
        stopped = operative = max(loads.operative[row], 1e-100)
        if delay == "repair":
            crews = self._station.breakdowns.crews or servers
            meanwhile = share * times.relative[2] / crews if crews < servers else 0.0
            stopped = min(1 + meanwhile, operative)
        capacity = self._modulation.capacity(self._name, loads)
        growth = loads.offered[row] - capacity * (1 - stopped / operative)
        if growth > 0:
            backlog = min(growth * times.residual, self._modulation.limit(self._name, loads))
            yield Effect(row, jobs=share * backlog, variance=2 * share * growth * backlog)
            return
        for effect in self._effects_of_mean(delay):  # The chain takes the delay to be exponential.
            if effect.variance:
                variance = np.multiply(effect.variance, times.relative[2] / 2)
                yield Effect(effect.row, variance=variance)
