"""A chain, and the builder in which its transitions and rewards are collected."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from analytic.markov.dense import Array, Integers
from analytic.markov.limits import MAX_RATES, MAX_ROWS, too_large
from analytic.metrics import Measure, Place
from scenarios.model.network import Network
from scenarios.model.visits import VisitKey, copy_name

#: Beside the usual measures, the jobs that are `retrying`; `held` by blocking after service,
#: outside a region or at a join; `undrawn` as to their class; and `timed`, as their time counts
#: towards a response. Whether a region is `full`. And the rates at which held jobs are `released`,
#: closed jobs start `cycles`, and jobs in a region have `switched` from or to a class.
Reward = Measure | Literal[
    "retrying", "held", "undrawn", "timed", "timed waiting", "full",
    "released", "cycles", "switched",
]  # fmt: skip


@dataclass(frozen=True)
class Chain:
    """A finite Markov chain. Any vanishing states follow the `states` real ones."""

    #: The rates between different states, as a sparse array.
    rates: Any
    states: int
    #: The distribution at time 0, over the first states.
    initial: Array
    #: By queue, or class at a queue: the most jobs that it holds, and the jobs in each real state.
    tops: Mapping[Any, int]
    jobs: Mapping[Any, Integers]
    #: Likewise: labels, such as "operative", with their values in each real state.
    labels: Mapping[Any, Mapping[str, Integers]]
    #: Those that are not zero everywhere, by row of the results and name.
    rewards: Mapping[tuple[Any, Any], Array]
    #: For a class whose waiting jobs are not yet told from others, the probability that one of
    #: those is its own. Its `jobs` include them all, and its label "drawn" counts the rest.
    undrawn: Mapping[Place, float] = field(default_factory=dict)


def place_of(key: VisitKey) -> Place:
    """What a chain calls a row of the results."""
    return key if key.job_class else key.station


def places_of_copies(network: Network, key: VisitKey) -> list[Place]:
    """The queues that a station's row stands for."""
    copies = network.stations[key.station].copies if key.station in network.stations else None
    names = [copy_name(key.station, i) for i in range(copies)] if copies else [key.station]
    return [place_of(VisitKey(name, key.job_class)) for name in names]


def thinned(table: Array, drawn: Integers, share: float) -> Array:
    """The distribution of d + Binomial(n - d, share), where table[n, i] has d = drawn[i]."""
    pmf = np.zeros(len(table))
    for count in np.unique(drawn[drawn < len(table)]).tolist():
        polynomial = np.zeros(len(table) - count)
        for degree, weight in enumerate(table[count:, drawn == count].sum(axis=1)[::-1]):
            moved = share * polynomial[:degree]
            polynomial[:degree] *= 1 - share
            polynomial[1 : degree + 1] += moved
            polynomial[0] += weight
        pmf[count:] += polynomial
    return pmf


def without_loops(rates: Any) -> Any:
    from scipy import sparse

    between = sparse.csr_array(rates - sparse.diags_array(rates.diagonal()))
    between.eliminate_zeros()
    return between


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
