"""The answer of `galerkin`, with its evidence and a note on how the refinement ended."""

from typing import Any

from analytic.galerkin.generator import kronecker_form
from analytic.galerkin.metrics import findings
from analytic.galerkin.reach import phase_type_network
from analytic.galerkin.reference import mean_field
from analytic.galerkin.refinement import Refined, refine
from analytic.markov.dense import blas_threads_for
from scenarios.model.network import Network
from scenarios.results.table import Result, rows_from

SHORTFALLS = {
    "work": "spent its budget of work. A smaller --tolerance raises that budget, up to a limit",
    "time": "ran out of time. Raise --max-time",
    "functions": "has no more functions to add",
}


def solve(method: str, model: Network, tolerance: float) -> Result:
    network, fit_notes = phase_type_network(model)
    with blas_threads_for(0):
        sites, terms = kronecker_form(network)
        refined = refine(mean_field(network, sites, terms), terms, tolerance)
        metrics, details, notes = findings(network, terms, refined.last.expansion)

    names = model.station_names
    evidence = _evidence(names, refined) | {
        "tolerance": tolerance,
        "correlation": {name: details[name].correlation for name in names},
    }
    run: dict[str, Any] = {"evidence": evidence}
    if refined.ending == "time":
        run |= {"converged": False, "stopped_by": "max-time"}
    notes = (_ending(method, names, refined, tolerance), *fit_notes, *notes)
    return Result(model, rows_from(method, metrics), notes, run, method, "approximate", details)


def _evidence(names: list[str], refined: Refined) -> dict[str, Any]:
    last = refined.last
    return {
        "estimated_error": dict(zip(names, refined.errors.tolist(), strict=True)),
        "stopped_by": refined.ending,
        "equations": last.equations,
        "unknowns": len(last.expansion.indices),
        "order": int(last.expansion.indices.orders.max()),
        "projected_residual": last.solved.residual,
        "stages": [
            {"equations": equations, "mean_jobs": dict(zip(names, means.tolist(), strict=True))}
            for equations, means in refined.history
        ],
    }


def _ending(method: str, names: list[str], refined: Refined, tolerance: float) -> str:
    worst = f"{100 * refined.errors.max():.2g}%"
    wanted = f"the tolerance of {100 * tolerance:g}%"
    if refined.ending == "tolerance":
        return f"{method} met {wanted}: it estimates the error of mean_jobs at {worst} or less."
    return (
        f"{method} stopped short of {wanted}: it estimates the error of mean_jobs at up to "
        f"{worst}, at {names[refined.errors.argmax()]}. It {SHORTFALLS[refined.ending]}."
    )
