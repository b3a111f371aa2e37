"""Which networks are a sum of Kronecker products, as they stand or once their times are fitted."""

import math

from analytic.load.traffic import blockers
from scenarios.graphs import reachable
from scenarios.model.features import Feature, distributions, unhandled
from scenarios.model.network import Network
from scenarios.model.scenario import Scenario

HANDLED = (
    Feature.BREAKDOWNS,
    Feature.CAPACITY,
    Feature.BLOCKING,
    Feature.BATCHES,
    Feature.MODULATION,
    Feature.COUPLING,
    Feature.NEGATIVE_SOURCES,
    Feature.SIGNALS,
    Feature.UNLIKE_SERVERS,
    Feature.PATIENCE_RATE,
    Feature.PATIENCE_TIME,
    Feature.INTERARRIVAL_TIME,
    Feature.MARKOVIAN_ARRIVALS,
    Feature.SERVICE_TIME,
    Feature.BREAKDOWN_TIME,
    Feature.LOST_TO_FAILURE,
)
#: The fit takes a replayed trace as independent times, and a restart as a new draw, and says so.
SIMPLIFIED = (Feature.REPLAY, Feature.RESTART)


def why_not(model: Scenario) -> str | None:
    if reason := unhandled(model, (*HANDLED, *SIMPLIFIED)):
        return reason
    assert isinstance(model, Network)
    for name, station in model.stations.items():
        if station.unlike and station.can_fail and station.breakdowns.timed:
            return "it cannot handle a halt distribution at unlike servers"
        if _can_deadlock(model, name):
            return "it cannot handle blocking in a loop that can deadlock"
    patience = [station.patience for station in model.stations.values()]
    moments = [
        time.moment(1 if any(time is each for each in patience) else 2)
        for _, time in distributions(model)
    ]
    if any(map(math.isnan, moments)):
        return "it needs the mean and scv of a function that draws times"
    return "it cannot match an infinite mean or variance" if math.inf in moments else None


def _can_deadlock(network: Network, name: str) -> bool:
    """Whether it is on a cycle of stations that each block the one before, and shed no job."""

    def lasting(origin: str) -> list[str]:
        return [each for each in blockers(network, origin) if not _sheds_jobs(network, each)]

    return name in reachable(lasting(name), lasting)


def _sheds_jobs(network: Network, name: str) -> bool:
    """Whether a job is sure to leave the full station in the end, even if none is served."""
    station = network.stations[name]
    kills = {
        source.kills
        for source in network.sources.values()
        if source.routes.get(name) and network.can_fire(source)
    }
    has_queue = (station.capacity or 0) > station.server_count
    return bool(
        kills & {"head", "tail"} or (has_queue and (station.impatient or "tail-safe" in kills))
    )
