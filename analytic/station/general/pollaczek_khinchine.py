"""M/G/1 by the Pollaczek-Khinchine formula, with batches, feedback and breakdowns.

A job holds the server for a completion time C: its services, and the repairs that interrupt them
(Gaver 1962). With batches X at rate λ, and ρ = λ E[X] E[C], the time until it begins has the mean

    λ E[(C₁ + ... + C_X)²] / 2(1 - ρ)  +  E[C] E[X(X - 1)] / 2E[X].

A server that fails at rate ξ even when idle adds ξ E[R²] / 2(1 + ξ E[R]), for repair times R
(Avi-Itzhak and Naor 1963).
"""

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import ClassVar

from analytic.load.stability import overloaded
from analytic.markov.phase_type import order_of
from analytic.markov.tails import FAMILIES
from analytic.method import Method
from analytic.metrics import Metrics, build_result, littles_law
from analytic.qbd.problem import SolverOutput
from analytic.station.general.mg1_distributions import with_distributions
from analytic.station.general.workload import Workload
from analytic.station.phase_type.methods import PhaseTypeStation, phases_needed
from analytic.station.qbd_methods import exact_methods
from analytic.station.single import feedback_probability, service_time, why_not_one_station
from scenarios.errors import ConvergenceError, InfiniteMeanError, LimitError
from scenarios.model.batch import Batch
from scenarios.model.features import Feature, distributions, features, unhandled
from scenarios.model.network import Network
from scenarios.model.scenario import SYSTEM, Scenario
from scenarios.model.station import Station
from scenarios.model.values import highest
from scenarios.model.visits import VisitKey
from scenarios.results.table import Kind, Result, rows_from

HANDLED = (Feature.SERVICE_TIME, Feature.BREAKDOWN_TIME, Feature.BREAKDOWNS, Feature.BATCHES)
#: Up to this many phases, the distributions are taken from the matrix-geometric solution.
FEW_PHASES = 200


@dataclass(frozen=True)
class PollaczekKhinchine(Method):
    options: ClassVar = ("percentiles",)

    name: str = "pollaczek-khinchine"
    kind: Kind = "exact"
    percentiles: bool | None = None

    def why_not(self, model: Scenario) -> str | None:
        if reason := why_not_one_station(model) or unhandled(model, HANDLED):
            return reason
        assert isinstance(model, Network)
        (station,) = model.stations.values()
        if station.server_count > 1:
            return "it needs a single server"
        if not features(model) & {Feature.SERVICE_TIME, Feature.BREAKDOWN_TIME}:
            return "it needs a service or repair time distribution"
        if len(station.service) > 1 or not station.service[0].batch.single:
            return "it cannot serve in batches or in several streams"
        if any(math.isnan(time.moment(2)) for _, time in distributions(model)):
            return "it needs the mean and scv of a function that draws times"
        return _why_not_breakdowns(station) if station.can_fail else None

    def solve(self, model: Scenario) -> Result:
        assert isinstance(model, Network)
        (name,) = model.stations
        own, system = _means(model)
        rest = self._distributions(model, own)
        metrics = {
            key: {**{r.metric: r.value for r in rest.rows if r.station == key}, **means}
            for key, means in ((name, own), (SYSTEM, system))
        }
        output = SolverOutput(metrics, rest.details, rest.notes)
        return build_result(self, model, output, **rest.run)

    def _distributions(self, network: Network, means: Metrics) -> Result:
        """What the means do not give, as far as it can be had."""
        ((name, station),) = network.stations.items()
        matrix_geometric, _ = exact_methods(PhaseTypeStation())
        if matrix_geometric.why_not(network) is None and phases_needed(network) <= FEW_PHASES:
            with suppress(LimitError, ConvergenceError):
                return replace(matrix_geometric, percentiles=self.percentiles).solve(network)

        service, rate = service_time(station), means["throughput"]
        plain = features(network) == {Feature.SERVICE_TIME} and not feedback_probability(network)
        if not (plain and rate and service.distribution in FAMILIES):
            note = f"{self.name} gives only means for this model. Simulate for percentiles."
            return Result(network, (), (note,))

        work = {VisitKey(name): Workload(((rate, service),))}
        output, run = with_distributions(
            SolverOutput({name: {}, SYSTEM: {}}, {}), work, [list(work)], "fcfs", self.percentiles
        )
        rows = rows_from(self.name, output.metrics)
        return Result(network, rows, output.notes, run, details=output.details)


def _why_not_breakdowns(station: Station) -> str | None:
    rules = station.breakdowns
    if rules.global_failure_rate or rules.global_repair_rate:
        return "it cannot handle global failures or repairs"
    if rules.failure_time and order_of(rules.failure_time) != 1:
        return "it cannot handle failures that are not exponential"
    if rules.interrupted == "resample" and order_of(service_time(station)) != 1:
        return "it cannot handle resampling interrupted jobs"
    return None


def _means(network: Network) -> tuple[Metrics, Metrics]:
    """The station's metrics, and the system's."""
    ((name, station),) = network.stations.items()
    rules, service = station.breakdowns, service_time(station)
    sources = [source for source in network.sources.values() if network.can_fire(source)]
    rate = sum(highest(source.rate) * source.batch.mean() for source in sources)
    pairs = sum(highest(source.rate) * _pairs(source.batch) for source in sources)

    failure, repair = rules.time("failure"), rules.time("repair")
    down = down_squared = 0.0  # The moments of a repair, times the failure rate.
    if failure and repair:
        down, down_squared = (repair.moment(k) / failure.expectation for k in (1, 2))
    if rate and math.isinf(service.moment(2) + down_squared):
        what = "service" if math.isinf(service.moment(2)) else "repair"
        raise InfiniteMeanError(
            f"The {what} time at {name} has infinite variance, so the mean queue and the mean "
            "wait are infinite at any load. Give it a lighter tail, or set capacity."
        )

    visits = 1 / (1 - feedback_probability(network))
    work = visits * service.expectation
    work_squared = visits * service.moment(2) + 2 * work * (work - service.expectation)
    completion = work * (1 + down)
    completion_squared = work_squared * (1 + down) ** 2 + work * down_squared
    load = rate * completion
    if load >= 1:
        raise overloaded(name, rate, 1 / completion)

    waiting = 0.0
    if rate:
        idle_repair = 0.0 if rules.only_when_busy else down_squared / (2 * (1 + down))
        ahead = (rate * completion_squared + pairs * completion**2) / (2 * (1 - load))
        waiting = rate * (ahead + idle_repair + work * down) + completion * pairs / 2

    def per(throughput: float) -> Metrics:
        jobs = waiting + rate * work
        return {"mean_jobs": jobs, "throughput": throughput} | littles_law(
            jobs, waiting, throughput
        )

    own = per(rate * visits) | {"utilization": rate * work}
    own["availability"] = 1 - rate * work * down if rules.only_when_busy else 1 / (1 + down)
    if rules.only_when_busy or not (down and rate):
        own["p_empty"] = 1 - load
    if rate and visits == 1:  # Only the first of a batch can start, at a server idle and operative.
        ready = (1 - load) / (1 if rules.only_when_busy else 1 + down)
        own["p_wait"] = 1 - ready * sum(highest(each.rate) for each in sources) / rate
    return own, per(rate)


def _pairs(batch: Batch) -> float:
    """E[X(X - 1)]."""
    if batch.geometric is not None:
        return 2 * highest(batch.geometric) * batch.mean() ** 2
    return sum(size * (size - 1) * probability for size, probability in batch.sizes.items())
