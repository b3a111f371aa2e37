"""Which products to keep: those whose coefficients are expected to be largest.

A coefficient shrinks as the grades of its factors rise, and as their sites are less correlated.
So a product on the set of sites S has the cost

    Σᵢ grade(αᵢ) + d(S),

where d(S) is the length of the shortest tree that spans S, and two sites with a correlation of r
lie -log r apart. The test functions are the products that cost no more than a `level`.
"""

from collections.abc import Iterator, Sequence
from functools import cache
from itertools import combinations

import numpy as np

from analytic.galerkin.basis import Basis
from analytic.galerkin.indices import Indices
from analytic.linalg import Array, Integers

#: Grades for each factor of e in a correlation.
DISTANCE = 1.0
#: The expansion has this many grades more than the test functions.
SURPLUS = 1
MAX_ORDER = 6
LEVEL_STEP, MAX_LEVEL = 0.25, 60

Sites = tuple[int, ...]
Grades = tuple[int, ...]


class Selection:
    def __init__(self, bases: Sequence[Basis], correlations: Array) -> None:
        self._grades = [tuple(basis.grades.tolist()) for basis in bases]
        self._varying = [i for i, grades in enumerate(self._grades) if len(grades) > 1]
        self._distances = -DISTANCE * np.log(correlations.clip(1e-4, 1.0))
        self._products = cache(_products)

    def of_size(self, size: float) -> tuple[dict[Sites, int], int]:
        """The lowest level with so many test functions, and the highest grade that it could use."""
        steps = round(MAX_LEVEL / LEVEL_STEP)
        step = next(
            (k for k in range(8, steps) if self.size(self.totals(k * LEVEL_STEP)) >= size), steps
        )
        totals = self.totals(step * LEVEL_STEP)
        return totals, max(
            (n - 1 for sites, n in totals.items() if len(sites) > 1), default=MAX_LEVEL
        )

    def totals(self, level: float) -> dict[Sites, int]:
        """For each set of sites, the highest sum of grades among its test functions."""
        totals = {(i,): max(self._grades[i]) for i in self._varying}
        totals |= dict.fromkeys(combinations(self._varying, 2), 2)
        for sites, length in self._trees(level):
            totals[sites] = int(level - length)
        return totals

    def size(self, totals: dict[Sites, int]) -> int:
        return sum(self._block(sites, total).shape[1] for sites, total in totals.items())

    def indices(self, totals: dict[Sites, int]) -> tuple[Indices, Indices]:
        """The test functions, and the functions of the expansion, which begin with the constant."""
        test = [(sites, self._block(sites, total)) for sites, total in totals.items()]
        trial = [(sites, self._block(sites, n + SURPLUS)) for sites, n in {(): 0, **totals}.items()]
        return Indices(len(self._grades), test), Indices(len(self._grades), trial)

    def _block(self, sites: Sites, total: int) -> Integers:
        return self._products(tuple(self._grades[i] for i in sites), total)

    def _trees(self, level: float) -> Iterator[tuple[Sites, float]]:
        """Each set of two or more sites that has a product within the level, with its d(S)."""
        trees: dict[Sites, float] = {(i,): 0.0 for i in self._varying}
        for order in range(2, MAX_ORDER + 1):
            smaller, trees = trees, {}
            for sites, length in smaller.items():
                lengths = length + self._distances[list(sites)].min(axis=0)
                for j in np.flatnonzero(lengths + order <= level).tolist():
                    if j not in sites and len(self._grades[j]) > 1:
                        grown = tuple(sorted((*sites, j)))
                        trees[grown] = min(trees.get(grown, np.inf), lengths[j])
            yield from trees.items()


def _products(grades: tuple[Grades, ...], total: int) -> Integers:
    """Each choice of one function a site, none constant, whose grades sum to `total` or less."""
    products, sums = np.zeros((0, 1), dtype=np.int64), np.zeros(1)
    for own in (np.array(each[1:]) for each in grades):
        kept, added = np.nonzero(sums[:, None] + own <= total)
        products, sums = np.vstack([products[:, kept], added + 1]), sums[kept] + own[added]
    return products
