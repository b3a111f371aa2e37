"""What drives one station from outside: its environments, and the phases of its sources."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from analytic.markov.dense import Array
from analytic.qbd.process import phases_within_limits
from scenarios.graphs import closed_class
from scenarios.model.network import Network
from scenarios.model.streams import Source
from scenarios.model.values import in_phase

#: The phase of each environment, and then of each source that has phases.
Phases = tuple[int, ...]


class Arrival(NamedTuple):
    """A batch from `source` that leaves the arrival process in `target`."""

    source: Source
    target: Phases
    rate: float


class ArrivalProcess:
    """With `sources` left out, only those that kill at the head of the queue are kept."""

    def __init__(self, network: Network, sources: bool = True) -> None:
        self.environments = list(network.environments)
        self._d0 = [np.array(each.rates) for each in network.environments.values()]
        start = [each.recurrent_phases[0] for each in network.environments.values()]
        self._poisson: list[Source] = []
        self._markovian: list[tuple[Source, int, Array]] = []
        for source in network.sources.values():
            if not network.can_fire(source):
                continue
            kept = sources or source.kills == "head"
            if source.rate is not None:
                if kept:
                    self._poisson.append(source)
                continue
            d0, d1 = markovian_arrivals(source)
            start.append((closed_class((d0 + d1).tolist()) or [0])[0])
            if not kept:
                d0 = d1 = np.zeros_like(d0)
            self._markovian.append((source, len(self._d0), d1))
            self._d0.append(d0)
        self.start: Phases = tuple(start)

    def phase(self, phases: Phases, environment: str | None, operative: int) -> int:
        """What an `environment` key stands for: that chain's phase, or the operative servers."""
        if environment in self.environments:
            return phases[self.environments.index(environment)]
        return operative if environment else 0

    def essentials(self, phases: Phases) -> Phases:
        """`phases`, with those that never change here reset so that they make no difference."""
        moving = [d0.any() for d0 in self._d0]
        for _, index, d1 in self._markovian:
            moving[index] |= d1.any()
        return tuple(p if m else s for p, m, s in zip(phases, moving, self.start, strict=True))

    def hidden_transitions(self, phases: Phases) -> Iterator[tuple[Phases, float]]:
        """The changes of phase that bring no batch."""
        for index, d0 in enumerate(self._d0):
            yield from _steps(phases, index, d0)

    def arrivals(self, phases: Phases, operative: int) -> Iterator[Arrival]:
        for source in self._poisson:
            rate = in_phase(source.rate, self.phase(phases, source.environment, operative))
            yield Arrival(source, phases, rate)
        for source, index, d1 in self._markovian:
            yield from (Arrival(source, *step) for step in _steps(phases, index, d1))


def markovian_arrivals(source: Source) -> tuple[Array, Array]:
    """The rates between a source's phases without a batch, D0, and with one, D1."""
    if source.interarrival:
        time = phases_within_limits(source.interarrival)
        d0, d1 = time.generator.copy(), np.outer(time.ends, time.initial)
    else:
        d0, d1 = np.array(source.d0), np.array(source.d1)
    np.fill_diagonal(d0, 0.0)
    return d0, d1


def _steps(phases: Phases, index: int, rates: Array) -> Iterator[tuple[Phases, float]]:
    row = rates[phases[index]]
    for phase in np.flatnonzero(row).tolist():
        yield (*phases[:index], phase, *phases[index + 1 :]), float(row[phase])
