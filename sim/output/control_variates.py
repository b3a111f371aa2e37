"""Control variates (Lavenberg and Welch 1981): sums whose long-run rates are known.

A replication that happened to get more work, or more downtime, than is due also had longer
queues, and can be corrected for it.
"""

import math
from collections.abc import Iterable

import numpy as np

from scenarios.model.features import Feature, features
from scenarios.model.network import Network
from scenarios.model.scenario import SYSTEM
from scenarios.model.station import Station
from scenarios.model.visits import Visit, VisitKey, leaves
from sim.inputs.servers import ServerStates
from sim.inputs.traffic import Traffic, removes_jobs, service_rate
from sim.replication import Sum
from sim.rows import Rows

MAX_SERVERS = 100
#: Each control costs some of the 32 samples' precision, so a row has no more than this.
MAX_CONTROLS = 7
#: Of those, so many at most are the work of other classes or stations.
MAX_WORK = 3
#: Where all the servers work less of the time, outages run together and their squares tell nothing.
MIN_ALL_WORKING = 0.3
#: The features that the means below allow for. A wrong mean would bias an estimate with no sign of
#: it, so a model with any other feature gets no controls.
KNOWN_FEATURES = {
    Feature.BREAKDOWNS, Feature.CAPACITY, Feature.BLOCKING, Feature.BATCHES, Feature.MODULATION,
    Feature.COUPLING, Feature.NEGATIVE_SOURCES, Feature.SIGNALS, Feature.CLOSED,
    Feature.UNLIKE_SERVERS, Feature.DISPATCH, Feature.PATIENCE_RATE, Feature.PATIENCE_TIME,
    Feature.INTERARRIVAL_TIME, Feature.MARKOVIAN_ARRIVALS, Feature.SCHEDULE, Feature.SERVICE_TIME,
    Feature.BREAKDOWN_TIME, Feature.RESTART, Feature.LOST_TO_FAILURE, Feature.REPLAY,
    Feature.CLASSES, Feature.PRIORITY, Feature.PROCESSOR_SHARING, Feature.LCFS,
    Feature.LCFS_PREEMPTIVE, Feature.RANDOM_ORDER, Feature.SHORTEST_FIRST,
    Feature.INFINITE_SERVERS, Feature.SPEED,
}  # fmt: skip

#: A row, one of its sums, and that sum's long-run rate per unit time.
Control = tuple[int, Sum, float]


def network_controls(network: Network) -> dict[int, tuple[Control, ...]]:
    """The controls of each row.

    A station that fails is ruled by its own outages. Any other row takes those of all, if few.
    """
    unknown = set(Feature) - KNOWN_FEATURES
    if unknown and unknown & features(network):
        return {}
    rows, flows = Rows(network), _flows(network)
    work = {
        key: _work(rows[key], network, network.visits[key], flow)
        for key, flow in flows.items()
        if flow
    }
    outages = {name: _outages(rows[name], each) for name, each in network.stations.items()}
    shared = _together(outages.values(), MAX_CONTROLS - 1)
    controls: dict[int, tuple[Control, ...]] = {}
    for name, own in outages.items():
        keys, down = [visit.key for visit in network.visits.at(name)], own or shared
        by_class = [(work[key],) for key in keys if key in work]
        together = _together(by_class, min(MAX_WORK, MAX_CONTROLS - len(down)))
        together = together or _pooled(rows[name], [work.get(key) for key in keys])
        controls |= {rows[key]: together + down for key in (VisitKey(name), *keys)}
    everywhere = _together(zip(work.values()), min(MAX_WORK, MAX_CONTROLS - len(shared))) + shared
    systems = [row for key, row in network.visits.rows.items() if key.station == SYSTEM]
    return controls | dict.fromkeys(systems, everywhere)


def _pooled(row: int, work: list[Control | None]) -> tuple[Control, ...]:
    """The work of all a station's classes, if that of each is known."""
    known = [control for control in work if control and control[1] == Sum.SERVING]
    if not known or len(known) < len(work):
        return ()
    return ((row, Sum.SERVING, sum(rate for _, _, rate in known)),)


def _together(groups: Iterable[tuple[Control, ...]], limit: int) -> tuple[Control, ...]:
    controls = tuple(control for group in groups for control in group)
    return controls if len(controls) <= limit else ()


def _work(row: int, network: Network, visit: Visit, flow: float) -> Control:
    """Busy servers where each job's mean service is known; else just the jobs served."""
    station = network.stations[visit.key.station]
    known_mean = all(s.batch.single and not isinstance(s.rate, tuple) for s in visit.service)
    timed = network.visits.timed(visit.key.station)
    repeats = timed and station.breakdowns.interrupted not in (None, "resume")
    busy = flow / service_rate(station, visit) if visit.service else math.nan
    if known_mean and not (repeats or station.speed) and math.isfinite(busy):
        return row, Sum.SERVING, busy
    return row, Sum.SERVED, flow


def _flows(network: Network) -> dict[VisitKey, float]:
    """Jobs per unit time through each entry, if none is ever lost; else nothing."""
    # A schedule need not have reached its long-run rate within the run.
    if removes_jobs(network) or any(source.schedule for source in network.sources.values()):
        return {}
    traffic, visits = Traffic(network), network.visits
    external = traffic.external_rates()
    draining = visits.upstream(key for key, visit in visits.items() if leaves(visit.routes))
    if np.isnan(external).any() or not visits.fed.issubset(draining):
        return {}
    return dict(zip(visits, traffic.solve(external).tolist(), strict=True))


def _outages(row: int, station: Station) -> tuple[Control, ...]:
    """For identical servers with exponential delays, which fail whether busy or not.

    The work that piles up in an outage grows as its length, and the time that the work waits as
    the square. An exponential spell that ends at rate q has, over time, a mean age of 1 / q.
    """
    rules, count = station.breakdowns, station.server_count
    markovian = not (station.unlike or rules.timed or rules.only_when_busy)
    if not (station.can_fail and markovian and count <= MAX_SERVERS):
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
