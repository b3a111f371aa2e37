"""The chains of a model over a horizon: one for each truncation and set of scheduled rates."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import NamedTuple

from analytic.ctmc.generator import network_chain
from analytic.ctmc.methods import is_plain
from analytic.ctmc.reachability.graph import MAX_SEARCHED, Graph, censored
from analytic.ctmc.reachability.layout import Layout as SearchLayout
from analytic.ctmc.reachability.size import count_states
from analytic.ctmc.space import Layout
from analytic.ctmc.strip import strip_chain
from analytic.ctmc.transitions import Chain
from analytic.load.traffic import visit_of
from analytic.markov.limits import too_large
from scenarios.model.network import Network
from scenarios.model.scenario import SYSTEM
from scenarios.model.strip import QUEUE, Strip

FIRST_ROOM, FIRST_ROOM_IF_COSTLY = 16, 4

#: The chain, given the rate of each source that has a schedule.
UnderRates = Callable[[Mapping[str, float]], Chain]


class Chains(NamedTuple):
    """For each queue that may be truncated: its jobs at time 0, and its capacity."""

    initial_jobs: Mapping[str, int]
    capacities: Mapping[str, int | None]
    #: How far above the initial jobs to truncate at first.
    first_room: int
    truncated_at: Callable[[Mapping[str, int]], UnderRates]


def chains_of(model: Network | Strip) -> Chains:
    if isinstance(model, Network):
        return _of_plain_network(model) if is_plain(model) else _of_searched_network(model)
    return Chains(
        {QUEUE: 0},
        {QUEUE: model.capacity},
        FIRST_ROOM,
        lambda levels: lambda _: strip_chain(model, levels),
    )


def _of_plain_network(network: Network) -> Chains:
    layout = Layout(network)

    def chain(levels: Mapping[str, int], rates: Mapping[str, float]) -> Chain:
        found = network_chain(layout, levels, rates, vanishing=False)
        rewards = dict(found.rewards) | {(SYSTEM, "jobs"): sum(found.jobs.values())}
        for (_, what), values in found.rewards.items():
            if what in ("waiting", "lost", "killed", "abandoned"):
                rewards[SYSTEM, what] = rewards.get((SYSTEM, what), 0.0) + values
        return replace(found, rewards=rewards)  # type: ignore[arg-type]

    return Chains(
        {name: visit_of(network, name).initial_jobs for name in layout.open},
        {name: network.stations[name].capacity for name in layout.open},
        FIRST_ROOM if len(layout.open) < 4 else FIRST_ROOM_IF_COSTLY,
        lambda levels: lambda rates: chain(levels, rates),
    )


def _of_searched_network(network: Network) -> Chains:
    layout = SearchLayout(network)

    def truncated_at(levels: Mapping[str, int]) -> UnderRates:
        if (states := count_states(layout, levels, long_run=False)) > MAX_SEARCHED:
            raise too_large(states, limit=MAX_SEARCHED)
        graph = Graph(layout, levels, long_run=False)
        return lambda rates: censored(graph.chain(rates))

    initial_jobs = dict.fromkeys(layout.open_queues, 0)
    for name, (place, classes, _) in layout.open_queues.items():
        if place in layout.queue_at:
            queue = layout.queues[layout.queue_at[place]]
            jobs = (queue.visits[each].initial_jobs for each in classes)
            initial_jobs[name] = sum(-(-each // queue.station.copy_count) for each in jobs)
    capacities = {name: queue.capacity for name, queue in layout.open_queues.items()}
    return Chains(initial_jobs, capacities, FIRST_ROOM_IF_COSTLY, truncated_at)
