"""Control variates: sums whose long-run rates are known.

A replication that happened to get more work, or more downtime, than is due also had longer
queues, and can be corrected for it.
"""

import math
from collections.abc import Sequence

import numpy as np

from scenarios.model.network import Network
from scenarios.model.station import Station
from sim.inputs.known_means import job_rate, routing_matrix
from sim.inputs.servers import ServerStates
from sim.replication import Sum

MAX_SERVERS = 100
#: Each control costs some of the 32 samples' precision, so a row has no more than this.
MAX_CONTROLS = 7
#: Where all the servers work less of the time, outages run together and their squares tell nothing.
MIN_ALL_WORKING = 0.3

#: A row, one of its sums, and that sum's long-run rate per unit time.
Control = tuple[int, Sum, float]


def network_controls(network: Network) -> list[tuple[Control, ...]]:
    """The controls of each station, and then those of the system.

    A station that fails is ruled by its own outages. Any other row takes those of all, if few.
    """
    stations, flows = list(network.stations.values()), _flows(network)
    outages = [_outages(row, station) for row, station in enumerate(stations)]
    work = [
        (_work(row, station, flows[row]),) if flows and flows[row] else ()
        for row, station in enumerate(stations)
    ]
    shared = _together(outages, MAX_CONTROLS - 1)
    rows = [own_work + (own or shared) for own_work, own in zip(work, outages, strict=True)]
    return [*rows, _together(work, min(3, MAX_CONTROLS - len(shared))) + shared]


def _together(groups: Sequence[tuple[Control, ...]], most: int) -> tuple[Control, ...]:
    controls = tuple(control for group in groups for control in group)
    return controls if len(controls) <= most else ()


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
    outside = np.zeros(len(index))
    for source in network.sources.values():
        # A schedule need not have reached its long-run rate within the run.
        rate = math.nan if source.schedule else job_rate(network, source)
        for name, share in source.routes.items():
            outside[index[name]] += share * rate
    if np.isnan(outside).any() or not network.fed <= network.draining:
        return []
    routing = routing_matrix(network) * [[name in network.fed] for name in index]
    flows = np.linalg.solve(np.eye(len(index)) - routing.T, outside)
    return [float(flows[i]) * (name in network.fed) for name, i in index.items()]


def _outages(row: int, station: Station) -> tuple[Control, ...]:
    """For identical servers with exponential delays, which fail whether busy or not.

    The work that piles up in an outage grows as its length, and the time that the work waits as
    the square. An exponential spell that ends at rate q has, over time, a mean age of 1 / q.
    """
    rules, count = station.breakdowns, station.server_count
    if station.unlike or rules.timed or rules.only_when_busy or count > MAX_SERVERS:
        return ()
    if not station.can_fail:
        return ()
    states = ServerStates(station)
    chain, operative = states.chain(), states.operative
    shares, leaving = chain.probabilities, chain.exit_rates
    if not (mean := float(shares @ operative)):
        return ()
    if shares[0] < MIN_ALL_WORKING:
        return ((row, Sum.OPERATIVE, mean),)
    ages = (count - operative) / np.where(leaving, leaving, np.inf)
    return (row, Sum.OPERATIVE, mean), (row, Sum.OUTAGE, float(shares @ ages))
