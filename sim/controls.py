"""Long-run values that follow from a model's definition alone, for use as control variates.

A replication that happened to get more work, or more downtime, than is due also had longer
queues, and can be corrected for it. These values are worked out here, and not taken from the
solvers, so that a simulation stays an independent check on them.
"""

import math
from collections.abc import Iterator

import numpy as np

from scenarios.graphs import closed_class
from scenarios.model.network import Network
from scenarios.model.station import Station
from scenarios.model.streams import Source
from scenarios.model.values import in_phase
from sim.replication import Array, Sum

MOST_SERVERS = 100
#: In a network with more failing stations, each station has only its own availability as a control.
MOST_SHARED = 3

#: A row, one of its sums, and that sum's long-run rate per unit time.
Control = tuple[int, Sum, float]


def network_controls(network: Network) -> list[tuple[Control, ...]]:
    """The controls of each station, and then those of the system."""
    stations = list(network.stations.values())
    uptime = {
        row: (row, Sum.OPERATIVE, operative)
        for row, station in enumerate(stations)
        if (operative := _mean_operative(station))
    }
    work = {
        row: _work(row, stations[row], flow) for row, flow in enumerate(_flows(network)) if flow
    }
    shared = tuple(uptime.values()) if len(uptime) <= MOST_SHARED else ()

    def own(row: int, table: dict[int, Control]) -> tuple[Control, ...]:
        return (table[row],) if row in table else ()

    rows = [(*own(row, work), *(shared or own(row, uptime))) for row in range(len(stations))]
    return [*rows, (*(work.values() if len(work) <= MOST_SHARED else ()), *shared)]


def time_shares(rates: Array) -> Array:
    """The long-run share of time in each state of a small chain."""
    shares, recurrent = np.zeros(len(rates)), closed_class(rates.tolist()) or []
    within = rates[np.ix_(recurrent, recurrent)]
    for last in range(len(within) - 1, 0, -1):  # Fold each state into those before it.
        within[:last, last] /= within[last, :last].sum()
        within[:last, :last] += np.outer(within[:last, last], within[last, :last])
    weights = np.ones(len(within))
    for state in range(1, len(within)):
        weights[state] = weights[:state] @ within[:state, state]
        weights[: state + 1] /= weights[: state + 1].max()
    shares[recurrent] = weights / weights.sum()
    return shares


def _work(row: int, station: Station, flow: float) -> Control:
    """Busy servers where each job's mean service is known; else just the jobs served."""
    plain = all(s.batch.single and not isinstance(s.rate, tuple) for s in station.service)
    repeats = station.service_time and station.breakdowns.interrupted not in (None, "resume")
    busy = flow * station.server_count / station.nominal_rate
    if plain and station.service and not repeats and math.isfinite(busy):
        return row, Sum.SERVING, busy
    return row, Sum.SERVED, flow


def _flows(network: Network) -> list[float]:
    """Jobs per unit time through each station, if none is ever lost; else nothing."""
    stations = network.stations.values()
    if network.attacked or any(station.capacity or station.impatient for station in stations):
        return []
    index = {name: i for i, name in enumerate(network.stations)}
    outside, routing = np.zeros(len(index)), np.zeros((len(index), len(index)))
    for source in network.sources.values():
        for name, share in source.routes.items():
            outside[index[name]] += share * _offered(network, source)
    for name in network.fed:
        for successor, chance in network.stations[name].successors.items():
            routing[index[name], index[successor]] = chance
    if np.isnan(outside).any() or not network.fed <= network.draining:
        return []
    flows = np.linalg.solve(np.eye(len(index)) - routing.T, outside)
    return [float(flows[i]) * (name in network.fed) for name, i in index.items()]


def _offered(network: Network, source: Source) -> float:
    """NaN where it is not plain from the definition."""
    shares = np.ones(1)
    if source.environment in network.stations or source.d0 or source.schedule:
        return math.nan
    if source.environment:
        shares = time_shares(np.array(network.environments[source.environment].rates))
    renewals = 1 / source.interarrival.expectation if source.interarrival else 0.0
    jobs = [
        (renewals or in_phase(source.rate, i)) * source.batch.mean(i) for i in range(len(shares))
    ]
    return float(shares @ jobs)


def _mean_operative(station: Station) -> float | None:
    """For identical servers with exponential delays, which fail whether busy or not."""
    rules, count = station.breakdowns, station.server_count
    if station.unlike or rules.timed or rules.only_when_busy or count > MOST_SERVERS:
        return None
    if not station.can_fail:
        return None
    rates = np.zeros((3, count + 1, 3, count + 1))  # (running, reconfiguring, rebooting) by working
    for before, after, rate in _changes(station):
        rates[*before, *after] += rate or 0.0
    chain = rates.reshape(3 * (count + 1), -1)
    np.fill_diagonal(chain, 0.0)
    return float(time_shares(chain)[: count + 1] @ np.arange(count + 1))


def _changes(station: Station) -> Iterator[tuple[tuple[int, int], tuple[int, int], float | None]]:
    rules, count = station.breakdowns, station.server_count
    for working in range(count + 1):
        running, failing = (0, working), working * (rules.failure_rate or 0.0)
        if rules.coverage is not None and working > 1:
            yield running, (1, working - 1), failing * rules.coverage
            yield running, (2, working - 1), failing * (1 - rules.coverage)
        elif working:
            yield running, (0, working - 1), failing
        if broken := count - working:
            repairs = min(broken, rules.crews or count) * (rules.repair_rate or 0.0)
            yield running, (0, working + 1), repairs
        yield running, (0, 0), rules.global_failure_rate
        yield running, (0, count), rules.global_repair_rate
        # A halt that has no rate is never entered.
        yield (1, working), running, rules.reconfiguration_rate or 1.0
        yield (2, working), running, rules.reboot_rate or 1.0
