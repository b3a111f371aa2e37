"""The slow part of a model as a Markov chain, and the backlog that each of its states builds up."""

from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from scenarios.graphs import closed_class, reachable
from sim.inputs.expected import Effect, Inputs
from sim.inputs.tallies import Moment
from sim.replication import Array

MAX_DENSE_STATES = 300
#: A state with less of the time than this is left out, however long it lasts.
NEGLIGIBLE_PROBABILITY = 1e-30
#: A state with more neighbours than this is eliminated last, so that the factors stay sparse.
MAX_DEGREE = 50
POLICY_ITERATIONS = 5


def time_shares(rates: Array) -> Array:
    """The long-run share of time in each state of a small chain (Grassmann et al. 1985)."""
    shares, recurrent = np.zeros(len(rates)), closed_class(rates.tolist()) or []
    within = rates[np.ix_(recurrent, recurrent)]
    for last in range(len(within) - 1, 0, -1):  # Fold each state into those before it.
        within[:last, last] /= within[last, :last].sum()
        within[:last, :last] += np.outer(within[:last, last], within[last, :last])
    weights = np.ones(len(within))
    for state in range(1, len(within)):
        weights[state] = weights[:state] @ within[:state, state]
        weights[: state + 1] /= weights[: state + 1].max()
    shares[recurrent] = weights / weights.sum()
    return shares


class Chain:
    """Transitions from `origins` to `targets`, with one closed class that state 0 leads to."""

    def __init__(self, size: int, origins: ArrayLike, targets: ArrayLike, rates: ArrayLike) -> None:
        origins, targets, rates = np.asarray(origins), np.asarray(targets), np.asarray(rates)
        moves = (rates > 0) & (origins != targets)
        self.size = size
        self.origins, self.targets = origins[moves].astype(int), targets[moves].astype(int)
        self.rates = rates[moves]
        self.exit_rates: Array = np.bincount(self.origins, self.rates, size).astype(float)

    @classmethod
    def of(cls, rates: ArrayLike) -> "Chain":
        """From a matrix, whose diagonal is ignored."""
        matrix = np.asarray(rates, float)
        origins, targets = matrix.nonzero()
        return cls(len(matrix), origins, targets, matrix[origins, targets])

    @classmethod
    def of_timetable(cls, starts: Sequence[float], period: float | None) -> "Chain":
        """One state for each part of a schedule or a roster, as long as that part on average."""
        spans, parts = np.diff([*starts, period or np.inf]), np.arange(len(starts))
        return cls(len(spans), parts, np.roll(parts, -1), 1 / spans)

    @cached_property
    def probabilities(self) -> Array:
        if self.size > MAX_DENSE_STATES:
            return self._by_inverse_iteration()
        matrix = np.zeros((self.size, self.size))
        np.add.at(matrix, (self.origins, self.targets), self.rates)
        reached = reachable([0], lambda state: np.flatnonzero(matrix[state]).tolist())
        shares = np.zeros(self.size)
        shares[reached] = time_shares(matrix[np.ix_(reached, reached)])
        return shares

    @cached_property
    def likely(self) -> Any:
        """The states that are worth a check."""
        return np.flatnonzero(self.probabilities > NEGLIGIBLE_PROBABILITY)

    def inputs(
        self,
        describe: Callable[[int], str],
        tallies: Sequence[int],
        effects: Callable[[], Iterable[Effect]],
        *,
        exact: bool = True,
        at_once: ArrayLike = True,
        copies: int = 1,
    ) -> Inputs:
        """The time in each likely state. All the arguments speak of every state.

        So many `copies` of the chain add to the same tallies.
        """
        likely = self.likely
        shares, exits = self.probabilities[likely], self.exit_rates[likely]
        visits = shares * exits * copies

        def of_likely(values: ArrayLike) -> Any:
            return np.broadcast_to(values, self.size)[likely]

        return Inputs(
            lambda position: describe(int(likely[position])),
            tallies[0] + likely,
            Moment.SUM,
            shares * copies,
            # The share of a state that has nearly all the time is sure, however few its visits.
            np.where(exits > 0, visits / np.maximum(1 - shares, 1e-100) ** 2, np.inf),
            lambda: (Effect(row, *map(of_likely, parts)) for row, *parts in effects()),
            exact=exact,
            at_once=of_likely(at_once) & (exits > 0),
        )

    def backlog(self, drift: Array) -> Array:
        """From each state, the most jobs that are expected to pile up before things get better.

        This is an optimal stopping problem: the least solution of
        B = max(0, (drift + Σ q_ij B_j) / q_i), by policy iteration. The drift must average below 0.
        """
        backlog = np.zeros(self.size)
        continuing, non_absorbing = np.zeros(self.size, bool), np.zeros(self.size, bool)
        non_absorbing[self.likely] = self.exit_rates[self.likely] > 0
        for _ in range(POLICY_ITERATIONS):
            onward = np.bincount(self.origins, self.rates * backlog[self.targets], self.size)
            before, continuing = continuing, continuing | ((drift + onward > 0) & non_absorbing)
            if (continuing == before).all() or continuing[self.likely].all():
                break
            within = -self._generator[continuing][:, continuing]
            backlog[continuing] = np.maximum(_solver(within)(drift[continuing]), 0.0)
        return backlog

    def potential(self, rates: Array) -> Array:
        """From each state, the total excess of `rates` over their mean that is still to come.

        This solves Poisson's equation. For a chain that is too large, `rates` stand in for it.
        """
        excess = rates - self.probabilities @ rates
        if self.size > MAX_DENSE_STATES or not self.exit_rates.any():
            return np.asarray(excess)
        matrix = np.diag(self.exit_rates) + self.exit_rates.max() * self.probabilities
        np.subtract.at(matrix, (self.origins, self.targets), self.rates)
        return np.asarray(np.linalg.lstsq(matrix, excess, rcond=None)[0])

    @cached_property
    def _generator(self) -> Any:
        from scipy import sparse

        shape = self.size, self.size
        moves = sparse.csr_matrix((self.rates, (self.origins, self.targets)), shape)
        return moves - sparse.diags(self.exit_rates)

    def _by_inverse_iteration(self) -> Array:
        from scipy import sparse

        shift = sparse.diags(1e-14 * np.where(self.exit_rates > 0, self.exit_rates, 1e-100))
        solve = _solver((shift - self._generator).T)
        shares: Array = np.eye(1, self.size)[0]
        for _ in range(4):
            shares = np.abs(solve(shares))
            shares /= shares.sum()
        return shares


