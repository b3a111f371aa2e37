"""The rows of the results, for a network whose states were found by search."""

from collections.abc import Collection

import numpy as np

from analytic.ctmc.steady import Steady
from analytic.ctmc.transitions import Reward, place_of, places_of_copies, thinned
from analytic.metrics import Metrics, Place, QueueLength, flow_metrics, littles_law, p_wait
from analytic.qbd.level_vectors import Listed
from analytic.qbd.problem import SolverOutput
from analytic.qbd.queue_length import JobsDistribution, level_metrics
from scenarios.model.network import Network
from scenarios.model.scenario import SYSTEM
from scenarios.model.visits import VisitKey
from scenarios.results.table import ratio

#: A class's own distribution is worked out from the mixed one, if that ends within so many jobs.
MAX_THINNED = 20_000


def searched_output(network: Network, steady: Steady) -> SolverOutput:
    metrics: dict[Place, Metrics] = {}
    details: dict[Place, QueueLength] = {}
    for key in network.visits.rows:
        place, row = place_of(key), _Row(network, steady, key)
        if key.station == SYSTEM:
            metrics[place] = row.of_system()
        elif key.station in network.regions:
            metrics[place] = row.of_region()
        elif key.station in network.joins:
            metrics[place] = row.of_join()
        else:
            jobs = _jobs(steady, places_of_copies(network, key))
            metrics[place] = row.of_station(jobs)
            details |= {place: QueueLength(jobs)} if jobs else {}

    notes = ["Response percentiles are left out: the method counts jobs without following them."]
    untimed = [key for key in network.visits.rows if "mean_response" not in metrics[place_of(key)]]
    if names := [
        f"{key.station} ({key.job_class})" if key.job_class else key.station for key in untimed
    ]:
        notes.append(
            f"mean_response and mean_wait are left out for {', '.join(names)}: some admitted jobs "
            "leave unserved, change class or never leave, so Little's law does not give them."
        )
    if network.forks:
        notes.append("The system's waits are left out: they follow each job's last task.")
    return SolverOutput(metrics, details, tuple(notes))  # type: ignore[arg-type]


class _Row:
    def __init__(self, network: Network, steady: Steady, key: VisitKey) -> None:
        self._network, self._steady, self._key = network, steady, key

    def __getitem__(self, what: Reward) -> float:
        return self._steady.mean(place_of(self._key), what)

    def of_station(self, jobs: JobsDistribution | None) -> Metrics:
        network, (name, job_class) = self._network, self._key
        group = network.station_of(name)
        station = network.stations[group]
        servers = station.server_count * len(places_of_copies(network, self._key))
        busy, killed, abandoned = self["serving"] / servers, self["killed"], self["abandoned"]
        metrics = level_metrics(jobs, station.capacity) if jobs else {}
        metrics |= flow_metrics(self["served"], killed=killed, abandoned=abandoned)
        metrics |= self._of_admission() | {
            "utilization": busy if station.infinite else min(busy, 1.0),
            "availability": min(self["operative"] / servers, 1.0),
        }
        if any(visit.when_full == "retry" for visit in network.visits.at(name)):
            metrics["mean_retrying"] = self["retrying"]
        if job_class:
            metrics = {k: v for k, v in metrics.items() if k not in ("p_full", "availability")}
        if killed + abandoned or self._keeps_jobs([group]):
            return metrics
        return metrics | littles_law(self["jobs"], self["waiting"], self["served"])

    def of_system(self) -> Metrics:
        """Losses, kills and reneging are shares of the open jobs. A closed one completes cycles."""
        network, job_class, visits = self._network, self._key.job_class, self._network.visits
        killed, abandoned, served = self["killed"], self["abandoned"], self["served"]
        metrics = flow_metrics(served, lost=self["lost"], killed=killed, abandoned=abandoned)
        metrics["throughput"] = throughput = served + self["cycles"]
        own = [visits[key] for key in (visits.chain_of(job_class).keys if job_class else visits)]
        # A job that reneges at its reference station is away from it outside any cycle.
        strays = any(visit.reference and visit.impatient for visit in own)
        kept = self._keeps_jobs({visit.key.station for visit in own}, "timed")
        if not (killed + abandoned + self["dropped"] or strays or kept):
            metrics |= littles_law(self["timed"], self["timed waiting"], throughput)
        metrics |= {"mean_jobs": self["jobs"], "mean_waiting": self["waiting"]}
        if any(visit.when_full == "retry" for visit in own):
            metrics["mean_retrying"] = self["retrying"]
        # The wait of a job that splits is that of its last task, which Little's law cannot tell.
        waits = ("mean_wait", "mean_waiting") if network.forks else ()
        return {name: value for name, value in metrics.items() if name not in waits}

    def of_region(self) -> Metrics:
        name, job_class = self._key
        metrics = self._of_admission() | {
            "throughput": self["served"],
            "mean_wait": ratio(self["waiting"], self["admitted"]),
        }
        if not job_class:
            metrics["p_full"] = min(self["full"], 1.0)
        inside = self._network.regions[name].stations
        if (job_class and self["switched"]) or self._keeps_jobs(inside):
            return metrics
        return metrics | {"mean_response": ratio(self["jobs"], self["served"])}

    def of_join(self) -> Metrics:
        metrics: Metrics = {"mean_jobs": self["jobs"], "throughput": self["served"]}
        if self["killed"]:
            return metrics
        return metrics | {"mean_response": ratio(self["jobs"], self["released"])}

    def _of_admission(self) -> Metrics:
        return {
            "mean_jobs": self["jobs"],
            "mean_waiting": self["waiting"],
            "p_wait": p_wait(self["delayed"], self["admitted"]),
            "loss_probability": ratio(self["lost"], self["lost"] + self["admitted"]),
        }

    def _keeps_jobs(self, stations: Collection[str], present: Reward = "jobs") -> bool:
        """Whether some jobs may stay for ever, and so count in the number but in no response.

        They are those of a chain that never leaves, of a class that a station never serves, or
        those at the bottom of a stack.
        """
        network, steady, (name, job_class) = self._network, self._steady, self._key
        groups = [chain.classes for chain in network.visits.chains]
        if name != SYSTEM and name not in network.regions:
            groups = [(each,) for each in network.classes]
        for classes in groups if network.classes and not job_class else ():
            places = [VisitKey(name, each) for each in classes]
            leaving = sum(steady.mean(p, "served") + steady.mean(p, "cycles") for p in places)
            if not leaving and any(steady.mean(place, present) for place in places):
                return True
        stacks = [
            place
            for each in network.stations.keys() & set(stations)
            if network.stations[each].discipline in ("lcfs", "lcfs-preemptive")
            for place in places_of_copies(network, VisitKey(each))
        ]
        return any(steady.always(place, "waiting") for place in stacks)


def _jobs(steady: Steady, places: list[Place]) -> JobsDistribution | None:
    """At one queue, or pooled over copies."""
    found, share = [steady.jobs(place) for place in places], steady.chain.undrawn.get(places[0])
    if len(found) == 1 and share is None:
        return found[0]
    levels = max(each.quantile(1 - 1e-15) for each in found) + 1
    if share is not None and levels > MAX_THINNED:
        return None
    pmfs = [
        each.pmf(np.arange(levels))
        if share is None
        else thinned(each.joint(levels), each.phases["drawn"], share)
        for each in found
    ]
    pooled = Listed(np.mean(pmfs, axis=0)[:, None])
    return JobsDistribution(pooled, {"phase": np.zeros(1, int)}, np.ones(1))
