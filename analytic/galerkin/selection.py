"""Which products to keep: those whose coefficients are expected to be largest.

A coefficient shrinks as the grades of its factors rise, and as their sites are less correlated.
So a product on the set of sites S has the cost

    Σᵢ grade(αᵢ) + d(S),

where d(S) is the length of the shortest tree that spans S, and two sites whose joint coefficients
have the norm r lie -log r apart. The test functions are the products up to some level of cost.
"""

from collections.abc import Iterator, Sequence
from functools import lru_cache
from itertools import combinations

import numpy as np

from analytic.galerkin.basis import Basis
from analytic.galerkin.indices import Indices
from analytic.markov.dense import Array, Integers

#: The expansion has this many grades more than the test functions.
SURPLUS = 1
#: Weak dependence is scaled up to this, so that every stage raises the order as well as the grade.
#: Stages of one order can agree with each other and all be wrong.
MIN_PEAK_DEPENDENCE, MIN_DEPENDENCE = 0.4, 1e-4
MAX_ORDER = 6
MAX_LEVEL, BISECTIONS = 40, 4

Sites = tuple[int, ...]
Grades = tuple[int, ...]
#: For each set of sites, the highest sum of grades among its test functions.
Totals = dict[Sites, int]


class Selection:
    def __init__(self, bases: Sequence[Basis], dependence: Array) -> None:
        self._grades = [tuple(basis.grades.tolist()) for basis in bases]
        self._varying = [i for i, grades in enumerate(self._grades) if len(grades) > 1]
        strongest = (dependence - np.diag(dependence.diagonal())).max() or 1.0
        dependence = dependence * max(MIN_PEAK_DEPENDENCE / strongest, 1.0)
        self._distances = -np.log(dependence.clip(MIN_DEPENDENCE, 1.0))

    def of_size(self, size: float) -> Totals:
        """The lowest level that has so many test functions, or else the highest."""
        low, high = 1.0, 2.0
        while self._size(high) < size and high < MAX_LEVEL:
            low, high = high, high + 1
        for _ in range(BISECTIONS):
            middle = (low + high) / 2
            low, high = (middle, high) if self._size(middle) < size else (low, middle)
        return self._totals(high)

    def _totals(self, level: float) -> Totals:
        """A site alone keeps all its functions, and every pair those of grade 1."""
        totals: Totals = {(i,): max(self._grades[i]) for i in self._varying}
        totals |= dict.fromkeys(combinations(self._varying, 2), 2)
        return totals | {sites: int(level - length) for sites, length in self._trees(level)}

    def _size(self, level: float) -> int:
        return sum(self._block(*each).shape[1] for each in self._totals(level).items())

    def indices(self, totals: Totals) -> tuple[Indices, Indices]:
        """The test functions, and the functions of the expansion, which begin with the constant."""
        test = [(sites, self._block(sites, total)) for sites, total in totals.items()]
        trial = [(sites, self._block(sites, n + SURPLUS)) for sites, n in {(): 0, **totals}.items()]
        return Indices(len(self._grades), test), Indices(len(self._grades), trial)

    def _block(self, sites: Sites, total: int) -> Integers:
        return _products(tuple(self._grades[i] for i in sites), total)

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


@lru_cache(maxsize=4096)
def _products(grades: tuple[Grades, ...], total: int) -> Integers:
    """Each choice of one function a site, none constant, whose grades sum to `total` or less."""
    products, sums = np.zeros((0, 1), dtype=np.int64), np.zeros(1)
    for own in (np.array(each[1:]) for each in grades):
        kept, added = np.nonzero(sums[:, None] + own <= total)
        products, sums = np.vstack([products[:, kept], added + 1]), sums[kept] + own[added]
    return products


def highest_grade(totals: Totals) -> float:
    """The highest that a factor in a product of two or more could have."""
    return max((n - 1 for sites, n in totals.items() if len(sites) > 1), default=np.inf)
