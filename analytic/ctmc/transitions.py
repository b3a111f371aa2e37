"""A chain, and the builder in which its transitions and rewards are collected."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from analytic.markov.dense import Array, Integers
from analytic.markov.limits import MAX_RATES, MAX_ROWS, too_large
from analytic.metrics import Measure


@dataclass(frozen=True)
class Chain:
    """A finite Markov chain. Any vanishing states follow the `states` real ones."""

    #: The rates between different states, as a sparse array.
    rates: Any
    states: int
    #: The distribution over the real states at time 0.
    initial: Array
    #: By station: the most jobs that it holds, and the jobs in each real state.
    tops: Mapping[str, int]
    jobs: Mapping[str, Integers]
    #: By station: labels, such as "operative", with their values in each real state.
    labels: Mapping[str, Mapping[str, Integers]]
    #: Those that are not zero everywhere, by station and name.
    rewards: Mapping[tuple[str, Measure], Array]


class ChainBuilder:
    """Rows come in layers of `states`: the real ones, then one layer for each geometric batch."""

    def __init__(self, states: int) -> None:
        self.states = self.rows = states
        self._entries: list[tuple[Any, Any, Array]] = []
        self._count = 0
        self._rewards: dict[tuple[str, Measure], Array] = defaultdict(lambda: np.zeros(0))

    def new_layer(self) -> int:
        """The number of its first row."""
        self.rows += self.states
        if self.rows > MAX_ROWS:
            raise too_large(self.rows, "states, with those inside batches,", MAX_ROWS)
        return self.rows - self.states

    def add_rates(self, origins: Integers, targets: Integers, rates: Array) -> None:
        kept = (rates > 0) & (origins != targets)
        self._count += int(kept.sum())
        if self._count > MAX_RATES:
            raise too_large(self._count, "transitions", MAX_RATES)
        ends = origins[kept].astype(np.int32), targets[kept].astype(np.int32)
        self._entries.append((*ends, rates[kept]))

    def add_reward(self, station: str, name: Measure, rows: Integers, amounts: Any) -> None:
        """Add to a reward. No row may be listed twice."""
        if np.any(amounts):
            self._rewards[station, name] = self._padded(self._rewards[station, name])
            self._rewards[station, name][rows] += amounts

    def rates(self) -> Any:
        from scipy import sparse

        if not self._entries:
            return sparse.csr_array((self.rows, self.rows))
        origins, targets, rates = map(np.concatenate, zip(*self._entries, strict=True))
        return sparse.csr_array((rates, (origins, targets)), shape=(self.rows, self.rows))

    def rewards(self) -> dict[tuple[str, Measure], Array]:
        return {key: self._padded(values) for key, values in self._rewards.items()}

    def _padded(self, values: Array) -> Array:
        return values if len(values) == self.rows else np.pad(values, (0, self.rows - len(values)))