def _solver(matrix: Any) -> Callable[[Array], Array]:
    """By LU, for a diagonally dominant matrix that is a band but for a few hubs.

    A global failure or repair makes a hub, as every state leads to it.
    """
    from scipy.sparse.csgraph import reverse_cuthill_mckee
    from scipy.sparse.linalg import splu

    pattern = (abs(matrix) + abs(matrix.T)).tocsr()
    is_hub = np.diff(pattern.indptr) > MAX_DEGREE
    band = np.flatnonzero(~is_hub)
    if len(band):
        band = band[reverse_cuthill_mckee(pattern[band][:, band], symmetric_mode=True)]
    order = np.concatenate([band, np.flatnonzero(is_hub)])
    ordered = matrix.tocsr()[order][:, order].tocsc()
    factors = splu(ordered, permc_spec="NATURAL", diag_pivot_thresh=0.0)
    return lambda values: factors.solve(values[order])[np.argsort(order)]


def queue_effect(
    row: int,
    chain: Chain,
    arrivals: ArrayLike,
    service: ArrayLike,
    *,
    spare: float,
    servers: float = 1,
    limit: float = np.inf,
    usual: float = 0.0,
) -> Effect:
    """What a queue owes to each state of a chain that sets its rates of arrival and of service.

    `spare` is the rate at which a backlog clears on average, and `limit` the most jobs it can hold.
    Only jobs beyond the `usual` number count.
    """
    shares = chain.probabilities
    arrivals, service = (np.broadcast_to(rate, chain.size) for rate in (arrivals, service))
    drift = arrivals - service
    if shares @ drift >= 0:  # Losses or kills keep the queue stable, and count as service.
        drift = drift - (shares @ drift + spare)
    backlog = chain.backlog(drift)
    kept = np.minimum(backlog, limit)
    growth = np.maximum(drift, 0.0) * kept / np.maximum(backlog, 1e-300)

    load = np.minimum(arrivals / np.maximum(service, 1e-100), 1e100)
    settled = servers * np.minimum(load, 1.0) + load / np.maximum(np.abs(1 - load), 1e-9)
    brief = arrivals / np.maximum(chain.exit_rates, 1e-100)
    jobs = np.minimum(kept + np.clip(settled - usual, 0.0, brief), max(limit - usual, 0.0))
    share = np.maximum(arrivals / max(shares @ arrivals, 1e-300), 1.0) + growth / spare
    return Effect(row, np.minimum(shares * share, 1.0), shares * jobs, 2 * shares * growth * kept)
