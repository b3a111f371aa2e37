"""The answer of `galerkin`, with its evidence and a note on how the refinement ended."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from analytic.galerkin.cost import has_many_phases
from analytic.galerkin.fit import Fitted, fitted
from analytic.galerkin.metrics import MEASURES
from analytic.galerkin.response import NetworkSolution, StationSolution, add_response_times
from analytic.galerkin.solution import Solution, solve_fitted
from analytic.markov.dense import Array, blas_threads_for
from analytic.metrics import Measure, visits_output
from analytic.qbd.level_vectors import Listed
from analytic.qbd.queue_length import JobsDistribution
from analytic.response.interface import Totals
from analytic.runtime.child import killable
from scenarios.model.network import Network
from scenarios.model.scenario import SYSTEM
from scenarios.results.table import Result, defined, rows_from

STOP_REASONS = {
    "work": "spent its budget of work. A smaller --tolerance raises that budget, up to a limit",
    "time": "ran out of time. Raise --max-time",
    "functions": "has no more functions to add",
    "phases": "cannot afford the phases for a closer fit to the times",
}


def solve(method: str, model: Network, tolerance: float, percentiles: bool | None) -> Result:
    fit, names = fitted(model, tolerance), model.station_names
    found = killable(solve_fitted, fit, tolerance, when=has_many_phases(fit.network))
    rows = dict(zip([*names, SYSTEM], found.averages.measures.tolist(), strict=True))

    def mean(name: str, measure: Measure) -> float:
        return float(rows[name][MEASURES.index(measure)])

    stations = {}
    for i, name in enumerate(names):
        jobs = _jobs(found.averages.distributions[i])
        served, unserved = mean(name, "served"), mean(name, "killed") + mean(name, "abandoned")
        stations[name] = StationSolution(
            jobs,
            dict(zip(names, map(defined, found.correlations[i]), strict=True)),
            found.tagged_jobs[i],
            Totals(served + unserved, served, unserved, jobs.mean()),
            mean(name, "waiting"),
        )
    whole = NetworkSolution(model, stations, found.averages.flows)
    queues = {name: each.jobs for name, each in stations.items()}
    output = visits_output(
        model, lambda key, of: mean(key.station, of), queues, counts_delayed=True
    )
    metrics = {name: {**own, **model.constants(name)} for name, own in output.metrics.items()}
    with blas_threads_for(0):
        wanted = bool(percentiles) if fit.coarser else percentiles
        omissions = add_response_times(metrics, whole, wanted)

    stopped_by: str = found.stopped_by
    if stopped_by == "tolerance" and found.errors.max() > tolerance:
        stopped_by = "phases"
    evidence = {
        "estimated_error": dict(zip(names, found.errors.tolist(), strict=True)),
        "fit_error": dict(zip(names, found.fit_errors.tolist(), strict=True)),
        "stopped_by": stopped_by,
        **found.evidence,
        "tolerance": tolerance,
        "fitted_times": bool(fit.paths or fit.simplifications),
        "simplified": bool(fit.simplifications),
        "correlation": {name: each.correlation for name, each in stations.items()},
    }
    run: dict[str, Any] = {"evidence": evidence}
    if stopped_by == "time":
        run |= {"converged": False, "stopped_by": "max-time"}
    notes = (*_notes(method, fit, found, stopped_by, tolerance), *omissions)
    details = {**stations, SYSTEM: whole}
    return Result(model, rows_from(method, metrics), notes, run, method, "approximate", details)


def _jobs(table: Array) -> JobsDistribution:
    operative = np.flatnonzero(table.any(axis=0))
    labels = {"phase": np.arange(len(operative)), "operative": operative}
    return JobsDistribution(Listed(table[:, operative]), labels, np.ones(len(operative)))


def _notes(
    method: str, fit: Fitted, found: Solution, stopped_by: str, tolerance: float
) -> Iterator[str]:
    worst, wanted = f"{100 * found.errors.max():.2g}%", f"the tolerance of {100 * tolerance:g}%"
    if stopped_by == "tolerance":
        note = f"{method} met {wanted}: it estimates the error of mean_jobs at {worst} or less."
    else:
        where = fit.network.station_names[found.errors.argmax()]
        note = (
            f"{method} stopped short of {wanted}: it estimates the error of mean_jobs at up to "
            f"{worst}, at {where}. It {STOP_REASONS[stopped_by]}."
        )
    if fit.simplifications:
        note = (
            f"The error of {method} on your model is unknown, as it solved a simpler one. "
            f"`spectraq compare --method {method}` on the same file measures it. On the simpler "
            f"model, {note}"
        )
    yield note
    yield from fit.simplifications
    if fit.paths:
        yield (
            f"{method} fitted phase-type distributions to the general times. The estimate "
            f"includes up to {100 * found.fit_errors.max():.2g}% for that."
        )
    if fit.coarser:
        yield (
            f"Some times are steadier than their phases can be, so {method} extrapolated from "
            "two fits. Response percentiles keep the wider spread of the phases and can be far too "
            "high, so they are given only with --percentiles (percentiles=True in Python)."
        )
