"""What the methods for a single station read off its model."""

from analytic.method import WrongKind
from scenarios.model.distribution import Distribution, exponential
from scenarios.model.network import Network
from scenarios.model.scenario import Scenario
from scenarios.model.station import Station
from scenarios.model.values import highest
from scenarios.model.visits import VisitKey


def why_not_one_station(model: Scenario) -> str | None:
    if not isinstance(model, Network):
        return WrongKind("it needs a network of stations, or a strip")
    if len(model.stations) > 1:
        return WrongKind("it needs a single station")
    leave = any(not route.target for visit in model.visits.values() for route in visit.routes)
    return None if leave else "it needs served jobs to leave"


def feedback_probability(network: Network) -> float:
    """The probability that a served job rejoins the only station."""
    (visit,) = network.visits.values()
    return visit.successors.get(visit.key, 0.0)


def service_time(station: Station) -> Distribution:
    """The service time at identical servers, whether it is given as a time or as a rate."""
    return station.service_time or exponential(station.nominal_rate / station.server_count)


def poisson_rates(network: Network) -> dict[VisitKey, float]:
    """The rate of each class at the only station, where every source is plain Poisson."""
    rates = dict.fromkeys(network.visits, 0.0)
    for name, source in network.sources.items():
        for key in network.visits.sources[name].routes:
            rates[key] += highest(source.rate)
    return rates
