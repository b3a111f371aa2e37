"""Bounds on unavailability from the generated states (Lui 1991, sections 3.3 to 3.5 and 4.2).

Unavailability is E[down time in a cycle] / E[length of a cycle], where a cycle runs from one return
state to the next. Its probability is followed through the generated states, and each part of it:

- has *returned*, and all of its time is counted; or
- is *pending*: it has entered a generated state, but has not been followed further; or
- has *leaked* into a state that was not generated.

The counted times are lower bounds. What is pending or has leaked is in the thesis's clone and
aggregate states, and can add no more time than `aggregates.time_bounds` allows.

Nothing here is ever subtracted. Every number is a sum of products of positive ones, so its
relative error is bounded by a count of operations, and the bounds are widened by that much.
"""

from typing import NamedTuple

import numpy as np

from analytic.availability.generator import PartialGenerator
from analytic.markov.dense import EPSILON, NEGLIGIBLE, Array

#: A block is drained when so little of what was pending in it is left, or after so many rounds.
DRAINED = 1e-6
MAX_ROUNDS = 200
#: Treating a little of each cycle as lost is safe, and keeps the return states' system regular.
ALWAYS_LOST = 1e-60


class Bounds(NamedTuple):
    low: float
    high: float
    #: Like high - low, but it does not level off when `high` is near 1.
    gap: float
    #: The share of the gap that comes from what is pending, and not from the leak.
    pending_share: float
    #: The relative margin that was left for rounding.
    rounding: float
    #: An estimate of the share of cycles that start in each return state.
    starts: Array


class CycleTimes:
    """The time that a cycle spends in each generated state, as far as it has been followed.

    Its arrays have a row for each state, and a column for each return state to start from.
    The return states come first. Their rows of `pending` hold the cycles that have ended.
    """

    def __init__(self, generator: PartialGenerator, returns: int) -> None:
        self.times = np.diag(1 / generator.leaving[:returns])
        self._pending = np.zeros((0, returns))
        self._blocks: list[slice] = []
        self._returns, self._roundings = returns, 0
        self.extend(generator)

    def extend(self, generator: PartialGenerator) -> None:
        """Take in a block of new states. What had leaked into them is pending there now."""
        self.generator = generator
        known, size = len(self.times), len(generator.leaving)
        self.times = np.vstack([self.times, np.zeros((size - known, self._returns))])
        arrived = generator.inflow @ self.times
        arrived[: len(self._pending)] = self._pending
        self._pending = arrived
        self._blocks.append(slice(known, size))
        # One round adds up a state's inflows, and divides by the sum of its rates.
        self._roundings_a_round = int(np.bincount(generator.inflow.indices).max(initial=0))
        self._roundings_a_round += 2 * generator.moves + 10
        self._roundings += 2 * self._roundings_a_round

    def drain_newest(self) -> None:
        """One-step or multi-step bounding: what flows back to older blocks stays pending."""
        self._drain(self._blocks[-1])

    def reduce_spread(self) -> None:
        """Follow what is pending back through the blocks, and forward again (section 3.5.3)."""
        for block in [*self._blocks[::-1], *self._blocks[1:]]:
            self._drain(block)

    def bounds(self) -> Bounds:
        generator, returns = self.generator, self._returns
        pending = self._pending[returns:].T @ generator.time_bounds[returns:]
        leaked = self.times.T @ generator.leaks
        underflow = NEGLIGIBLE * max(generator.time_bounds.max(), generator.leaks.max())
        lost, more_time, more_down = (pending + leaked + underflow).T

        # A lost cycle ends in some return state. Whichever it is, the truth is a mixture of the
        # answers for always ending in the same one (Courtois and Semal; Lui's theorem 4.2).
        visits = _visits(self._pending[:returns].T, lost + ALWAYS_LOST)
        visits /= visits.sum(axis=1, keepdims=True)
        time, down = visits @ self.times.sum(axis=0), visits @ (generator.down @ self.times)
        more_time, more_down = visits @ more_time, visits @ more_down

        # An entry of `visits` is a ratio of sums of products of `returns` entries of its input.
        roundings = self._roundings + len(self.times) + returns * (returns + 4)
        rounding = 8 * (returns + 1) * roundings * EPSILON
        low = float((down / (time + more_time)).min()) * (1 - rounding)
        high = float(((down + more_down) / (time + more_down)).max()) * (1 + rounding)
        gap = float(((down + more_down) / time).max()) * (1 + rounding) - low

        starts, cost = visits.mean(axis=0), np.array([0, low, 1])
        own, whole = starts @ pending @ cost, starts @ (pending + leaked) @ cost
        pending_share = float(own / whole) if whole else 1.0
        low = low if low > NEGLIGIBLE**0.5 else 0.0  # Its parts may have underflowed.
        if not (generator.down.any() or generator.leaks.any()):  # Every state is known to be up.
            high = 0.0
        return Bounds(low, min(high, 1.0), gap, pending_share, rounding, starts)

    def _drain(self, block: slice) -> None:
        """Follow what is pending in a block until nearly all of it has left."""
        pending = self._pending[block]
        if not (goal := DRAINED * pending.sum()):
            return
        outflow = self.generator.inflow[:, block]
        within, leaving = outflow[block], self.generator.leaving[block, None]
        spent = np.zeros_like(pending)
        for _ in range(MAX_ROUNDS):
            stay = pending / leaving
            spent += stay
            pending = within @ stay
            self._roundings += self._roundings_a_round
            if pending.sum() <= goal:
                break
        self.times[block] += spent
        self._pending += outflow @ spent
        self._pending[block] = pending
        self._roundings += self._roundings_a_round


def _visits(onward: Array, lost: Array) -> Array:
    """(I - onward)^-1, where each row of `onward` falls short of 1 by `lost`; as in GTH.

    `fundamental_matrix` gives the same, but by LAPACK, for which no count of roundings holds.
    """
    size = len(lost)
    table = np.hstack([onward, lost[:, None], np.eye(size)])
    for k in range(size):
        table[k, k] = 0.0
        table[k] /= table[k, : size + 1].sum()
        table += np.outer(table[:, k], table[k])
        table[:, k] = 0.0
    return table[:, size + 1 :]
