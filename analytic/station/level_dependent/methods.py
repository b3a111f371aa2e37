"""The `level-dependent` method: which of the solutions applies, and the rows that it gives."""

from dataclasses import dataclass

import numpy as np

from analytic.method import Method, WrongKind
from analytic.metrics import Measure, build_result, littles_law, visits_output
from analytic.qbd.problem import SolverOutput
from analytic.qbd.queue_length import JobsDistribution
from analytic.station.level_dependent import retrials, setup
from analytic.station.level_dependent.birth_death import Rates, Solution
from analytic.station.level_dependent.one_server import (
    one_line_with_retrials,
    one_server_with_setup,
)
from analytic.station.single import poisson_rates, service_time, why_not_one_station
from scenarios.model.distribution import Distribution, diverges
from scenarios.model.features import Feature, distributions, features, unhandled
from scenarios.model.network import Network
from scenarios.model.scenario import SYSTEM, Scenario
from scenarios.model.visits import VisitKey
from scenarios.results.table import Kind, Result

_NEEDS_ONE_OF = {Feature.BALKING, Feature.SETUP, Feature.RETRIES}
#: In a single class, the order of service changes no count.
_HANDLED = {
    *_NEEDS_ONE_OF, Feature.CAPACITY, Feature.PATIENCE_RATE, Feature.PATIENCE_TIME, Feature.SPEED,
    Feature.SERVICE_TIME, Feature.SETUP_TIME, Feature.RETRY_TIME, Feature.CLASSES, Feature.PRIORITY,
    Feature.LCFS, Feature.RANDOM_ORDER,
}  # fmt: skip


class _Station:
    """The only station, with its only class."""

    def __init__(self, network: Network) -> None:
        (self.visit,) = network.visits.values()
        self.name, job_class = self.visit.key
        station = network.stations[self.name].for_class(job_class)
        self.service, self.setup, self.retry = (
            service_time(station),
            station.setup,
            self.visit.retry,
        )
        self.rates = Rates(
            sum(poisson_rates(network).values()),
            _rate(self.service),
            station.server_count,
            station.capacity,
            self.visit.balking,
            tuple(station.speed),
            self.visit.patience_rate or _rate(self.visit.patience),
        )

    @property
    def has_closed_form(self) -> bool:
        rates, visit = self.rates, self.visit
        if rates.servers > 1 or rates.balking or rates.speed or visit.impatient:
            return False
        if self.retry:
            return rates.capacity == 1 and _is_exponential(self.retry)
        return rates.capacity is None and not _is_exponential(self.service, self.setup)

    def solve(self) -> Solution:
        name, rates = self.name, self.rates
        if self.has_closed_form and self.retry:
            return one_line_with_retrials(name, rates.arrival, self.service, _rate(self.retry))
        if self.has_closed_form and self.setup:
            return one_server_with_setup(name, rates.arrival, self.service, self.setup)
        if self.retry:
            return retrials.solve_retrials(name, rates, _rate(self.retry))
        return setup.solve_with_setup(name, rates, _rate(self.setup) or None)


@dataclass(frozen=True)
class LevelDependent(Method):
    name: str = "level-dependent"
    kind: Kind = "exact"

    def why_not(self, model: Scenario) -> str | None:
        if not isinstance(model, Network) or features(model).isdisjoint(_NEEDS_ONE_OF):
            return WrongKind("it needs one station with balking, setup times or retries")
        if reason := why_not_one_station(model) or unhandled(model, _HANDLED):
            return reason
        if len(model.visits) > 1 or any(visit.successors for visit in model.visits.values()):
            return "it needs a single class, whose jobs are served once"
        station = _Station(model)
        if station.retry and (
            station.visit.max_retries is not None or station.setup or station.rates.balking
        ):
            return "it cannot handle retries together with a limit on them, setup times or balking"
        times = [time for _, time in distributions(model)]
        if not (station.has_closed_form or _is_exponential(*times)):
            return "it needs exponential times, unless one server has only setup times or retries"
        return "it needs finite variances" if any(diverges(time, 2) for time in times) else None

    def seconds(self, model: Scenario) -> float:
        assert isinstance(model, Network)
        station = _Station(model)
        rates = station.rates
        if station.has_closed_form:
            return 0.0
        if station.retry:
            return retrials.first_top(rates, _rate(station.retry)) * (
                2e-5 + 5e-8 * (rates.capacity or 0)
            )
        levels = setup.first_top(rates, _rate(station.setup) or None)
        return 6e-8 * levels * (rates.servers if station.setup else 1)

    def solve(self, model: Scenario) -> Result:
        assert isinstance(model, Network)
        station = _Station(model)
        solution = station.solve()
        run = {"evidence": {"levels": solution.levels}, "accuracy": solution.accuracy}
        return build_result(self, model, _output(model, station, solution), **run)


def _output(network: Network, station: _Station, solution: Solution) -> SolverOutput:
    means, key = solution.means | {"operative": station.rates.servers}, station.visit.key
    own = {station.name, key} if key.job_class else {station.name}
    jobs = {}
    if solution.jobs:
        distribution = JobsDistribution(solution.jobs, {"phase": np.zeros(1, int)}, np.ones(1))
        jobs = dict.fromkeys(own, distribution)

    def mean(_: VisitKey, measure: Measure) -> float:
        return means.get(measure, 0.0)

    output = visits_output(network, mean, jobs, counts_delayed=True)
    metrics = {place: dict(values) for place, values in output.metrics.items()}
    for place, values in metrics.items():
        if "empty" in means and place in own:
            values["p_empty"] = means["empty"]
        if (retrying := means.get("retrying")) is None:
            continue
        values["mean_retrying"] = retrying
        if place in (SYSTEM, (SYSTEM, key.job_class)):
            present, waiting = means["jobs"] + retrying, means.get("waiting", 0.0) + retrying
            values |= {"mean_jobs": present, "mean_waiting": waiting}
            if "mean_response" in values:
                values |= littles_law(present, waiting, means["served"])
    return output._replace(metrics=metrics)


def _rate(time: Distribution | None) -> float:
    return 1 / time.expectation if time else 0.0


def _is_exponential(*times: Distribution | None) -> bool:
    return all(time is None or time.distribution == "exponential" for time in times)
