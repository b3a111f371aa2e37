"""The `ctmc` method's answer, with its evidence and a note on each truncation."""

from collections.abc import Mapping

from analytic.ctmc.methods import is_plain
from analytic.ctmc.reachability.rows import searched_output
from analytic.ctmc.truncation import Attempt
from analytic.load.traffic import blockers
from analytic.method import Method
from analytic.metrics import Means, Measure, QueueLength, build_result, visits_output
from analytic.qbd.problem import SolverOutput
from analytic.qbd.queue_length import JobsDistribution, level_metrics
from scenarios.model.network import Network
from scenarios.model.scenario import SYSTEM
from scenarios.model.strip import QUEUE, Strip
from scenarios.model.visits import VisitKey
from scenarios.results.table import Result

#: The Krylov solver's error is absolute, so it does not keep the digits of smaller probabilities.
KRYLOV_RESOLUTION = 1e-11
ROUNDING = 1e-14
_AT_CAPACITY = ("p_full", "loss_probability")


def result_of(method: Method, model: Network | Strip, attempt: Attempt) -> Result:
    steady, tails = attempt.steady, attempt.tails
    accuracy = max(attempt.error + steady.evidence["correction"], ROUNDING)
    metrics, details, notes = _output(model, attempt)

    if tails:
        where = ", ".join(f"{n} at {t.level:,} jobs (mass {t.mass:.1e})" for n, t in tails.items())
        notes += (
            f"{method.name} cut off {where}. mean_jobs, throughput and mean_response may be out by "
            f"{accuracy:.0e} of their size, and a very small wait or probability by more.",
        )
    queues = [attempt.problem.queues[name] for name in tails]
    if finite := dict.fromkeys(q.station for q in queues if q.capacity and q.station):
        for place in metrics:
            name = place if isinstance(place, str) else place[0]
            name = model.station_of(name) if isinstance(model, Network) else name
            if name in (*finite, SYSTEM):
                known = {k: v for k, v in metrics[place].items() if k not in _AT_CAPACITY}
                metrics = {**metrics, place: known}
        notes += (
            f"p_full and loss_probability are left out for {', '.join(finite)}, cut off below "
            "capacity: a full queue is rarer than the mass at the cut.",
        )
    if steady.evidence["solver"] == "krylov":
        notes += (
            f"Probabilities under {KRYLOV_RESOLUTION:g} may be lost in {method.name}'s rounding.",
        )

    evidence = steady.evidence | {
        "cuts": {name: tail.level for name, tail in tails.items()},
        "mass_at_cut": {name: tail.mass for name, tail in tails.items()},
    }
    output = SolverOutput(metrics, details, notes)
    return build_result(method, model, output, evidence=evidence, accuracy=accuracy)


def lattice_output(
    network: Network, jobs: Mapping[str, JobsDistribution], mean: Means
) -> SolverOutput:
    def of_visit(key: VisitKey, measure: Measure) -> float:
        return jobs[key.station].mean() if measure == "jobs" else mean(key.station, measure)

    output = visits_output(network, of_visit, jobs, counts_delayed=True)
    streams = [*network.sources.values(), *(s for v in network.visits.values() for s in v.service)]
    if all(stream.batch.single or stream.batch.geometric is None for stream in streams):
        return output
    # A geometric batch moves a job at a time. Its first cannot know that its last will fill a
    # station that blocks itself, and so stop it.
    metrics = {name: dict(own) for name, own in output.metrics.items()}
    for name in (name for name in network.stations if name in blockers(network, name)):
        del metrics[name]["p_wait"]
    return output._replace(metrics=metrics)


def _output(model: Network | Strip, attempt: Attempt) -> SolverOutput:
    steady = attempt.steady
    if isinstance(model, Network) and not is_plain(model):
        return searched_output(model, steady)
    jobs = {name: steady.jobs(name) for name in model.station_names}
    if isinstance(model, Network):
        return lattice_output(model, jobs, steady.mean)
    metrics = level_metrics(jobs[QUEUE], model.capacity)
    metrics["throughput"] = steady.mean(QUEUE, "served")
    return SolverOutput({QUEUE: metrics}, {QUEUE: QueueLength(jobs[QUEUE])})
