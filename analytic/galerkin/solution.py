"""The solution of a Markovian network, and Richardson extrapolation from two of them.

Where a fit has too much variance, a coarser one has twice the excess. Means are nearly linear in
the scvs, so 2x₁ - x₂ removes the excess, and a share of x₁ - x₂ estimates what is left.
"""

from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from analytic.galerkin.fit import Fitted
from analytic.galerkin.generator import kronecker_form
from analytic.galerkin.marginal import tilted
from analytic.galerkin.metrics import MEASURES, OUTSIDE, Averages, averages
from analytic.galerkin.reference import mean_field
from analytic.galerkin.refinement import Refined, StopReason, refine
from analytic.galerkin.tagged_job import TaggedJob, tagged_job
from analytic.markov.dense import Array, blas_threads_for
from scenarios.errors import ConvergenceError
from scenarios.model.network import Network

#: The least and the largest share of the extrapolation's step that counts as its error.
MIN_STEP_SHARE, MAX_STEP_SHARE = 0.15, 1.5
#: Between those, the share is this many times the part of the wait that the step removes.
CURVATURE = 3.0


class Solution(NamedTuple):
    """Stations go by number. It holds nothing that could not pass between processes."""

    averages: Averages
    correlations: Array
    tagged_jobs: list[TaggedJob]
    #: The estimated relative error in each mean, and the part of it that is due to fitted times.
    errors: Array
    fit_errors: Array
    stopped_by: StopReason
    evidence: dict[str, Any]


def solve_fitted(fit: Fitted, tolerance: float) -> Solution:
    coarser = _solve_chain(fit.coarser, tolerance) if fit.coarser else None
    found = _solve_chain(fit.network, tolerance)
    errors, fit_errors = found.errors, fit.errors
    if coarser:
        limit = _extrapolated_averages(found.averages, coarser.averages)
        fit_errors = fit_errors + _extrapolation_errors(found.averages, limit)
        errors, found = np.hypot(errors, coarser.errors), found._replace(averages=limit)
    return found._replace(errors=errors + fit_errors, fit_errors=fit_errors)


def _solve_chain(network: Network, tolerance: float) -> Solution:
    with blas_threads_for(0):
        sites, terms = kronecker_form(network)
        refined = refine(mean_field(network, sites, terms), terms, tolerance)
        expansion = refined.last.expansion
        # The balance equations of an overloaded queue give a negative mean, as ρ/(1 - ρ) does.
        if stations := list(compress(network.stations, expansion.out_of_range)):
            raise ConvergenceError(
                f"galerkin did not converge: its equations give no possible mean at "
                f"{', '.join(stations)}. Use another method, or `spectraq simulate`."
            )
        return Solution(
            averages(network, terms, expansion),
            expansion.correlations(),
            [tagged_job(network, terms, expansion, i) for i in range(len(network.stations))],
            refined.errors,
            0 * refined.errors,
            refined.stopped_by,
            _evidence(network.station_names, refined),
        )


def _evidence(names: list[str], refined: Refined) -> dict[str, Any]:
    last = refined.last
    return {
        "equations": last.equations,
        "unknowns": len(last.expansion.indices),
        "order": int(last.expansion.indices.orders.max()),
        "projected_residual": last.solved.residual,
        "stages": [
            {"equations": equations, "mean_jobs": dict(zip(names, means.tolist(), strict=True))}
            for equations, means in refined.history
        ],
    }


def _extrapolation_errors(finer: Averages, limit: Averages) -> Array:
    """A wait that is mostly due to the excess is far from linear in it: more like its root."""
    steps = abs(finer.mean_jobs - limit.mean_jobs)
    waiting = finer.measures[:OUTSIDE, MEASURES.index("waiting")].clip(1e-300)
    shares = np.clip(CURVATURE * steps / waiting, MIN_STEP_SHARE, MAX_STEP_SHARE)
    return np.asarray(shares * steps / limit.mean_jobs.clip(1e-300))


def _extrapolated_averages(finer: Averages, coarser: Averages) -> Averages:
    mean_jobs, measures, flows = map(_extrapolated, finer[:3], coarser[:3])
    distributions = []
    for own, other, mean in zip(finer.distributions, coarser.distributions, mean_jobs, strict=True):
        padded = np.vstack([other, np.zeros_like(own)])[: len(own)]
        p, jobs = _extrapolated(own, padded).ravel(), np.arange(len(own)).repeat(own.shape[1])
        distributions.append(tilted(p / p.sum(), jobs, mean).reshape(own.shape))
    return Averages(mean_jobs, measures, flows, distributions)


def _extrapolated(finer: Array, coarser: Array) -> Array:
    """2x₁ - x₂, for amounts that stay positive however steeply they fall."""
    with np.errstate(divide="ignore", invalid="ignore"):
        floor = finer * np.fmin(finer / coarser, 1.0) / 2
    return np.asarray(np.maximum(2 * finer - coarser, floor))
