"""The answer of `galerkin`, with its evidence and a note on how the refinement ended."""

from itertools import compress
from typing import Any

from analytic.galerkin.generator import kronecker_form
from analytic.galerkin.metrics import findings
from analytic.galerkin.reach import phase_type_network
from analytic.galerkin.reference import mean_field
from analytic.galerkin.refinement import Refined, refine
from analytic.markov.dense import blas_threads_for
from scenarios.errors import ConvergenceError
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
        _require_in_range(method, model.station_names, refined)
        metrics, details, notes = findings(network, terms, refined.last.expansion)

    names = model.station_names
    evidence = _evidence(names, refined) | {
        "tolerance": tolerance,
        "fitted_times": bool(fit_notes),
        "correlation": {name: details[name].correlation for name in names},
    }
    run: dict[str, Any] = {"evidence": evidence}
    if refined.ending == "time":
        run |= {"converged": False, "stopped_by": "max-time"}
    ending = _ending(method, names, refined, tolerance)
    if fit_notes:
        ending = (
            f"The error of {method} on your model is unknown, as it solved one with fitted times, "
            f"and the fit can cost tens of per cent. `spectraq compare --method {method}` on the "
            f"same file measures it. On the fitted model, {ending}"
        )
    notes = (ending, *fit_notes, *notes)
    return Result(model, rows_from(method, metrics), notes, run, method, "approximate", details)


def _require_in_range(method: str, names: list[str], refined: Refined) -> None:
    """The balance equations of an overloaded queue give a negative mean, as ρ/(1 - ρ) does."""
    if stations := list(compress(names, refined.last.expansion.out_of_range)):
        raise ConvergenceError(
            f"{method} did not converge: its equations give no possible mean at "
            f"{', '.join(stations)}. Use another method, or `spectraq simulate`."
        )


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
