"""Orders of repair: Chakka's heuristics, the exact capacity under any order, and the best of all.

The configurations are laid out once, with every choice that free crews could make. An order picks
one choice at each point. If only its first few servers are fixed, the best that any way of choosing
within them can do is the gain g of a Markov decision problem, g τ = max (μ + Q h), for the service
rates μ and the times τ. That bounds every order that begins so.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from analytic.markov.dense import Array, blas_threads_for
from analytic.markov.explore import StateSpace
from analytic.servers.repair_rules import Configuration, RepairRules
from analytic.servers.saturated import mean_halt
from scenarios.errors import ConvergenceError, LimitError
from scenarios.model.station import Server, Station

MAX_CHOICES = 16_000
#: Capacities this close, relatively, are equal.
TIE = 1e-10
MAX_IMPROVEMENTS = 50

Order = tuple[int, ...]

#: The heuristics of Chakka (1995), section 6.4.2.
RULES = (
    "service × repair / failure",
    "pairs won",
    "margins in pairs won",
    "service × repair",
    "fastest service",
    "rarest failure",
    "fastest repair",
)


def heuristic_orders(servers: Sequence[Server]) -> list[Order]:
    """For each of the RULES, server numbers from 0, most urgent first. Ties go by number.

    Of two servers alone, k should be repaired first if d = μk ηk / (ξk s + ηk ηm) less the same
    for m is positive, where s is the sum of their four rates ξ and η (eq. 6.18).
    """
    service, failure, repair = np.array(
        [[s.service_rate, s.failure_rate, s.repair_rate] for s in servers]
    ).T
    worth = service * repair
    total = np.add.outer(failure + repair, failure + repair)
    with np.errstate(divide="ignore", invalid="ignore"):
        claims = worth[:, None] / (failure[:, None] * total + np.outer(repair, repair))
        margins = np.nan_to_num(claims - claims.T, posinf=0.0, neginf=0.0)
        by_load = np.nan_to_num(worth / failure, posinf=np.inf)
    won, by_margin = (margins > 0).sum(axis=1), margins.clip(0).sum(axis=1)
    weights = by_load, won, by_margin, worth, service, -failure, repair
    return [tuple(np.argsort(-each, kind="stable").tolist()) for each in weights]


def _require_few_choices(count: int) -> None:
    if count >= MAX_CHOICES:
        raise LimitError(f"The crews have over {MAX_CHOICES:,} choices.")


class RepairOrders:
    """For a station whose policy is a priority. Raises LimitError past MAX_CHOICES."""

    def __init__(self, station: Station) -> None:
        from scipy import sparse

        rules = RepairRules(station, halts=False, lumped=False)
        self._servers = servers = station.unlike
        points = StateSpace([Configuration()], _require_few_choices)
        owners: list[int] = []
        taken: list[tuple[int, int]] = []
        steps: list[tuple[int, int, float]] = []
        for point, now in points:
            for after, chosen in rules.choices(now):
                choice = len(owners)
                _require_few_choices(choice)
                owners.append(point)
                taken += [(choice, server) for server in chosen]
                for outcome, rate, _ in rules.events(after):
                    steps.append((choice, points.number(outcome), rate))

        choices, targets, rates = zip(*steps, strict=True)
        self._rates = sparse.csr_array((rates, (choices, targets)), (len(owners), len(points)))
        self._leaving: Array = self._rates.sum(axis=1)
        self._owners = np.array(owners)
        self._firsts = np.searchsorted(self._owners, np.arange(len(points)))
        self._taken = np.zeros((len(owners), len(servers)))
        self._taken[tuple(np.transpose(taken))] = 1.0

        working = [[servers[k] for k in rules.working(now)] for now in points.states]
        self._speed = np.array([sum(s.service_rate for s in each) for each in working], float)
        failing = np.array([sum(s.failure_rate for s in x) if len(x) > 1 else 0 for x in working])
        #: The time that passes, halts included, for each unit of time spent at a point.
        self._dilation: Array = 1 + mean_halt(station) * failing

    def capacity(self, order: Sequence[int]) -> float:
        from analytic.markov.certified import accurate_stationary

        weights = accurate_stationary(self._rates[self._policy(order)])
        if weights is None:
            raise ConvergenceError("The rates are too far apart for an exact capacity.")
        return float(weights @ self._speed / (weights @ self._dilation))

    def best(self, start: Order) -> Order:
        """The best of all orders, by branch and bound. `start` is kept unless it is beaten."""
        best, highest = start, self.capacity(start)

        def explore(prefix: Order, policy: NDArray[Any]) -> None:
            nonlocal best, highest
            # Of equal servers, it is enough to try the first.
            rest = {self._servers[k]: k for k in reversed(start) if k not in prefix}
            branches = [(*self._upper_bound((*prefix, k), policy), k) for k in rest.values()]
            for bound, within, k in sorted(branches, key=lambda branch: -branch[0]):
                if bound <= highest * (1 + TIE):
                    return
                if len(prefix) + 2 < len(start):
                    explore((*prefix, k), within)
                    continue
                order = (*prefix, k, *(set(start) - {*prefix, k}))
                if (capacity := self.capacity(order)) > highest * (1 + TIE):
                    best, highest = order, capacity

        with blas_threads_for(len(self._speed)):
            explore((), self._policy(start))
        return best

    def improved(self, start: Order, go_on: Callable[[], bool]) -> Order:
        """Local search: an order that no move of one server betters, unless `go_on` stops it."""
        best, highest, tried = start, self.capacity(start), {start}
        distance = 1
        while distance < len(start):
            before = best
            for position in range(len(start) - distance):
                for old, new in (position, position + distance), (position + distance, position):
                    rest = best[:old] + best[old + 1 :]
                    order = (*rest[:new], best[old], *rest[new:])
                    if order not in tried and go_on():
                        tried.add(order)
                        if (capacity := self.capacity(order)) > highest * (1 + TIE):
                            best, highest = order, capacity
            distance = distance + 1 if best == before else 1
        return best

    def _policy(self, order: Sequence[int]) -> NDArray[Any]:
        return self._best_of(self._allowed(order).astype(float))

    def _allowed(self, prefix: Sequence[int]) -> NDArray[np.bool_]:
        """The choices that some order with this beginning would make."""
        ranks = np.full(len(self._servers), len(prefix))
        ranks[list(prefix)] = range(len(prefix))
        scores = self._taken @ ranks
        return np.asarray(scores == np.minimum.reduceat(scores, self._firsts)[self._owners])

    def _best_of(self, scores: Array) -> NDArray[Any]:
        """At each point, the first choice with the highest score."""
        return np.lexsort((-scores, self._owners))[self._firsts]

    def _upper_bound(self, prefix: Order, policy: NDArray[Any]) -> tuple[float, NDArray[Any]]:
        """Policy iteration (Howard 1960). For any h, no policy beats max (speed + Q h)."""
        allowed, owners = self._allowed(prefix), self._owners
        kept = np.isin(np.arange(len(owners)), policy).astype(float)
        policy = self._best_of(np.where(allowed, kept, -np.inf))
        for _ in range(MAX_IMPROVEMENTS):
            system = np.diag(self._leaving[policy]) - self._rates[policy].toarray()
            system[:, 0] = self._dilation
            values = np.linalg.solve(system, self._speed)
            gain, values[0] = values[0], 0.0
            drifts = self._rates @ values - self._leaving * values[owners]
            gains = np.where(
                allowed, (self._speed[owners] + drifts) / self._dilation[owners], -np.inf
            )
            better = self._best_of(gains)
            improves = gains[better] > gains[policy] + TIE / 10 * gain
            if not improves.any():
                break
            policy = np.where(improves, better, policy)
        return float(gains.max()), policy
