"""Ever larger expansions, each with about twice the equations of the one before.

The first stages also find which sites depend on each other, and how long the queues are. The ratio
π/p has a finite norm only if the tail of p is more than half as long as that of π, while a longer
tail than that spends the functions on unlikely states. So a reference whose mean is far from the
one found is tilted until it is near.
"""

from collections.abc import Iterator, Sequence
from itertools import count
from typing import NamedTuple

import numpy as np

from analytic.galerkin.basis import Basis
from analytic.galerkin.equations import assemble
from analytic.galerkin.expansion import Expansion
from analytic.galerkin.functions import graded_functions, has_service_phases
from analytic.galerkin.generator import Term
from analytic.galerkin.least_norm import Limits, Solved, least_norm
from analytic.galerkin.marginal import Marginal, tilted_marginal
from analytic.galerkin.selection import Selection, highest_grade

#: Equations for each site in the first stage, and the factor from each stage to the next.
INITIAL_SIZE, GROWTH = 45, 2.0
INITIAL_DEPENDENCE = 0.1
#: The highest grade that the sites' functions have, in turn.
GRADES = (7, 12, 20)
#: So many stages adjust the reference.
PILOT_STAGES = 2
#: A smaller relative change in that mean is not worth new functions.
MIN_TILT = 0.05


class Tuning(NamedTuple):
    #: See `least_norm`.
    surplus_scale: float
    #: The reference's mean goes between these multiples of the one found.
    mean_ratios: tuple[float, float]
    #: The estimate of the error is multiplied by this.
    error_factor: float


EXPONENTIAL = Tuning(0.6, (0.75, 1.25), 1.0)
#: Where services have phases, the least norm leans too far to the reference, and converges slowly.
PHASE_TYPE = Tuning(0.15, (0.75, 1.0), 1.4)


def tuning_for(marginals: Sequence[Marginal]) -> Tuning:
    return PHASE_TYPE if any(map(has_service_phases, marginals)) else EXPONENTIAL


class Stage(NamedTuple):
    expansion: Expansion
    equations: int
    solved: Solved


def stages(marginals: Sequence[Marginal], terms: Sequence[Term], limits: Limits) -> Iterator[Stage]:
    """They end when there are no more functions."""
    surplus_scale, (low, high), _ = tuning_for(marginals)
    grade, *higher = GRADES
    size: float = INITIAL_SIZE * len(marginals)
    bases = [_basis(marginal, grade) for marginal in marginals]
    dependence = np.full((len(bases),) * 2, INITIAL_DEPENDENCE)
    for number in count():
        selection = Selection(bases, dependence)
        totals = selection.of_size(size)
        while higher and highest_grade(totals) > grade + 2:
            grade, *higher = higher
            bases = [_basis(basis.marginal, grade) for basis in bases]
            selection = Selection(bases, dependence)
            totals = selection.of_size(size)

        test, trial = selection.indices(totals)
        solved = least_norm(assemble(bases, terms, test, trial), test, trial, surplus_scale, limits)
        expansion = Expansion(bases, trial, solved.coefficients)
        yield Stage(expansion, len(test), solved)
        if len(test) < size and number >= PILOT_STAGES:
            return

        size = GROWTH * max(size, len(test))
        if number < PILOT_STAGES:
            dependence, bases = expansion.dependence, list(bases)
            for i, found in enumerate(expansion.mean_jobs):
                wanted = np.clip(marginals[i].mean_jobs, low * found, high * found)
                if abs(wanted - bases[i].marginal.mean_jobs) > MIN_TILT * wanted:
                    bases[i] = _basis(tilted_marginal(marginals[i], wanted), grade)


def _basis(marginal: Marginal, grade: int) -> Basis:
    return Basis(marginal, graded_functions(marginal, grade))
