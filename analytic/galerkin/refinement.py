"""Solving with ever more functions, until the means have settled or the work is spent.

Each stage has about twice the equations of the one before. If the error falls by a steady factor,
what is left of it is about as large as the last change. The estimate for station i is

    eᵢ = max(|Δᵢ|, a|Δ'ᵢ|, b·rms(Δ)),

where Δ is the relative change in the mean over the last stage, and Δ' that over the last two. The
second and third guard against a change that is small by chance.
"""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Literal, NamedTuple

import numpy as np

from analytic import budget
from analytic.galerkin.basis import Basis
from analytic.galerkin.equations import assemble, least_norm
from analytic.galerkin.expansion import Expansion
from analytic.galerkin.functions import graded_functions
from analytic.galerkin.generator import Term
from analytic.galerkin.reference import Marginal, stretched
from analytic.galerkin.selection import Selection
from analytic.linalg import Array

#: Equations for each site in the first stage, and the factor from each stage to the next.
FIRST_SIZE, GROWTH = 35, 2.0
FIRST_GRADE, MAX_GRADE = 7, 28
#: A reference's mean is kept between these multiples of the mean that was found.
NARROWEST, WIDEST = 0.8, 1.25
#: The a and b above.
TWO_STAGES, SHARED = 0.5, 0.7
#: What rounding and the truncation of the queues may add to a relative error.
ROUNDING = 1e-8

#: Work is counted in entries of G that are multiplied. Assembling one is worth so many.
ASSEMBLY = 120
WORK_PER_SECOND = 4e8
MAX_ENTRIES = 25_000_000

Ending = Literal["tolerance", "work", "time", "functions"]


class Stage(NamedTuple):
    expansion: Expansion
    equations: int
    entries: int
    iterations: int
    residual: float

    @property
    def solver_error(self) -> float:
        """Roughly, what the iteration leaves in the coefficients, and so in a mean."""
        return 3 * self.residual * float(np.linalg.norm(self.expansion.coefficients[1:])) + ROUNDING

    @property
    def work(self) -> int:
        return self.entries * (ASSEMBLY + self.iterations)


class Refined(NamedTuple):
    last: Stage
    #: For each station, the estimated relative error of its mean.
    errors: Array
    #: For each stage, its number of equations and its means.
    history: list[tuple[int, Array]]
    ending: Ending


def refine(marginals: Sequence[Marginal], terms: Sequence[Term], tolerance: float) -> Refined:
    best, history, work = None, [], 0.0
    with suppress(budget.Expired):
        for stage in stages(marginals, terms, tolerance):
            history = [*history, (stage.equations, stage.expansion.mean_jobs)]
            errors = estimated_errors([means for _, means in history]) + stage.solver_error
            best = Refined(stage, errors, history, "time")
            budget.report(f"{stage.equations:,} equations, estimated error {errors.max():.2%}")
            work += stage.work
            if len(history) > 2 and errors.max() <= tolerance:
                return best._replace(ending="tolerance")
            spent = work + 3 * stage.work > work_budget(len(errors), tolerance)
            if (spent and len(history) > 2) or 3 * stage.entries > MAX_ENTRIES:
                return best._replace(ending="work")
            budget.check()
        assert best
        return best._replace(ending="tolerance" if errors.max() <= tolerance else "functions")
    if best is None:
        raise budget.Expired
    return best


def work_budget(stations: int, tolerance: float) -> float:
    """It grows with the network, and with what is asked."""
    return WORK_PER_SECOND * min(max(0.6 * stations, 4) * max(0.01 / tolerance, 1), 40)


def estimated_errors(means: Sequence[Array]) -> Array:
    if len(means) == 1:
        return np.ones(len(means[0]))
    changes = [abs(earlier - means[-1]) / np.maximum(means[-1], 1e-300) for earlier in means[-3:-1]]
    shared = SHARED * math.sqrt(np.mean(changes[-1] ** 2)) * (means[-1] > 0)
    return np.max([changes[-1], TWO_STAGES * changes[0], shared], axis=0)


def stages(
    marginals: Sequence[Marginal], terms: Sequence[Term], tolerance: float
) -> Iterator[Stage]:
    """The first finds which sites depend on each other, and how wide the reference should be."""
    grade, size = FIRST_GRADE, FIRST_SIZE * len(marginals)
    bases = [_basis(marginal, grade) for marginal in marginals]
    dependence = np.full((len(bases),) * 2, 0.1)
    for number in range(100):
        while True:
            selection = Selection(bases, dependence)
            totals, needed = selection.of_size(size)
            if needed <= grade + 2 or grade >= MAX_GRADE:
                break
            grade *= 2
            bases = [_basis(basis.marginal, grade) for basis in bases]

        test, trial = selection.indices(totals)
        matrix = assemble(bases, terms, test, trial)
        coefficients, residual, iterations = least_norm(matrix, test, tolerance / 100)
        expansion = Expansion(bases, trial, coefficients)
        entries = matrix.nnz
        del matrix
        yield Stage(expansion, len(test), entries, iterations, residual)
        if len(test) < size / GROWTH and number >= 2:
            return

        size = GROWTH * max(size, len(test))
        if number < 2:
            dependence, bases = expansion.dependence, list(bases)
            for i, mean in enumerate(expansion.mean_jobs):
                jobs = expansion.stations[i].jobs
                now = bases[i].marginal.p @ jobs
                wanted = np.clip(marginals[i].mean_jobs, NARROWEST * mean, WIDEST * mean)
                if abs(wanted - now) > 0.05 * now:
                    bases[i] = _basis(stretched(marginals[i], wanted), grade)


def _basis(marginal: Marginal, grade: int) -> Basis:
    return Basis(marginal, graded_functions(marginal, grade))
