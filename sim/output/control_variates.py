"""Control variates (Lavenberg and Welch 1981): sums whose long-run rates are known.

A replication that happened to get more work, or more downtime, than is due also had longer
queues, and can be corrected for it.
"""

import math
from collections.abc import Iterable

import numpy as np

from scenarios.model.features import Feature, features
from scenarios.model.network import Network
from scenarios.model.station import Station
from scenarios.model.visits import Visit, VisitKey
from sim.inputs.servers import ServerStates
from sim.inputs.traffic import Traffic, removes_jobs
from sim.replication import Sum
from sim.rows import Rows

MAX_SERVERS = 100
#: Each control costs some of the 32 samples' precision, so a row has no more than this.
MAX_CONTROLS = 7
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
    work: dict[int, tuple[Control, ...]] = {
        rows[key]: (_work(rows[key], network.stations[key.station], network.visits[key], flow),)
        for key, flow in flows.items()
        if flow
    }
    outages = {rows[name]: _outages(rows[name], each) for name, each in network.stations.items()}
    shared = _together(outages.values(), MAX_CONTROLS - 1)
    controls = {row: work.get(row, ()) + (own or shared) for row, own in outages.items()}
    controls[rows.system] = _together(work.values(), min(3, MAX_CONTROLS - len(shared))) + shared
    return controls


def _together(groups: Iterable[tuple[Control, ...]], limit: int) -> tuple[Control, ...]:
    controls = tuple(control for group in groups for control in group)
    return controls if len(controls) <= limit else ()


def _work(row: int, station: Station, visit: Visit, flow: float) -> Control:
    """Busy servers where each job's mean service is known; else just the jobs served."""
    known_mean = all(s.batch.single and not isinstance(s.rate, tuple) for s in visit.service)
    repeats = visit.service_time and station.breakdowns.interrupted not in (None, "resume")
    busy = flow * station.server_count / station.nominal_rate
    if known_mean and visit.service and not repeats and math.isfinite(busy):
        return row, Sum.SERVING, busy
    return row, Sum.SERVED, flow


def _flows(network: Network) -> dict[VisitKey, float]:
    """Jobs per unit time through each entry, if none is ever lost; else nothing."""
    # A schedule need not have reached its long-run rate within the run.
    if removes_jobs(network) or any(source.schedule for source in network.sources.values()):
        return {}
    traffic = Traffic(network)
    external = traffic.external_rates()
    if np.isnan(external).any() or not network.fed <= network.draining:
        return {}
    return dict(zip(network.visits, traffic.solve(external).tolist(), strict=True))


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
