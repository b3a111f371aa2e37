"""The `ctmc` method's answer, with its evidence and a note on each truncation."""

from analytic.ctmc.truncation import Attempt
from analytic.method import Method
from analytic.metrics import QueueLength, build_result, network_output
from analytic.qbd.problem import SolverOutput
from analytic.qbd.queue_length import level_metrics
from scenarios.model.network import Network
from scenarios.model.scenario import SYSTEM
from scenarios.model.strip import QUEUE, Strip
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
    if finite := [name for name in tails if attempt.problem.queues[name].capacity]:
        for name in {*finite, SYSTEM} & metrics.keys():
            known = {k: v for k, v in metrics[name].items() if k not in _AT_CAPACITY}
            metrics = {**metrics, name: known}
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


def _output(model: Network | Strip, attempt: Attempt) -> SolverOutput:
    steady = attempt.steady
    jobs = {name: steady.jobs(name) for name in model.station_names}
    if isinstance(model, Network):
        return network_output(model, jobs, steady.mean)
    metrics = level_metrics(jobs[QUEUE], model.capacity)
    metrics["throughput"] = steady.mean(QUEUE, "served")
    return SolverOutput({QUEUE: metrics}, {QUEUE: QueueLength(jobs[QUEUE])})
