"""When a network of several classes has a product form (Baskett, Chandy, Muntz and Palacios 1975).

Every station must either start each job at once and treat all alike, which any service time may
then have, or serve all classes at one exponential rate.
"""

import math
from collections.abc import Iterable

import numpy as np

from analytic.load.traffic import completion_rates
from analytic.markov.dense import Array
from scenarios.model.features import Feature
from scenarios.model.network import Network
from scenarios.model.station import Station
from scenarios.model.visits import Visit

#: What such a network may have, so long as `why_not_bcmp` allows each of its stations.
BCMP_FEATURES = frozenset({
    Feature.CLASSES, Feature.CLOSED, Feature.SERVICE_TIME, Feature.ZERO_SERVICE, Feature.SPEED,
    Feature.UNLIKE_SERVERS, Feature.INFINITE_SERVERS, Feature.PROCESSOR_SHARING, Feature.LCFS,
    Feature.LCFS_PREEMPTIVE, Feature.RANDOM_ORDER, Feature.PRIORITY, Feature.SHORTEST_FIRST,
    Feature.COPIES,
})  # fmt: skip


def why_not_bcmp(network: Network, name: str, visits: Iterable[Visit] | None = None) -> str | None:
    """The condition that a station breaks, for these of its visits or for all."""
    station = network.stations[name]
    here = list(network.visits.at(name) if visits is None else visits)
    if is_symmetric(station) or all(visit.instant for visit in here):
        return None
    if station.by_length:
        return f"{name} serves short jobs first, which has no product form"
    if has_priorities(station, here):
        return f"the priorities at {name} have no product form"
    under = f"under {station.discipline}"
    if station.discipline == "lcfs-preemptive":
        under += " with several servers"
    if not all(map(is_exponential, here)):
        return f"{name} needs exponential service for a product form {under}"
    first, *others = (mean_service(station, visit) for visit in here)
    if not all(math.isclose(first, other, rel_tol=1e-12) for other in others):
        return f"{name} needs one service rate for all classes for a product form {under}"
    return None


def is_symmetric(station: Station) -> bool:
    """Whether only the means of the service times affect the numbers of jobs (Kelly 1979)."""
    return station.shares or (station.discipline == "lcfs-preemptive" and station.server_count == 1)


def by_priority(station: Station) -> bool:
    return station.discipline in ("priority", "priority-preemptive") and not station.infinite


def has_priorities(station: Station, visits: Iterable[Visit]) -> bool:
    """Whether the station puts one of these classes before another."""
    return by_priority(station) and len({visit.priority for visit in visits}) > 1


def is_exponential(visit: Visit) -> bool:
    return visit.service_time is None or visit.service_time.distribution == "exponential"


def mean_service(station: Station, visit: Visit) -> float:
    """The mean time that a job takes at speed 1, on the fastest server if they differ."""
    if station.unlike:
        return 1 / max(server.service_rate for server in station.unlike)
    return 1 / sum(stream.highest_rate for stream in visit.service)


def work_rates(station: Station, most: int) -> Array:
    """The service time that is worked off per unit time with 1, 2, ..., `most` jobs present."""
    jobs = np.arange(1, most + 1)
    busy = jobs if station.infinite else np.minimum(jobs, station.server_count)
    if station.unlike:
        rates = completion_rates(station)
        busy = rates[busy] / rates[1]
    return np.asarray(busy * np.take(station.speed or (1.0,), jobs - 1, mode="clip"))
