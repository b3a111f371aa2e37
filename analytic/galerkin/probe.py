"""A station's moves, level by level, as the single-station solvers describe them.

The station is posed alone, with one source of rate 1 for each kind of input and with service at
rate 1. Batches are geometric with ratio 1/2, so that after each job the solvers list both what
happens if the batch ends there, and the vanishing state from which it goes on. Any rate and any
batch size can be put together from those.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from analytic.markov.dense import Array, Integers
from analytic.qbd.process import MAX_PHASES
from analytic.servers.heterogeneous import chain_within, too_many
from analytic.station.exponential.batch_phases import Unrolled
from analytic.station.exponential.queue import KILLS, server_chain, station_queue
from analytic.station.phase_type.state_space import EVENTS, Levels
from analytic.station.phase_type.transitions import Dynamics
from scenarios.model.network import Network
from scenarios.model.station import Station

RATIO = 0.5
#: Besides the solvers' events: a service passes from one of its phases to another.
PROGRESS = "progress"

MOVE = np.dtype(
    [
        *((name, np.intp) for name in ("source", "target", "step")),
        *((name, float) for name in ("rate", "growth")),
        ("event", "U9"),
    ]
)


class Level(NamedTuple):
    #: Records of type MOVE. `growth` is what each further job would add to the rate.
    moves: NDArray[Any]
    #: For each phase: whether it occurs at this level and takes time, and the jobs in service.
    tangible: NDArray[np.bool_]
    serving: Array


class Description(NamedTuple):
    #: From level 0. Higher levels are like the last.
    levels: list[Level]
    #: The operative servers in each phase that takes time. The vanishing phases follow those.
    operative: Integers


def describe(network: Network, name: str) -> Description:
    probe = isolated(network, name)
    station = probe.stations[name]
    count = min(station.server_count + 2, station.capacity or np.inf) + 1
    return (_heterogeneous if station.unlike else _identical)(probe, int(count))


def isolated(network: Network, name: str) -> Network:
    station = network.stations[name]
    batch = {"geometric": RATIO}
    changes: dict[str, Any] = dict.fromkeys(("to", "signals", "environment", "when_full"))
    if station.service:
        time = station.service[0].time
        changes["service"] = {"time": time} if time else {"rate": 1.0}
        if not all(stream.batch.single for stream in station.service):
            changes["service"]["batch"] = batch

    rules = {source.kills for source in network.sources.values() if name in source.routes}
    rules |= {r.kills for s in network.stations.values() for r in s.routes if r.station == name}
    sources: dict[str, Any] = {"jobs": {"rate": 1.0, "to": name}}
    for rule in (rule for rule in KILLS if rule in rules):
        sources[rule] = {"rate": 1.0, "to": name, "kills": rule, "batch": batch}
    return Network.unchecked(sources=sources, stations={name: station.derive(**changes)})


def _identical(probe: Network, count: int) -> Description:
    dynamics = Dynamics(probe)
    levels = Levels(dynamics, [(0, dynamics.empty)])

    def level(jobs: int) -> Level:
        table = levels.table(jobs, jobs == dynamics.station.capacity)
        moves = np.zeros(len(table), MOVE)
        for key in "source", "target", "step", "rate", "growth":
            moves[key] = table[key]
        moves["event"] = np.array(EVENTS)[table["event"]]

        tangible = {number: s for s, number in levels.states(jobs).items() if not s.rest}
        for i in np.flatnonzero(moves["event"] == ""):
            before, after = (tangible.get(moves[key][i]) for key in ("source", "target"))
            if before and after and before != after and before.condition == after.condition:
                moves["event"][i] = PROGRESS
        return Level(moves, np.isin(np.arange(levels.phases), [*tangible]), levels.serving(jobs))

    return Description([level(jobs) for jobs in range(count)], levels.labels["operative"])


def _fatal_failures(station: Station, jobs: int) -> Iterator[tuple[int, Array]]:
    """How many jobs are lost, and the rates of the failures that lose so many."""
    if not (station.loses_interrupted and jobs):
        return
    # Where only busy servers fail, the failures that remain without jobs are the global ones.
    chain = server_chain(station.derive(breakdowns=station.breakdowns.derive(only_when_busy=True)))
    idle, busy = chain.rates(0), np.minimum(chain.operative, jobs)
    yield 1, chain.rates(jobs) - idle
    for lost in np.unique(busy[busy > 0]).tolist():
        yield lost, idle * np.outer(busy == lost, chain.operative == 0)


def _heterogeneous(probe: Network, count: int) -> Description:
    ((name, station),) = probe.stations.items()
    if (chain := chain_within(station, MAX_PHASES)) is None:
        raise too_many(MAX_PHASES)
    queue = station_queue(probe, name, chain)
    unrolled = Unrolled(queue)
    reneging = 1 / station.patience.expectation if station.patience else station.patience_rate

    def level(jobs: int) -> Level:
        lateral, blocks = unrolled.process.blocks(jobs).lateral.copy(), []
        for lost, rates in _fatal_failures(station, jobs):
            lateral[: queue.phases, : queue.phases] -= rates
            blocks.append(("failure", -lost, rates))
        blocks += [("", 0, lateral.clip(0))]
        blocks += [("arrival", 1, unrolled.steps("arrival", jobs))]
        blocks += [(effect, -1, unrolled.steps(effect, jobs)) for effect in ("service", *KILLS)]
        moves = [
            (source, target, step, rates[source, target], 0.0, event)
            for event, step, rates in blocks
            for source, target in np.argwhere(rates)
        ]
        if reneging:
            waiting = jobs - queue.busy(jobs)
            moves += [
                (k, k, -1, n * reneging, reneging, "abandon") for k, n in enumerate(waiting) if n
            ]
        tangible = np.arange(unrolled.phases) < queue.phases
        return Level(np.array(moves, MOVE), tangible, queue.busy(jobs)[unrolled.home] * 1.0)

    return Description([level(jobs) for jobs in range(count)], queue.operative)
