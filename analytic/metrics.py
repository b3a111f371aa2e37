"""The standard metrics, from a solver's flows of jobs and mean numbers present.

    loss_probability = lost / (lost + admitted)
    kill_probability = killed / admitted, and likewise abandon_probability
    p_wait           = delayed / admitted
    mean_response    = E[jobs] / throughput, and mean_wait = E[waiting] / throughput (Little 1961)

In the steady state, admitted = served + killed + abandoned. Little's law gives the times of served
jobs only if every admitted job is served.
"""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

from analytic.method import Method
from analytic.qbd.problem import SolverOutput
from analytic.qbd.queue_length import JobsDistribution, level_metrics
from scenarios.model.network import Network
from scenarios.model.scenario import SYSTEM, Scenario
from scenarios.model.visits import VisitKey
from scenarios.results.table import Result, ratio, rows_from

#: What a solver averages. `jobs`, `waiting` (present and not being served), `serving` (busy
#: servers), `operative` and `blocked` are amounts. The rest are jobs per unit time. `delayed` are
#: admitted and not served at once. `overflow` are those that a truncation turns away; they are not
#: `lost`. `dropped` are the lost ones that came from a station.
Measure = Literal[
    "jobs", "serving", "waiting", "operative", "blocked",
    "offered", "admitted", "delayed", "lost", "dropped", "overflow",
    "served", "killed", "abandoned",
]  # fmt: skip

Means = Callable[[str, Measure], float]
VisitMeans = Callable[[VisitKey, Measure], float]
Metrics = dict[str, float | None]
#: A station's name or `system`, alone for all classes together, or with one class.
Place = str | VisitKey
#: The part of each visit's jobs and flows that counts towards a row.
Shares = Mapping[VisitKey, float]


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
    """The mean times, from the mean numbers of jobs present and waiting, and the latter itself."""
    return {
        "mean_waiting": waiting,
        "mean_response": ratio(jobs, throughput),
        "mean_wait": ratio(waiting, throughput),
    }


def p_wait(delayed: float, admitted: float) -> float | None:
    """From the jobs per unit time that are admitted, and those of them not served at once."""
    return ratio(min(max(delayed, 0.0), admitted), admitted)


def server_metrics(servers: int, serving: float, operative: float) -> Metrics:
    """From the mean numbers of servers that are serving, and that are operative."""
    return {
        "utilization": min(serving / servers, 1.0),
        "availability": min(operative / servers, 1.0),
    }


def summed_numbers(stations: Collection[Mapping[str, float | None]]) -> dict[str, float]:
    """The mean numbers of jobs in a network, from the metrics of its stations."""
    names = "mean_jobs", "mean_waiting"
    return {name: sum(own[name] or 0.0 for own in stations) for name in names}


def lossless_system_metrics(stations: Collection[Metrics], throughput: float) -> Metrics:
    """For a network that serves every job, from the metrics of its stations."""
    jobs, waiting = summed_numbers(stations).values()
    return {"mean_jobs": jobs, "throughput": throughput} | littles_law(jobs, waiting, throughput)


def build_result(method: Method, model: Scenario, output: SolverOutput, **run: Any) -> Result:
    """A method's answer, with the metrics that the model itself fixes. `run` has its evidence."""
    metrics = {
        place: {**own, **model.constants(*(place,) if isinstance(place, str) else place)}
        for place, own in output.metrics.items()
    }
    rows = rows_from(method.name, metrics)
    return Result(model, rows, output.notes, run, method.name, method.kind, output.details)


