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
    """A batch from `source` that leaves the surroundings in `target`."""

    source: Source
    target: Phases
    rate: float


class Surroundings:
    """With `sources` left out, only those that kill at the head of the queue are kept."""

    def __init__(self, network: Network, sources: bool = True) -> None:
        self.environments = list(network.environments)
        self._quiet = [np.array(each.rates) for each in network.environments.values()]
        start = [each.recurrent_phases[0] for each in network.environments.values()]
        self._poisson: list[Source] = []
        self._markovian: list[tuple[Source, int, Array]] = []
        for source in network.sources.values():
            if not network.can_fire(source):
                continue
            kept = sources or source.kills == "head"
            if source.rate is not None:
                self._poisson += [source] * kept
                continue
            quiet, loud = markovian_arrivals(source)
            start.append((closed_class((quiet + loud).tolist()) or [0])[0])
            self._markovian.append((source, len(self._quiet), loud * kept))
            self._quiet.append(quiet * kept)
        self.start: Phases = tuple(start)

    def phase(self, phases: Phases, environment: str | None, operative: int) -> int:
        """What an `environment` key stands for: that chain's phase, or the operative servers."""
        if environment in self.environments:
            return phases[self.environments.index(environment)]
        return operative if environment else 0

    def essentials(self, phases: Phases) -> Phases:
        """`phases`, with those that never change here reset so that they make no difference."""
        moving = [quiet.any() for quiet in self._quiet]
        for _, place, loud in self._markovian:
            moving[place] |= loud.any()
        return tuple(p if m else s for p, m, s in zip(phases, moving, self.start, strict=True))

    def drifts(self, phases: Phases) -> Iterator[tuple[Phases, float]]:
        """The changes of phase that bring no batch."""
        for place, quiet in enumerate(self._quiet):
            yield from _steps(phases, place, quiet)

    def arrivals(self, phases: Phases, operative: int) -> Iterator[Arrival]:
        for source in self._poisson:
            rate = in_phase(source.rate, self.phase(phases, source.environment, operative))
            yield Arrival(source, phases, rate)
        for source, place, loud in self._markovian:
            yield from (Arrival(source, *step) for step in _steps(phases, place, loud))


def markovian_arrivals(source: Source) -> tuple[Array, Array]:
    """The rates between a source's phases without a batch, D0, and with one, D1."""
    if source.interarrival:
        time = phases_within_limits(source.interarrival)
        quiet, loud = time.generator.copy(), np.outer(time.ends, time.initial)
    else:
        quiet, loud = np.array(source.d0), np.array(source.d1)
    np.fill_diagonal(quiet, 0.0)
    return quiet, loud


def _steps(phases: Phases, place: int, rates: Array) -> Iterator[tuple[Phases, float]]:
    row = rates[phases[place]]
    for phase in np.flatnonzero(row).tolist():
        yield (*phases[:place], phase, *phases[place + 1 :]), float(row[phase])
