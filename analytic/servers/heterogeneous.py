"""The chain of failures, halts and repairs among a station's heterogeneous servers."""

from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from analytic.markov.dense import Array
from analytic.markov.explore import StateSpace
from analytic.servers.repair_rules import Configuration, RepairRules
from scenarios.errors import LimitError
from scenarios.model.station import Station


class HeterogeneousServers:
    """A `ServerChain`. It raises LimitError on finding more than `max_states` configurations."""

    def __init__(self, station: Station, max_states: int, halts: bool = True) -> None:
        def require_size(size: int) -> None:
            if size > max_states:
                raise too_many(max_states)

        self._rules = rules = RepairRules(station, halts)
        self._count = station.server_count
        space = StateSpace([Configuration()], require_size)
        steps: list[tuple[int, int, int]] = []
        rates: list[float] = []
        for source, now in space:
            for event in rules.events(now):
                for target, probability in rules.assignments(event.outcome):
                    steps.append((source, space.number(target), event.jobs))
                    rates.append(event.rate * probability)
        self.configurations = space.states
        self.sources, self.targets, self._jobs = np.array(steps, dtype=int).reshape(-1, 3).T
        #: The rate of each step from `sources` to `targets`, if there is always work.
        self.step_rates = np.array(rates)
        self._serving = [[] if now.halt else rules.working(now) for now in self.configurations]
        self.operative = np.array([len(kinds) for kinds in self._serving])

    def rates(self, jobs: int) -> Array:
        matrix = np.zeros((len(self.operative),) * 2)
        rates = np.where(self._jobs <= jobs, self.step_rates, 0.0)
        np.add.at(matrix, (self.sources, self.targets), rates)
        return matrix

    def speed(self, jobs: int) -> Array:
        """In each configuration, the total rate of the fastest `jobs` operative servers."""
        return self._speeds[:, min(jobs, self._count)]

    @property
    def labels(self) -> dict[str, NDArray[Any]]:
        halts = np.array([now.halt for now in self.configurations])
        return {"halt": halts, "processing_rate": self.speed(self._count)}

    @cached_property
    def failure_rates(self) -> Array:
        """In each configuration, the rate of single failures if there is always work."""
        kinds = self._rules.kinds
        return np.array([sum(kinds[k].failure_rate for k in each) for each in self._serving], float)

    @cached_property
    def _speeds(self) -> Array:
        rates = np.array([server.service_rate for server in self._rules.kinds])
        added = np.zeros((len(self._serving), self._count + 1))
        for row, kinds in zip(added, self._serving, strict=True):
            row[1 : len(kinds) + 1] = rates[kinds]
        return added.cumsum(axis=1)


@lru_cache(maxsize=8)
def chain_within(
    station: Station, max_states: int, halts: bool = True
) -> HeterogeneousServers | None:
    """The station's chain, unless it has more than `max_states` configurations."""
    try:
        return HeterogeneousServers(station, max_states, halts)
    except LimitError:
        return None


def too_many(max_states: int) -> LimitError:
    return LimitError(
        f"The unlike servers can be broken and queued for repair in over {max_states:,} ways, "
        "the limit for an analytic solution. Use fewer kinds of server, or simulate."
    )
