"""The `ctmc` method's answer, with its evidence and a note on each cut."""

from analytic.ctmc.truncation import Attempt
from analytic.metrics import QueueLength, network_output
from analytic.qbd.problem import SolverOutput
from analytic.qbd.queue_length import level_metrics
from scenarios.model.network import Network
from scenarios.model.scenario import SYSTEM
from scenarios.model.strip import QUEUE, Strip
from scenarios.results.table import Result, rows_from

#: The Krylov solver's error is absolute, so it does not keep the digits of smaller probabilities.
KRYLOV_RESOLUTION = 1e-11
ROUNDING = 1e-14


def result_of(method: str, model: Network | Strip, attempt: Attempt) -> Result:
    steady, tails = attempt.steady, attempt.tails
    accuracy = max(attempt.error + steady.evidence["correction"], ROUNDING)
    found, details, notes = _findings(model, attempt)
    metrics = {name: {**values, **model.constants(name)} for name, values in found.items()}

    if tails:
        where = ", ".join(f"{n} at {t.cut:,} jobs (mass {t.mass:.1e})" for n, t in tails.items())
        notes += (
            f"{method} cut off {where}. mean_jobs, throughput and mean_response may be out by "
            f"{accuracy:.0e} of their size, and a very small wait or probability by more.",
        )
    if finite := [name for name in tails if attempt.problem.queues[name].capacity]:
        for name in {*finite, SYSTEM} & metrics.keys():
            for metric in "p_full", "loss_probability":
                metrics[name].pop(metric, None)
        notes += (
            f"p_full and loss_probability are left out for {', '.join(finite)}, cut off below "
            "capacity: a full queue is rarer than the mass at the cut.",
        )
    if steady.evidence["solver"] == "krylov":
        notes += (f"Probabilities under {KRYLOV_RESOLUTION:g} may be lost in {method}'s rounding.",)

    evidence = steady.evidence | {
        "cuts": {name: tail.cut for name, tail in tails.items()},
        "mass_at_cut": {name: tail.mass for name, tail in tails.items()},
    }
    run = {"evidence": evidence, "accuracy": accuracy}
    return Result(model, rows_from(method, metrics), notes, run, method, "exact", details)


def _findings(model: Network | Strip, attempt: Attempt) -> SolverOutput:
    steady = attempt.steady
    jobs = {name: steady.jobs(name) for name in model.station_names}
    if isinstance(model, Network):
        return network_output(model, jobs, steady.mean)
    metrics = level_metrics(jobs[QUEUE], model.capacity)
    metrics["throughput"] = steady.mean(QUEUE, "served")
    return SolverOutput({QUEUE: metrics}, {QUEUE: QueueLength(jobs[QUEUE])})
