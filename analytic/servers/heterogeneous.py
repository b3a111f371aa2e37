"""The chain of failures, halts and repairs among a station's heterogeneous servers."""

from functools import lru_cache

import numpy as np

from analytic.markov.dense import Array
from analytic.markov.explore import StateSpace
from analytic.servers.identical import ServerChain
from analytic.servers.repair_rules import Configuration, RepairRules
from scenarios.errors import LimitError
from scenarios.model.station import Station


class HeterogeneousServers(ServerChain):
    """Raises LimitError on finding more than `max_states` configurations."""

    def __init__(self, station: Station, max_states: int, halts: bool = True) -> None:
        def require_size(size: int) -> None:
            if size > max_states:
                raise too_many(max_states)

        rules, space = RepairRules(station, halts), StateSpace([Configuration()], require_size)
        steps = [
            (source, space.number(target), rate * probability, 1, jobs)
            for source, now in space
            for outcome, rate, jobs in rules.events(now)
            for target, probability in rules.assignments(outcome)
        ]
        serving = [[] if now.halt else rules.working(now) for now in space.states]
        super().__init__(steps, [*map(len, serving)], [now.halt for now in space.states])

        rates = np.array([(kind.service_rate, kind.failure_rate) for kind in rules.kinds])
        added = np.zeros((len(serving), station.server_count + 1))
        for row, kinds in zip(added, serving, strict=True):
            row[1 : len(kinds) + 1] = rates[kinds, 0]
        self._speeds = added.cumsum(axis=1)
        self.labels["processing_rate"] = self._speeds[:, -1]
        #: In each configuration, the rate of single failures if there is always work.
        self.failure_rates = np.array([rates[kinds, 1].sum() for kinds in serving])

    def speed(self, jobs: int) -> Array:
        """In each configuration, the total rate of the fastest `jobs` operative servers."""
        return np.asarray(self._speeds.take(jobs, axis=1, mode="clip"))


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
