"""Which networks are a sum of Kronecker products, as they stand or once their times are fitted."""

import math

from analytic.fitting.network import MAX_STATION_PHASES, ORDERS, Rewritten, with_phases
from analytic.galerkin.probe import alone
from analytic.markov.phase_type import order_of
from analytic.station.phase_type.methods import phases_needed
from scenarios.graphs import reachable
from scenarios.model.features import Feature, distributions, features, unhandled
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
#: The most phases that a fitted time gets.
MAX_ORDER = 20


def why_not(model: Scenario) -> str | None:
    if reason := unhandled(model, (*HANDLED, *SIMPLIFIED)):
        return reason
    assert isinstance(model, Network)
    for name, station in model.stations.items():
        if station.unlike and station.loses_interrupted:
            return "it cannot handle losing interrupted jobs at unlike servers"
        if station.unlike and station.can_fail and station.breakdowns.timed:
            return "it cannot handle a halt distribution at unlike servers"
        if _can_deadlock(model, name):
            return "it cannot handle blocking in a loop, which can deadlock"
    patience = [station.patience for station in model.stations.values()]
    moments = [
        time.moment(1 if any(time is each for each in patience) else 2)
        for _, time in distributions(model)
    ]
    if any(map(math.isnan, moments)):
        return "it needs the mean and scv of a function that draws times"
    return "it cannot match an infinite mean or variance" if math.inf in moments else None


def phase_type_network(network: Network) -> Rewritten:
    """The network itself if it is a Markov chain; else with the finest fit that is quick."""
    if _is_markovian(network):
        return Rewritten(network, ())
    for order in (order for order in ORDERS if order <= MAX_ORDER):
        fitted, notes = with_phases(network, order)
        timed = [
            name for name, s in fitted.stations.items() if s.service_time or s.breakdowns.timed
        ]
        if all(phases_needed(alone(fitted, name)) <= MAX_STATION_PHASES for name in timed):
            break
    return Rewritten(fitted, notes)


def _is_markovian(network: Network) -> bool:
    return (
        features(network).isdisjoint(SIMPLIFIED)
        and all(order_of(time) for _, time in distributions(network))
        and all(order_of(s.patience) == 1 for s in network.stations.values() if s.patience)
    )


def _can_deadlock(network: Network, name: str) -> bool:
    """Whether the station is on a cycle of stations that each block the one before."""

    def blockers(station: str) -> list[str]:
        return [k for k in network.stations[station].successors if network.stations[k].blocks]

    return name in reachable(blockers(name), blockers)
