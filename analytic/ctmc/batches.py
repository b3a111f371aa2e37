"""What a batch does to the queues: it arrives, is served and routed, or kills.

A geometric batch can reach every level. To keep the chain sparse it may move one job at a time,
through vanishing states. Leaving out the time spent in those gives back the true chain exactly.
These rules repeat those of `analytic.station` on purpose, so that each checks the other.
"""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from analytic.ctmc.space import Space
from analytic.ctmc.transitions import ChainBuilder
from analytic.markov.dense import Array, Integers
from analytic.metrics import Measure
from scenarios.model.batch import Batch
from scenarios.model.scenario import SYSTEM
from scenarios.model.values import KillRule, highest

#: Where geometric sizes are listed, those less likely than this count as the largest listed.
UNLIKELY = 1e-18


class Path(NamedTuple):
    """A batch is served at `origin`, and joins `target` or `kills` there. None is the outside."""

    origin: str | None
    target: str | None
    kills: KillRule | None = None


class Events(NamedTuple):
    """Some rows, each with a rate, and the real state that a batch finds from there."""

    rows: Integers
    states: Integers
    rates: Array

    def scaled(self, factors: Any) -> "Events":
        rates = self.rates * factors
        kept = rates > 0
        return Events(self.rows[kept], self.states[kept], rates[kept])


