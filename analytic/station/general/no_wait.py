"""Stations at which no job waits, so that any service time has the answer of M/G/∞.

A station is *ample* if its arrivals are Poisson and its servers are all but never all busy. Its
jobs are then Poisson too, and so are its departures (Mirasol 1963). A station is *spaced* if each
job is sure to leave by the time that the next can come. It never fills, and so blocks nobody.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple

import numpy as np

from analytic.load.mean_rates import MeanRates
from analytic.load.stability import station_loads
from analytic.markov.quadrature import has_quadrature, support
from analytic.method import Method
from analytic.metrics import build_result, lossless_system_metrics
from analytic.qbd.level_vectors import Listed
from analytic.qbd.problem import SolverOutput
from analytic.qbd.queue_length import JobsDistribution, level_metrics
from analytic.response.distribution import ExponentialWait
from analytic.response.percentiles import TIMES, percentiles_of
from analytic.station.general.service_response import ServiceResponse
from analytic.station.mmc import ErlangQueue
from analytic.station.single import feedback_probability, service_time
from scenarios.model.features import Feature, distributions, features, unhandled
from scenarios.model.network import Network
from scenarios.model.scenario import SYSTEM, Scenario
from scenarios.model.station import Station
from scenarios.model.visits import VisitKey
from scenarios.results.table import Kind, Result

HANDLED = (Feature.SERVICE_TIME, Feature.INTERARRIVAL_TIME, Feature.CAPACITY, Feature.BLOCKING)
#: The most that waiting may add to the jobs at an ample station, as a share of them.
NEGLIGIBLE = 1e-9


class DelayStation(NamedTuple):
    jobs: JobsDistribution
    response: ServiceResponse
    wait: ExponentialWait = ExponentialWait()


class _Split(NamedTuple):
    rates: dict[str, float]
    #: With the share that waiting may add at each.
    ample: dict[str, float]
    spaced: set[str]
    #: The other stations, as a network of their own.
    rest: Network | None


@dataclass(frozen=True)
class NoWait(Method):
    options: ClassVar = ("percentiles",)

    #: The methods that can solve the stations at which jobs do wait, best first.
    exact_solvers: Callable[[Network], Iterator[Method]]
    name: str = "no-wait"
    kind: Kind = "exact"
    percentiles: bool | None = None

    def why_not(self, model: Scenario) -> str | None:
        if reason := unhandled(model, HANDLED):
            return reason
        assert isinstance(model, Network)
        if Feature.SERVICE_TIME not in features(model):
            return "it needs a service time distribution"
        if (split := _split(model)) is None:
            return "it needs stations at which no job waits, and that feed no other kind"
        if split.rest and not self._solver(split.rest):
            return "no exact method applies to the stations at which jobs wait"
        return None

    def solve(self, model: Scenario) -> Result:
        assert isinstance(model, Network)
        split = _split(model)
        assert split is not None
        solver = self._solver(split.rest) if split.rest else None
        rest = solver.solve(split.rest) if solver and split.rest else Result(model, ())
        metrics, details = {}, dict(rest.details)
        for name, station in model.stations.items():
            if name in rest.stations:
                metrics[name] = rest[name].metrics
            else:
                metrics[name], details[name] = self._delay(
                    station, split.rates[name], name in split.spaced
                )
        metrics[SYSTEM] = _system(model, metrics)
        free = ", ".join(name for name in model.stations if name not in rest.stations)
        note = f"No job waits at {free}." + (f" {rest.method} solved the rest." if solver else "")
        neglected = max(split.ample.values(), default=0.0)
        return build_result(
            self,
            model,
            SolverOutput(metrics, details, (note, *rest.notes)),
            accuracy=max(neglected, rest.run.get("accuracy", 0.0)),
            evidence={**rest.run.get("evidence", {}), "waiting_neglected": neglected},
        )

    def _delay(self, station: Station, rate: float, spaced: bool) -> tuple[dict[str, Any], Any]:
        time = service_time(station)
        offered, response = rate * time.expectation, ServiceResponse(time)
        jobs = ErlangQueue(offered, 1.0, station.server_count).jobs
        if spaced:
            jobs = replace(jobs, _pi=Listed(np.array([[1 - offered], [offered]])))
        metrics = level_metrics(jobs, None) | {
            "mean_jobs": offered,
            "throughput": rate,
            "mean_response": time.expectation,
            "mean_waiting": 0.0,
            "mean_wait": 0.0,
            "p_wait": 0.0,
            "utilization": offered / station.server_count,
            "loss_probability": 0.0,
        }
        if self.percentiles is not False and has_quadrature(time):
            metrics |= percentiles_of(response, ExponentialWait())
        return metrics, DelayStation(jobs, response)

    def _solver(self, network: Network) -> Method | None:
        method = next(self.exact_solvers(network), None)
        return method and method.with_options({"percentiles": self.percentiles})


def _system(network: Network, stations: dict[str, dict[str, Any]]) -> dict[str, Any]:
    entering = sum(MeanRates(network).offered(source)[0] for source in network.sources.values())
    metrics = lossless_system_metrics(stations.values(), entering) | {"loss_probability": 0.0}
    first, *others = stations
    if others or feedback_probability(network):
        return metrics
    return metrics | {k: v for k, v in stations[first].items() if k in TIMES}


def _split(network: Network) -> _Split | None:
    """None unless some stations are ample or spaced, and the rest can be solved without them."""
    stations = network.stations
    untold = any(math.isnan(time.expectation) for _, time in distributions(network))
    if untold or network.fed != set(stations):
        return None
    unlimited = {name: s.derive(capacity=None, when_full=None) for name, s in stations.items()}
    rates = {x.station: x.arrival_rate for x in station_loads(network.derive(stations=unlimited))}

    waiting = {name: _waiting(station, rates[name]) for name, station in stations.items()}
    disturbed = [name for s in network.sources.values() if s.interarrival for name in s.routes]
    disturbed += [name for name in stations if not waiting[name] <= NEGLIGIBLE]
    not_poisson = network.downstream(disturbed)
    ample = {name: share for name, share in waiting.items() if name not in not_poisson}
    spaced = {name for name in not_poisson if _is_spaced(network, name)}
    rest = {name: stations[name] for name in stations if name not in {*ample, *spaced}}
    if not rest:
        return _Split(rates, ample, spaced, None)

    sources = {name: s for name, s in network.sources.items() if rest.keys() & s.routes}
    entangled = rest.keys() & set(network.downstream([*ample, *spaced])) or any(
        source.routes.keys() - rest.keys() for source in sources.values()
    )
    if len(rest) == len(stations) or entangled or any(s.capacity for s in rest.values()):
        return None
    for name, station in rest.items():
        onward = network.visits[VisitKey(name)].successors.items()
        rest[name] = station.derive(to={k.station: p for k, p in onward if k.station in rest})
    return _Split(rates, ample, spaced, network.derive(sources=sources, stations=rest))


def _waiting(station: Station, rate: float) -> float:
    """The share that waiting may add to the jobs, if arrivals are Poisson.

    The station runs just as M/G/∞ does until every server is busy, and Erlang's C formula bounds
    the probability of that in M/G/∞, whatever the service time. Each such spell is given the mean
    queue of heavy traffic, which overstates it where servers are many. With infinite variance that
    fails, but a spell ends with the shortest of many jobs, whose tail is far lighter.
    """
    time, servers = service_time(station), station.server_count
    offered = rate * time.expectation
    if not 0 < offered < servers - 1:
        return math.inf
    variability = time.variability
    if time.distribution == "pareto" and (time.form - 1) * (servers - offered - 1) > 4:
        variability = min(variability, servers)
    delayed = ErlangQueue(offered, 1.0, servers).response.delayed
    return delayed * (1 + variability) * servers / (servers - offered) / min(offered, 1.0)


def _is_spaced(network: Network, name: str) -> bool:
    station = network.stations[name]
    return station.capacity != 1 and support(service_time(station))[1] <= _spacing(network, name)


def _spacing(network: Network, name: str, depth: int = 0) -> float:
    """The shortest time between two arrivals, where they all come by one route."""
    visits, key = network.visits, VisitKey(name)
    sources = [network.sources[n] for n, each in visits.sources.items() if key in each.routes]
    feeders = [visit.key.station for visit in visits.values() if key in visit.successors]
    if len(sources) + len(feeders) != 1 or depth > len(network.stations):
        return 0.0
    if sources:
        return support(sources[0].interarrival)[0] if sources[0].interarrival else 0.0
    feeder = network.stations[feeders[0]]
    shortest, longest = support(service_time(feeder))
    before = _spacing(network, feeders[0], depth + 1)
    if longest <= before:
        return before - longest + shortest
    return shortest if feeder.server_count == 1 else 0.0
