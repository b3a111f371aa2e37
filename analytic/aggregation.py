"""Open classes for a method that knows only one: merge them, solve, and split the answer.

In the merged network, each station's routes and service are those of its classes, weighted by their
flows (Whitt 1983, section 2.3). In order of arrival, the classes are then taken to wait alike.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from analytic.load.bcmp import by_priority, has_priorities, mean_service
from analytic.load.mean_rates import UNLIMITED, MeanRates
from analytic.load.traffic import ALMOST_ONE, routing_matrix, total_rates
from analytic.markov.dense import Array
from analytic.method import Method
from analytic.metrics import Metrics, littles_law
from scenarios.model.features import Feature, features, unhandled
from scenarios.model.network import Network
from scenarios.model.scenario import SYSTEM, Scenario
from scenarios.model.station import Station
from scenarios.model.visits import VisitKey
from scenarios.results.table import Result, rows_from

_LOSSES = {
    Feature.CAPACITY, Feature.NEGATIVE_SOURCES, Feature.SIGNALS, Feature.PATIENCE_RATE,
    Feature.PATIENCE_TIME, Feature.LOST_TO_FAILURE,
}  # fmt: skip
_HANDLED = _LOSSES | {
    Feature.CLASSES, Feature.PRIORITY, Feature.BREAKDOWNS, Feature.BLOCKING, Feature.BATCHES,
    Feature.MODULATION, Feature.COUPLING, Feature.UNLIKE_SERVERS, Feature.INTERARRIVAL_TIME,
    Feature.MARKOVIAN_ARRIVALS, Feature.SERVICE_TIME, Feature.BREAKDOWN_TIME,
}  # fmt: skip
#: What a class has in common with all jobs at its station, if it has no service of its own.
_COMMON = ("loss_probability", "kill_probability", "abandon_probability")
_TIMES = ("mean_response", "mean_wait")


class MergingClasses(Method):
    """A mixin, which goes before a method for one class."""

    #: Whether the classes may differ in their service and their routes.
    mixes: ClassVar[bool]

    def why_not(self, model: Scenario) -> str | None:
        if isinstance(model, Network) and model.classes and (why := _why_not(model, self.mixes)):
            return why
        return super().why_not(_merged(model))

    def seconds(self, model: Scenario) -> float:
        return super().seconds(_merged(model))

    def twin(self, model: Scenario) -> str | None:
        twin = super().twin(merged := _merged(model))
        return twin if merged is model or twin == "product-form" else None

    def solve(self, model: Scenario) -> Result:
        result = super().solve(merged := _merged(model))  # type: ignore[safe-super]
        if merged is model:
            return result
        assert isinstance(model, Network)
        rows = rows_from(self.name, _class_metrics(model, result))
        notes = result.notes
        if not _are_labels(model):
            note = (
                f"{self.name} merges the classes, and takes them to wait alike at each station. "
                "A class's rows may be further off than those for all jobs."
            )
            notes = (note, *notes)
        return replace(result, model=model, rows=(*result.rows, *rows), notes=notes)


def _why_not(network: Network, mixes: bool) -> str | None:
    if reason := unhandled(network, _HANDLED):
        return reason
    for name, station in network.stations.items():
        here = network.visits.at(name)
        if has_priorities(station, here):
            return f"it cannot handle the priorities at {name}"
        if any(
            own.overrides.keys() - {"service", "to", "initial_jobs"}
            for own in station.classes.values()
        ):
            return f"it can let the classes at {name} differ only in service and routes"
        if len(here) > 1 and any(visit.serves_batches for visit in here):
            return f"it cannot handle classes that are served in batches at {name}"
        served_alike = all(visit.service == here[0].service for visit in here)
        if not served_alike and (station.environment or not mixes):
            return f"it needs the same service for every class at {name}"
        routes = [station.for_class(visit.key.job_class) for visit in here]
        if not mixes and any(_targets(each) != _targets(routes[0]) for each in routes):
            return f"it needs the same routes for every class from {name}"
    if any(source.kills and source.job_class for source in network.sources.values()):
        return "it cannot handle negative customers for one class"
    if features(network) & _LOSSES and not _are_labels(network):
        return "where jobs can be lost, it needs classes that differ in nothing but their rate"
    if not np.isfinite(flows := _flows(network)).all() or flows.max() > UNLIMITED**0.5:
        return "it needs the mean rate of every source"
    return None


def _targets(station: Station) -> dict[str, float]:
    """The probability of each next station, whatever the class on arrival."""
    targets: dict[str, float] = {}
    for route in station.routes:
        if route.station and not route.kills:
            targets[route.station] = targets.get(route.station, 0.0) + route.probability
    return targets


def _are_labels(network: Network) -> bool:
    """Whether each job's class is as if drawn at random, and has no effect on anything."""
    sources = [source for source in network.sources.values() if not source.kills]
    return (
        all(len(chain.classes) == 1 for chain in network.visits.chains)
        and all(isinstance(s.rate, float) and s.batch.single for s in sources)
        and all(source.routes == sources[0].routes for source in sources)
        and not any(station.classes for station in network.stations.values())
    )


