"""A network with each of its times replaced by an exponential or a phase-type one."""

import math
from collections.abc import Iterator, Mapping
from functools import lru_cache, reduce
from operator import getitem
from typing import Any, NamedTuple

import numpy as np

from analytic.fitting.moments import match_moments
from analytic.markov.dense import stationary
from analytic.markov.phase_type import order_of
from scenarios.model.distribution import Distribution
from scenarios.model.features import distributions, keyed_distributions
from scenarios.model.network import Network

#: The most phases that one time may get: the first of these at which a station needs no more
#: than MAX_STATION_PHASES phases in all.
ORDERS = (100, 50, 20, 10, 7, 5, 4, 3, 2)
MAX_STATION_PHASES = 300

Table = dict[str, Any]


class Rewritten(NamedTuple):
    network: Network
    notes: tuple[str, ...]


def with_means(network: Network) -> Rewritten:
    table = network.to_dict()
    for _, time, owner, key in _times(network, table):
        del owner[key]
        rate = {"patience": "patience_rate", "interarrival": "rate"}.get(key, key[:-4] + "rate")
        owner[rate] = 1 / time.expectation
    for name, source in network.sources.items():
        if source.d1:
            owner = table["sources"][name]
            del owner["d0"], owner["d1"]
            weights = stationary(np.array(source.hidden_rates))
            owner["rate"] = float(weights @ np.sum(source.d1, axis=1))
    notes = [
        "exponential keeps only the mean of each time: it takes the times to be exponential and "
        "independent, and a Markovian arrival process to be Poisson.",
        *_without_restarts("exponential", network, table),
    ]
    if any(math.isinf(time.moment(2)) for _, time in distributions(network)):
        notes.append("A time has infinite variance, so the true mean queue may be infinite.")
    return Rewritten(Network.unchecked(**table), tuple(notes))


def with_phases(network: Network, max_order: int) -> Rewritten:
    table = network.to_dict()
    fewer: dict[int, list[str]] = {1: [], 2: []}
    for path, time, owner, key in _times(network, table):
        if (order_of(time) or math.inf) <= (1 if key == "patience" else max(max_order, 2)):
            continue
        if key == "patience":
            del owner[key]
            owner["patience_rate"], matched = 1 / time.expectation, 1
        else:
            fitted, matched = _fitted(time.expectation, time.moment(2), time.moment(3), max_order)
            owner[key] = fitted.to_dict()
        if matched < 3:
            fewer[matched].append(path)

    notes = ["phase-fit gives each time phases that match up to three of its moments."]
    for count, what in (2, "two moments"), (1, "the mean"):
        if paths := fewer[count]:
            listed = ", ".join(paths[:3])
            if len(paths) > 3:
                listed += f" and {len(paths) - 3} more"
            only_patience = all(path.endswith(".patience") for path in paths)
            limit = "" if only_patience else f"Within {max_order} phases, "
            notes.append(f"{limit}phase-fit can match only {what} of {listed}.")
    notes += _without_memory("phase-fit", network, table)
    return Rewritten(Network.unchecked(**table), tuple(notes))


def with_times(method: str, network: Network, times: Mapping[str, Distribution]) -> Rewritten:
    """With the `times` at these paths. The notes say what else a Markov chain has to give up."""
    table, notes = network.to_dict(), []
    for path, time, owner, key in _times(network, table):
        if key == "patience" and order_of(time) != 1:
            del owner[key]
            owner["patience_rate"] = 1 / time.expectation
            notes.append(f"{method} keeps only the mean of {path}.")
        elif path in times:
            owner[key] = times[path].to_dict()
    notes += _without_memory(method, network, table)
    return Rewritten(Network.unchecked(**table), tuple(notes))


@lru_cache(maxsize=256)
def _fitted(first: float, second: float, third: float, max_order: int) -> tuple[Distribution, int]:
    fitted, matched = match_moments(first, second, third, max_order)
    return fitted.to_distribution(), matched


def _times(network: Network, table: Table) -> Iterator[tuple[str, Distribution, Table, str]]:
    """Each distribution with its path, and the part of `table` that holds it under a key.

    A service that takes no time needs no phases, and stays as it is.
    """
    for keys, time in keyed_distributions(network):
        if time.expectation:
            owner = reduce(getitem, keys[:-1], table)
            # A time is the only stream in the list of a service.
            yield ".".join(keys), time, owner[0] if isinstance(owner, list) else owner, keys[-1]


def _without_memory(method: str, network: Network, table: Table) -> Iterator[str]:
    if any(time.replay for _, time in distributions(network)):
        yield f"{method} takes the times of a replayed trace to be independent."
    yield from _without_restarts(method, network, table)


def _without_restarts(method: str, network: Network, table: Table) -> Iterator[str]:
    """A restart repeats the same length, which phases cannot remember."""
    for name, station in network.stations.items():
        if station.breakdowns.interrupted == "restart":
            table["stations"][name]["breakdowns"]["interrupted"] = "resample"
            yield (
                f"{method} lets a job that restarts at {name} draw a new length. The more the "
                "lengths vary, the more this understates the work."
            )
