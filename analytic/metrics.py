"""The standard metrics, from a solver's flows of jobs and mean numbers present.

    loss_probability = lost / (lost + admitted)
    kill_probability = killed / admitted, and likewise abandon_probability
    mean_response    = E[jobs] / throughput, and mean_wait = E[waiting] / throughput (Little 1961)

In the steady state, admitted = served + killed + abandoned. Little's law gives the times of served
jobs only if every admitted job is served.
"""

from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Literal

from analytic.method import Method
from analytic.qbd.problem import SolverOutput
from analytic.qbd.queue_length import JobsDistribution, level_metrics
from scenarios.model.network import Network
from scenarios.model.scenario import SYSTEM, Scenario
from scenarios.results.table import Result, ratio, rows_from

#: What a solver averages at each station. `serving`, `waiting` (present and not being served),
#: `operative` and `blocked` are amounts. The rest are jobs per unit time. `overflow` are those that
#: a truncation turns away; they are not `lost`. `dropped` are the lost ones that came from a
#: station. Under `system` there are only `offered`, from outside, and `served`, leaving.
Measure = Literal[
    "serving", "waiting", "operative", "blocked",
    "offered", "admitted", "lost", "dropped", "overflow", "served", "killed", "abandoned",
]  # fmt: skip

Means = Callable[[str, Measure], float]
Metrics = dict[str, float | None]


@dataclass(frozen=True)
class QueueLength:
    """The attributes here join a station's metrics in a result."""

    jobs: JobsDistribution


def flow_metrics(
    served: float,
    *,
    lost: float = 0.0,
    killed: float = 0.0,
    abandoned: float = 0.0,
    admitted: float | None = None,
) -> Metrics:
    """The throughput and the probability of each other outcome, from jobs per unit time.

    `admitted` is the sum of the ways out, unless the solver has found it for itself.
    """
    if admitted is None:
        admitted = served + killed + abandoned
    return {
        "throughput": served,
        "loss_probability": ratio(lost, lost + admitted),
        "kill_probability": ratio(killed, admitted),
        "abandon_probability": ratio(abandoned, admitted),
    }


def littles_law(jobs: float, waiting: float, throughput: float) -> Metrics:
    """The mean times, from the mean numbers of jobs present and waiting."""
    return {"mean_response": ratio(jobs, throughput), "mean_wait": ratio(waiting, throughput)}


def server_metrics(servers: int, serving: float, operative: float) -> Metrics:
    """From the mean numbers of servers that are serving, and that are operative."""
    return {
        "utilization": min(serving / servers, 1.0),
        "availability": min(operative / servers, 1.0),
    }


def lossless_system_metrics(stations: Iterable[Metrics], throughput: float) -> Metrics:
    """For a network that serves every job, from the metrics of its stations."""
    jobs = waiting = 0.0
    for own in stations:
        jobs += own["mean_jobs"] or 0.0
        waiting += (own["mean_wait"] or 0.0) * (own["throughput"] or 0.0)
    return {"mean_jobs": jobs, "throughput": throughput} | littles_law(jobs, waiting, throughput)


def build_result(method: Method, model: Scenario, output: SolverOutput, **run: Any) -> Result:
    """A method's answer, with the metrics that the model itself fixes. `run` has its evidence."""
    metrics = {name: {**own, **model.constants(name)} for name, own in output.metrics.items()}
    rows = rows_from(method.name, metrics)
    return Result(model, rows, output.notes, run, method.name, method.kind, output.details)


def network_output(
    network: Network, jobs: Mapping[str, JobsDistribution], mean: Means
) -> SolverOutput:
    """Every metric that the queue-length distributions and the means of the measures give."""
    metrics = {name: _of_station(network, name, jobs[name], mean) for name in network.stations}
    metrics[SYSTEM] = _of_system(network, jobs, mean)
    notes = ["Response percentiles are left out: the method counts jobs without following them."]
    if without := [name for name, values in metrics.items() if "mean_response" not in values]:
        notes.append(
            f"mean_response and mean_wait are left out for {', '.join(without)}: some admitted "
            "jobs leave unserved, so Little's law does not give them."
        )
    return SolverOutput(
        metrics, {name: QueueLength(each) for name, each in jobs.items()}, tuple(notes)
    )


def _of_station(network: Network, name: str, jobs: JobsDistribution, mean: Means) -> Metrics:
    station = network.stations[name]
    served, killed, abandoned = mean(name, "served"), mean(name, "killed"), mean(name, "abandoned")
    metrics = level_metrics(jobs, station.capacity)
    metrics |= flow_metrics(served, killed=killed, abandoned=abandoned)
    # Losses are counted against arrivals, which an approximation need not balance with departures.
    lost = mean(name, "lost")
    metrics["loss_probability"] = ratio(lost, lost + mean(name, "admitted"))
    metrics |= server_metrics(station.server_count, mean(name, "serving"), mean(name, "operative"))
    if not killed + abandoned:
        metrics |= littles_law(jobs.mean(), mean(name, "waiting"), served)
    return metrics


def _of_system(network: Network, jobs: Mapping[str, JobsDistribution], mean: Means) -> Metrics:
    def total(measure: Measure, names: Collection[str] = network.stations) -> float:
        return sum(mean(name, measure) for name in names)

    served, killed, abandoned = mean(SYSTEM, "served"), total("killed"), total("abandoned")
    metrics = flow_metrics(served, lost=total("lost"), killed=killed, abandoned=abandoned)
    metrics["mean_jobs"] = sum(each.mean() for each in jobs.values())
    if not killed + abandoned + total("dropped"):
        fed = [name for name in network.stations if name in network.fed]
        metrics |= littles_law(
            sum(jobs[name].mean() for name in fed), total("waiting", fed), served
        )
    return metrics
