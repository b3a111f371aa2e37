"""A network's metrics, from the distributions of its queues and the means of its rewards."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass

from analytic.ctmc.transitions import Reward
from analytic.qbd.problem import SolverOutput
from analytic.qbd.queue_length import JobsDistribution
from analytic.qbd.solution import level_metrics
from scenarios.model.network import Network
from scenarios.model.scenario import SYSTEM
from scenarios.results.table import ratio

Means = Callable[[str, Reward], float]
Metrics = dict[str, float | None]


@dataclass(frozen=True)
class QueueLength:
    """The attributes here join a station's metrics in a result."""

    jobs: JobsDistribution


def network_output(
    network: Network, jobs: Mapping[str, JobsDistribution], mean: Means
) -> SolverOutput:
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
    served, admitted, lost = mean(name, "served"), mean(name, "admitted"), mean(name, "lost")
    killed, abandoned = mean(name, "killed"), mean(name, "abandoned")
    metrics = level_metrics(jobs, station.capacity) | {
        "throughput": served,
        "utilization": min(mean(name, "serving") / station.server_count, 1.0),
        "availability": min(mean(name, "operative") / station.server_count, 1.0),
        "loss_probability": ratio(lost, lost + admitted),
        "kill_probability": ratio(killed, served + killed + abandoned),
        "abandon_probability": ratio(abandoned, served + killed + abandoned),
    }
    if not killed + abandoned:
        metrics["mean_response"] = ratio(jobs.mean(), served)
        metrics["mean_wait"] = ratio(mean(name, "waiting"), served)
    return metrics


def _of_system(network: Network, jobs: Mapping[str, JobsDistribution], mean: Means) -> Metrics:
    def total(reward: Reward, names: Collection[str] = network.stations) -> float:
        return sum(mean(name, reward) for name in names)

    served, killed, abandoned = mean(SYSTEM, "served"), total("killed"), total("abandoned")
    metrics = {
        "mean_jobs": sum(each.mean() for each in jobs.values()),
        "throughput": served,
        "loss_probability": ratio(total("lost"), total("lost") + served + killed + abandoned),
        "kill_probability": ratio(killed, served + killed + abandoned),
        "abandon_probability": ratio(abandoned, served + killed + abandoned),
    }
    if not killed + abandoned + total("dropped"):
        fed = [name for name in network.stations if name in network.fed]
        metrics["mean_response"] = ratio(sum(jobs[name].mean() for name in fed), served)
        metrics["mean_wait"] = ratio(total("waiting", fed), served)
    return metrics
