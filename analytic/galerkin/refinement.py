"""Going through the stages until the means have settled, or the work is spent.

If the error falls by a steady factor from stage to stage, what is left of it is about as large as
the last change. The estimate for station i is

    eᵢ = max(|Δᵢ|, a|Δ'ᵢ|, rms(Δ)),

where Δ is the relative change in the means over the last stage, and Δ' that over the last two. The
second and third guard against a change that is small by chance.
"""

import math
from collections.abc import Sequence
from contextlib import suppress
from typing import Literal, NamedTuple

import numpy as np

from analytic.galerkin.generator import Term
from analytic.galerkin.least_norm import Limits
from analytic.galerkin.marginal import Marginal
from analytic.galerkin.stages import Stage, stages, tuning_for
from analytic.markov.dense import Array
from analytic.runtime import budget

#: The a above. The estimate needs three stages.
TWO_STAGES, MIN_STAGES = 0.3, 3
#: What rounding and the truncation of the queues may add to a relative error.
ROUNDING = 1e-8
#: LSQR's relative residual, as a share of the tolerance, and the least that it can reach.
RESIDUAL_SHARE, MIN_RESIDUAL = 0.01, 1e-10

#: Work is counted, not timed, so that answers repeat. One core does about this much in a second.
WORK_PER_SECOND = 4e8
#: The budget in such seconds: for each site, at least, and at most.
SECONDS_PER_SITE, MIN_SECONDS, MAX_SECONDS = 0.55, 6.0, 40.0
#: A tolerance below this raises the budget in proportion.
DEFAULT_TOLERANCE = 0.01
#: A stage takes at least so many times the work and the memory of the one before.
COST_GROWTH = 3.5
MAX_ENTRIES = 25_000_000

StopReason = Literal["tolerance", "work", "time", "functions"]


class Refined(NamedTuple):
    last: Stage
    #: For each station, the estimated relative error of its mean.
    errors: Array
    #: For each stage, its number of equations and its means.
    history: list[tuple[int, Array]]
    stopped_by: StopReason


def refine(marginals: Sequence[Marginal], terms: Sequence[Term], tolerance: float) -> Refined:
    best: Refined | None = None
    residual = max(RESIDUAL_SHARE * min(tolerance, DEFAULT_TOLERANCE), MIN_RESIDUAL)
    work, allowed = 0.0, work_budget(len(marginals), tolerance)
    factor = tuning_for(marginals).error_factor
    with suppress(budget.Expired):
        for stage in stages(marginals, terms, Limits(residual, allowed)):
            unsolved = stage.solved.residual > residual
            if best and unsolved and _solver_error(stage) > best.errors.max():
                return best._replace(stopped_by="work")
            history = [
                *(best.history if best else ()),
                (stage.equations, stage.expansion.mean_jobs),
            ]
            errors = estimated_errors([means for _, means in history], factor)
            errors += _solver_error(stage)
            growth = stage.solved.work / (best.last.solved.work + 1) if best else 0
            best = Refined(stage, errors, history, "time")
            budget.report(f"{stage.equations:,} equations, estimated error {errors.max():.2%}")
            work += stage.solved.work
            if len(history) >= MIN_STAGES:
                if errors.max() <= tolerance:
                    return best._replace(stopped_by="tolerance")
                more = max(growth, COST_GROWTH) * stage.solved.work
                if work + more > allowed:
                    return best._replace(stopped_by="work")
            if COST_GROWTH * stage.solved.entries > MAX_ENTRIES:
                return best._replace(stopped_by="work")
            budget.check()
        assert best
        return best._replace(stopped_by="functions")
    if best is None:
        raise budget.Expired
    return best


def work_budget(sites: int, tolerance: float) -> float:
    seconds = max(SECONDS_PER_SITE * sites, MIN_SECONDS)
    return WORK_PER_SECOND * min(seconds * max(DEFAULT_TOLERANCE / tolerance, 1), MAX_SECONDS)


def estimated_errors(means: Sequence[Array], factor: float) -> Array:
    """After one stage nothing is known, and the estimate is 100%."""
    if len(means) == 1:
        return np.ones(len(means[0]))
    changes = [abs(earlier - means[-1]) / np.maximum(means[-1], 1e-300) for earlier in means[-3:-1]]
    shared = np.full(len(means[-1]), math.sqrt(np.mean(changes[-1] ** 2)))
    return np.asarray(factor * np.max([changes[-1], TWO_STAGES * changes[0], shared], axis=0))


def _solver_error(stage: Stage) -> float:
    """Roughly, what the iteration leaves in the coefficients, and so in a mean."""
    size = float(np.linalg.norm(stage.solved.coefficients[1:]))
    return 3 * stage.solved.residual * size + ROUNDING