def _outside(network: Network) -> Array:
    """The rate at which jobs enter each visit, with a column for each origin."""
    visits, means = network.visits, MeanRates(network)
    rates = np.zeros((len(visits), len(visits.origins)))
    for name, source in network.sources.items():
        for key, share in () if source.kills else visits.sources[name].routes.items():
            origin = visits.origins.index(str(key.job_class))
            rates[visits.index[key], origin] += share * means.offered(source).mean()
    return rates


def _flows(network: Network) -> Array:
    """The same for the rate through each visit, if no job were lost."""
    return np.maximum(total_rates(_outside(network), routing_matrix(network) * ALMOST_ONE), 0.0)


def _merged(model: Scenario) -> Scenario:
    if not (isinstance(model, Network) and model.classes):
        return model
    flows = dict(zip(model.visits, _flows(model).sum(axis=1).tolist(), strict=True))
    return model.derive(
        classes={},
        sources={name: source.derive(job_class=None) for name, source in model.sources.items()},
        stations={name: _merged_station(model, name, flows) for name in model.stations},
    )


def _merged_station(network: Network, name: str, flows: Mapping[VisitKey, float]) -> Station:
    station = network.stations[name]
    here = [visit for visit in network.visits.at(name) if flows[visit.key]]
    total = sum(flows[visit.key] for visit in here)
    shares = np.array([flows[visit.key] / total for visit in here])
    to: dict[str, float] = {}
    for visit, share in zip(here, shares.tolist(), strict=True):
        for target, probability in visit.successors.items():
            to[target.station] = to.get(target.station, 0.0) + share * probability
    service: Any = here[0].service if here else station.service
    if any(visit.service != service for visit in here):
        means = np.array([mean_service(station, visit) for visit in here])
        scvs = [v.service_time.variability if v.service_time else 1.0 for v in here]
        mean, square = shares @ means, shares @ (means**2 * np.add(scvs, 1))
        scv = max(float(square / mean**2 - 1), 1e-9)
        service = {"time": {"distribution": "gamma", "mean": float(mean), "scv": scv}}
    return station.derive(
        classes={},
        to=to,
        service=service or (None if station.unlike else {"rate": 1.0}),
        discipline="fcfs" if by_priority(station) else station.discipline,
        initial_jobs=0,
    )


def _class_metrics(network: Network, result: Result) -> dict[VisitKey, Metrics]:
    visits, by_origin = network.visits, _flows(network)
    flows = dict(zip(visits, by_origin.sum(axis=1).tolist(), strict=True))
    rows: dict[VisitKey, Metrics] = {}
    for name, station in network.stations.items():
        here, whole = visits.at(name), result[name].metrics
        rates = np.array([flows[visit.key] for visit in here])
        work = rates * [mean_service(station, visit) for visit in here]
        jobs, waiting = whole["mean_jobs"] or 0.0, whole["mean_waiting"] or 0.0
        # The time for which failures hold a job up grows with its length.
        down = 1 / (whole.get("availability") or 1.0) - 1
        interrupted = min((jobs - waiting) * down, waiting)
        for visit, of_jobs, of_work in zip(here, _shares(rates), _shares(work), strict=True):
            own = (waiting - interrupted) * of_jobs + interrupted * of_work
            row = _row(whole, own + (jobs - waiting) * of_work, own, of_jobs)
            rows[visit.key] = row | {"utilization": (whole["utilization"] or 0.0) * of_work}

    numbers = np.array([[rows[key]["mean_jobs"], rows[key]["mean_waiting"]] for key in visits])
    parts = np.array([_shares(each) for each in by_origin]).T @ numbers
    entering = _shares(_outside(network).sum(axis=0))
    for origin, (jobs, waiting), share in zip(visits.origins, parts, entering, strict=True):
        rows[VisitKey(SYSTEM, origin)] = _row(result[SYSTEM].metrics, jobs, waiting, share)
    return rows


def _row(whole: Mapping[str, Any], jobs: float, waiting: float, share: float) -> Metrics:
    row: Metrics = {name: whole[name] for name in (*_COMMON, *_TIMES) if name in whole}
    row |= {"mean_jobs": jobs, "mean_waiting": waiting, "throughput": whole["throughput"] * share}
    if not any(whole.get(name) for name in _COMMON):
        row |= littles_law(jobs, waiting, whole["throughput"] * share)
    return row


def _shares(amounts: Array) -> Array:
    return np.asarray(amounts / (amounts.sum() or 1.0))