class Batches:
    """Adds batches to a chain. Geometric ones move a job at a time if given a `vanishing_rate`."""

    def __init__(self, space: Space, builder: ChainBuilder, vanishing_rate: float | None) -> None:
        self._space, self._builder, self._vanishing_rate = space, builder, vanishing_rate
        self._layers: dict[tuple[Path, Batch, str | None], int] = {}

    def add(self, events: Events, path: Path, batch: Batch, environment: str | None) -> None:
        if not len((events := events.scaled(1.0)).rows):
            return
        if not highest(batch.geometric):
            for size, probability in ({1: 1.0} if batch.single else batch.sizes).items():
                self._whole(events.scaled(probability), path, size)
        elif path.origin == path.target and not path.kills:
            self._returning(events, path, self._ratios(events, batch, environment))
        elif self._vanishing_rate and path.origin != path.target:
            for part, outcome in self._hits_and_misses(events, path, 1):
                self._one_job(part, outcome, batch, environment, first=True)
        else:
            self._listed(events, path, batch, environment)

    def _whole(self, events: Events, path: Path, size: int) -> None:
        for part, outcome in self._hits_and_misses(events, path, size):
            self._builder.add_rates(part.rows, self._apply(part, outcome, size), part.rates)

    def _listed(self, events: Events, path: Path, batch: Batch, environment: str | None) -> None:
        """A geometric batch size by size, up to one beyond which all have the same effect."""
        likely = math.ceil(math.log(UNLIKELY) / math.log(highest(batch.geometric)))
        largest = max(min(likely, self._space.tops[path.origin or path.target or ""]), 1)
        ratios = self._ratios(events, batch, environment)
        for size in range(1, largest):
            self._whole(events.scaled((1 - ratios) * ratios ** (size - 1)), path, size)
        self._whole(events.scaled(ratios ** (largest - 1)), path, largest)
        self._turn_away(events, path, ratios**largest / (1 - ratios))

    def _returning(self, events: Events, path: Path, ratios: Array) -> None:
        """A batch that rejoins its own queue changes no state. E[min(s, m)] = (1 - q^m)/(1 - q)."""
        assert path.origin
        waiting = self._waiting(events, path.origin)
        served = (1 - ratios ** (waiting + 1)) / (1 - ratios)
        self._count(events, path.origin, "served", served)
        self._count(events, path.origin, "admitted", served)
        # Only a batch that has emptied the line gets its server back.
        self._count(events, path.origin, "delayed", served - ratios**waiting)

    def _one_job(
        self, events: Events, path: Path, batch: Batch, environment: str | None, first: bool
    ) -> None:
        if not len(events.rows):
            return
        ratios = self._ratios(events, batch, environment)
        after = self._apply(events, path, 1, first)
        self._builder.add_rates(events.rows, after, events.rates * (1 - ratios))
        layer = self._layer(path, batch, environment)
        self._builder.add_rates(events.rows, layer + after, events.rates * ratios)

    def _layer(self, path: Path, batch: Batch, environment: str | None) -> int:
        """The first row of the states in which such a batch has at least one more job to move."""
        if (key := (path, batch, environment)) not in self._layers:
            self._layers[key] = layer = self._builder.new_layer()
            states = self._space.all
            events = Events(layer + states, states, np.full(len(states), self._vanishing_rate))
            goes_on = self._can_go_on(events, path)
            self._one_job(events.scaled(goes_on), path, batch, environment, first=False)
            ended = events.scaled(~goes_on)
            self._builder.add_rates(*ended)
            self._turn_away(ended, path, 1 / (1 - self._ratios(ended, batch, environment)))
        return self._layers[key]

    def _can_go_on(self, events: Events, path: Path) -> Any:
        station = path.origin or path.target or ""
        jobs = self._space.jobs[station][events.states]
        operative = self._space.operative[station][events.states]
        if path.origin or path.kills == "head":  # The first job left a server free.
            return (jobs >= operative) & (operative > 0)
        if path.kills:
            return jobs > (operative if path.kills == "tail-safe" else 0)
        return jobs < self._space.tops[station]

    def _hits_and_misses(
        self, events: Events, path: Path, size: int
    ) -> Iterator[tuple[Events, Path]]:
        """A head kill aims at one of the servers, and takes effect only if that one is busy."""
        if path.kills != "head" or path.target is None:
            yield events, path
            return
        operative = self._space.operative[path.target][events.states]
        busy = np.minimum(self._found(events, path, self._moved(events, path, size)), operative)
        servers = self._space.network.stations[path.target].server_count
        yield events.scaled(busy / servers), path
        if path.origin:
            yield events.scaled((servers - busy) / servers), Path(path.origin, None)

    def _apply(self, events: Events, path: Path, size: int, first: bool = True) -> Integers:
        """Count the jobs that a batch moves, and return the states that it leads to."""
        space, (origin, target, kills) = self._space, path
        moved, changes = self._moved(events, path, size), {}
        if origin:
            changes[origin] = -moved
            self._count(events, origin, "served", moved)
            if kills or not target:
                self._count(events, SYSTEM, "served", moved)
        if target and kills:
            found = self._found(events, path, moved)
            waiting = found - space.operative[target][events.states]
            exposed = {
                "tail": found,
                "tail-safe": np.maximum(waiting, 0),
                "head": np.minimum(np.maximum(waiting + 1, int(first)), found),
            }
            killed = np.minimum(moved, exposed[kills])
            changes[target] = changes.get(target, 0) - killed
            self._count(events, target, "killed", killed)
        elif target:
            found = self._found(events, path, moved)
            admitted = np.minimum(moved, space.tops[target] - found)
            changes[target] = changes.get(target, 0) + admitted
            stopped = space.blocked[target][space.with_jobs(events.states, changes)]
            free = np.where(stopped, 0, space.operative[target][events.states] - found)
            self._count(events, target, "delayed", admitted - np.clip(free, 0, admitted))
            self._count(events, target, "admitted", admitted)
            self._count(events, target, self._refusal(target), moved - admitted)
            if origin and self._refusal(target) == "lost":
                self._count(events, target, "dropped", moved - admitted)
        return space.with_jobs(events.states, changes)

    def _turn_away(self, events: Events, path: Path, jobs: Array) -> None:
        """The rest of a batch from outside finds no room."""
        if path.target and not (path.origin or path.kills):
            self._count(events, path.target, self._refusal(path.target), jobs)

    def _refusal(self, station: str) -> Measure:
        full = self._space.tops[station] == self._space.network.stations[station].capacity
        return "lost" if full else "overflow"

    def _moved(self, events: Events, path: Path, size: int) -> Any:
        return np.minimum(size, self._waiting(events, path.origin) + 1) if path.origin else size

    def _found(self, events: Events, path: Path, moved: Any) -> Any:
        """The jobs at the target when the batch gets there."""
        jobs = self._space.jobs[path.target or ""][events.states]
        return jobs - moved if path.origin == path.target else jobs

    def _waiting(self, events: Events, station: str) -> Integers:
        space, states = self._space, events.states
        surplus: Integers = space.jobs[station][states] - space.operative[station][states]
        return np.maximum(surplus, 0)

    def _ratios(self, events: Events, batch: Batch, environment: str | None) -> Array:
        return by_phase(batch.geometric, self._space.modulating(environment)[events.states])

    def _count(self, events: Events, station: str, name: Measure, jobs: Any) -> None:
        self._builder.add_reward(station, name, events.rows, events.rates * jobs)


def by_phase(value: float | tuple[float, ...] | None, phases: Integers) -> Array:
    if isinstance(value, tuple):
        return np.array(value, dtype=float)[phases]
    return np.full(len(phases), value or 0.0)