def visits_output(
    network: Network,
    mean: VisitMeans,
    jobs: Mapping[Any, JobsDistribution],
    *,
    counts_delayed: bool = False,
    origins: Mapping[str, Shares] | None = None,
) -> SolverOutput:
    """Every row of a network, for each class and for all together, from its visits' means.

    Args:
        network: The model.
        mean: The mean of a measure at a visit. `operative` is the station's, and is asked for
            with the class None.
        jobs: The queue-length distributions that the solver has, by `Place`.
        counts_delayed: Whether `mean` knows `delayed`. If not, `p_wait` is left out.
        origins: For a class that shares its chain with other origins, its part of each visit.
            Without that, its row under `system` has no values.
    """
    visits = network.visits
    classed = [key for key in visits if key.job_class is not None]
    at: dict[str, list[VisitKey]] = {name: [] for name in network.stations}
    for key in visits:
        at[key.station].append(key)

    metrics: dict[Any, Metrics] = {}
    for name, station in network.stations.items():
        metrics[name] = own = _of_visits(network, name, at[name], mean, counts_delayed)
        own["availability"] = min(mean(VisitKey(name), "operative") / station.server_count, 1.0)
        if name in jobs:
            own |= level_metrics(jobs[name], station.capacity)
    metrics[SYSTEM] = _of_system(network, dict.fromkeys(visits, 1.0), mean)
    for key in classed:
        metrics[key] = own = _of_visits(network, key.station, [key], mean, counts_delayed)
        if key in jobs:
            own |= level_metrics(jobs[key], None)
            del own["p_full"]
    if classed:
        metrics |= _of_origins(network, mean, origins or {})

    notes = ["Response percentiles are left out: the method counts jobs without following them."]
    if without := [name for name in (*at, SYSTEM) if "mean_response" not in metrics[name]]:
        notes.append(
            f"mean_response and mean_wait are left out for {', '.join(without)}: some admitted "
            "jobs leave unserved, so Little's law does not give them."
        )
    details = {place: QueueLength(each) for place, each in jobs.items()}
    return SolverOutput(metrics, details, tuple(notes))


def _of_visits(
    network: Network, name: str, keys: Sequence[VisitKey], mean: VisitMeans, counts_delayed: bool
) -> Metrics:
    """The metrics of some or all of the visits at one station."""

    def total(measure: Measure) -> float:
        return sum(mean(key, measure) for key in keys)

    station = network.stations[name]
    served, killed, abandoned = total("served"), total("killed"), total("abandoned")
    jobs, waiting = total("jobs"), total("waiting")
    lost, admitted = total("lost"), total("admitted")
    busy = total("serving") / station.server_count
    metrics = flow_metrics(served, killed=killed, abandoned=abandoned) | {
        "mean_jobs": jobs,
        "mean_waiting": waiting,
        "utilization": busy if station.infinite else min(busy, 1.0),
        # Losses are counted against arrivals, which an approximation need not balance.
        "loss_probability": ratio(lost, lost + admitted),
    }
    if counts_delayed:
        metrics["p_wait"] = p_wait(total("delayed"), admitted)
    return metrics if killed + abandoned else metrics | littles_law(jobs, waiting, served)


def _of_origins(
    network: Network, mean: VisitMeans, known: Mapping[str, Shares]
) -> dict[VisitKey, Metrics]:
    """The rows under `system` for each class in which jobs enter, or start a cycle."""
    visits, rows = network.visits, {}
    for origin in visits.origins:
        chain = next(chain for chain in visits.chains if origin in chain.classes)
        row = _of_system(network, known.get(origin) or dict.fromkeys(chain.keys, 1.0), mean)
        if origin not in known and sum(each in chain.classes for each in visits.origins) > 1:
            row = dict.fromkeys(row)
            if chain.population is not None:
                starts = [k for k in chain.keys if visits[k].reference and k.job_class == origin]
                row["throughput"] = sum(mean(key, "served") for key in starts)
        rows[VisitKey(SYSTEM, origin)] = row
    return rows


def _of_system(network: Network, shares: Shares, mean: VisitMeans) -> Metrics:
    """An open job's response is its whole stay, and a closed one's leaves out its reference."""

    def total(measure: Measure, keys: Iterable[VisitKey] = shares) -> float:
        return sum(shares[key] * mean(key, measure) for key in keys)

    visits, served, timed = network.visits, 0.0, []
    for key in shares:
        visit = visits[key]
        if visit.reference:
            served += total("served", [key])
            continue
        leaving = sum(r.probability for r in visit.routes if r.kills or not r.target)
        served += leaving * total("served", [key])
        if key in visits.fed or (key.job_class is not None and visit.closed):
            timed.append(key)

    killed, abandoned = total("killed"), total("abandoned")
    metrics = flow_metrics(served, lost=total("lost"), killed=killed, abandoned=abandoned)
    if not killed + abandoned + total("dropped"):
        metrics |= littles_law(total("jobs", timed), total("waiting", timed), served)
    return metrics | {"mean_jobs": total("jobs"), "mean_waiting": total("waiting")}
