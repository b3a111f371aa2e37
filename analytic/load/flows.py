"""The traffic equations, where only bounds are known on how jobs divide among branches.

With x_b the jobs per unit time that take branch b, what leaves each visit is what is offered there:

    Σ x_b over the branches of i  =  Σ x_b routes_b[i] over all branches.

A load is linear in x, so its least and greatest values are those of a linear programme. Most are
not needed: above the first visit with several branches, the equations have one solution.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from analytic.load.branches import Branch, Origin
from analytic.load.mean_rates import UNLIMITED
from analytic.load.traffic import ALMOST_ONE, total_rates
from analytic.markov.dense import Array
from scenarios.graphs import reachable

#: Beyond this many branches, a bound that needs a linear programme is not sought.
MAX_BRANCHES = 1500
#: A linear function of the flows: the weight of each branch, by its origin and its position there.
Weights = Mapping[Origin, Sequence[float]]


class Flows:
    """Bounds on linear functions of the flows. `limits` are those known to be at most 1."""

    def __init__(
        self,
        branches: Mapping[Origin, Sequence[Branch]],
        supply: Mapping[Origin, float],
        limits: Iterable[Weights],
    ) -> None:
        self._branches, self._supply, self._limits = branches, supply, limits
        self._scale = max(supply.values(), default=0.0) or 1.0
        self._first = dict(
            zip(branches, np.cumsum([0, *map(len, branches.values())]).tolist(), strict=False)
        )
        self._size = sum(map(len, branches.values()))

        fed = reachable(supply, self.successors)
        choices = [key for each in fed if len(branches[each]) > 1 for key in self.successors(each)]
        free = set(reachable(choices, self.successors))
        index = {origin: i for i, origin in enumerate(each for each in fed if each not in free)}
        routing = np.zeros((len(index), len(index)))
        for origin, i in index.items():
            for target, probability in branches[origin][0].routes.items():
                if target in index:
                    routing[i, index[target]] = probability
        outside = np.array([supply.get(origin, 0.0) for origin in index])
        rates = total_rates(outside, routing * ALMOST_ONE)
        #: The jobs offered per unit time, where no choice upstream has a say in that.
        self._offered = dict(zip(index, rates.tolist(), strict=True))
        if (rates < -1e-9 * self._scale).any():  # Tasks multiply round a loop.
            self._offered = {}

    def successors(self, origin: Origin) -> list[Origin]:
        return [target for branch in self._branches[origin] for target in branch.routes]

    def least(self, weights: Weights) -> float:
        return self._extreme(weights, 1)

    def most(self, weights: Weights) -> float:
        return self._extreme(weights, -1)

    def between(self, lower: Weights, upper: Weights | None = None) -> Array:
        return np.array([self.least(lower), self.most(lower if upper is None else upper)])

    def bottleneck(self, loads: Mapping[str, Weights]) -> tuple[list[str], float]:
        """The stations whose loads cannot all be kept lower, and the least that the highest is."""
        if not 0 < self._size <= MAX_BRANCHES:
            return [], 0.0
        rows = np.array([np.minimum(self._vector(each), 1e9) for each in loads.values()])
        found = self._solve(np.eye(1, self._size + 1, self._size)[0], rows)
        if not found.success:
            return [], 0.0
        prices = found.ineqlin.marginals[: len(rows)]
        return [n for n, price in zip(loads, prices, strict=True) if price < -1e-9], float(
            found.fun
        )

    def _extreme(self, weights: Weights, sign: int) -> float:
        weights = {origin: each for origin, each in weights.items() if any(each)}
        if all(o in self._offered and min(each) == max(each) for o, each in weights.items()):
            return min(sum(self._offered[o] * each[0] for o, each in weights.items()), UNLIMITED)
        unknown = 0.0 if sign > 0 else UNLIMITED
        if self._size > MAX_BRANCHES:
            return unknown
        cost = self._vector(weights)
        largest = cost.max()
        found = self._solve(np.append(sign * cost / largest, 0.0), np.zeros((0, self._size)))
        if not found.success or (sign < 0 and largest > UNLIMITED**0.5):
            return unknown
        value = sign * found.fun
        return float(min(value * largest, UNLIMITED)) if value > 1e-12 or sign < 0 else 0.0

    def _vector(self, weights: Weights) -> Array:
        vector = np.zeros(self._size)
        for origin, each in weights.items():
            vector[self._first[origin] : self._first[origin] + len(each)] = each
        return vector * self._scale

    def _solve(self, cost: Array, below_last: Array) -> Any:
        """The flows are in units of the largest source, and one more variable follows them."""
        from scipy.optimize import linprog

        balance, supply, limits, ranges = self._programme
        last = np.append(np.full(len(below_last), -1.0), np.zeros(len(limits)))
        rows = np.column_stack([np.vstack([below_last, limits]), last])
        return linprog(cost, rows, last + 1, balance, supply, bounds=ranges)

    @cached_property
    def _programme(self) -> tuple[Any, Array, Array, list[tuple[float, float]]]:
        from scipy import sparse

        index = {origin: i for i, origin in enumerate(self._branches)}
        flat = [branch for each in self._branches.values() for branch in each]
        balance = np.zeros((len(index), self._size + 1))
        for column, branch in enumerate(flat):
            balance[index[branch.origin], column] += 1
            for target, probability in branch.routes.items():
                balance[index[target], column] -= probability
        supply = np.array([self._supply.get(origin, 0.0) for origin in index]) / self._scale
        limits = np.array([np.minimum(self._vector(each), 1e9) for each in self._limits])
        ranges = [(0.0, branch.limit / self._scale) for branch in flat] + [(0.0, math.inf)]
        return sparse.csr_array(balance), supply, limits.reshape(-1, self._size), ranges
