"""What a replication has generated of each input."""

from collections.abc import Callable, Hashable
from typing import ParamSpec, TypeVar

import numpy as np
import simpy

from sim.inputs.tallies import Moment, TallyLayout
from sim.replication import Array

Arguments = ParamSpec("Arguments")
Number = TypeVar("Number", int, float)
COUNT, SUM, SQUARES = map(int, Moment)


class Tallies:
    def __init__(self, env: simpy.Environment, layout: TallyLayout) -> None:
        self._env, self._layout = env, layout
        self._rows: list[list[float]] = layout.empty().tolist()
        #: For each chain, the tally of the state that it is in, and since when.
        self._present: dict[tuple[Hashable, ...], tuple[int, float]] = {}

    def count(self, key: tuple[Hashable, ...], index: int = 0) -> None:
        self.counter(*key, index=index)[COUNT] += 1

    def counter(self, *key: Hashable, index: int = 0) -> list[float]:
        """The tally itself, for whoever counts in it often."""
        return self._rows[self._layout.at(key, index)]

    def enter(self, key: tuple[Hashable, ...], state: int, whose: Hashable = None) -> None:
        """A chain starts in this state, or moves to it. Each copy of a station has its own."""
        now, tally = self._env.now, self._layout.at(key, state)
        left, since = self._present.get((key, whose), (tally, now))
        self._rows[left][SUM] += now - since
        self._rows[tally][COUNT] += tally != left
        self._present[key, whose] = tally, now

    def state(self, key: tuple[Hashable, ...]) -> int:
        """Of a chain that has no copies."""
        tally = next(tally for (each, _), (tally, _) in self._present.items() if each == key)
        return tally - self._layout.first(*key)

    def observed(
        self, key: tuple[Hashable, ...], draw: Callable[Arguments, Number]
    ) -> Callable[Arguments, Number]:
        """The same function, which now tallies the moments of what it draws."""
        row = self._rows[self._layout.first(*key)]

        def tallied(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Number:
            value = draw(*arguments, **keywords)
            row[COUNT] += 1
            row[SUM] += value
            row[SQUARES] += value * value
            return value

        return tallied

    def read(self, until: float) -> Array:
        rows = np.array(self._rows)
        for tally, since in self._present.values():
            rows[tally, SUM] += until - since
        return rows
