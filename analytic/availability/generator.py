"""The rates among the generated states, what leaks out of them, and where most of it goes."""

from typing import Any, NamedTuple

import numpy as np

from analytic.availability.chain import Flags, States
from analytic.availability.space import ABSENT, Space, keys_of
from analytic.markov.dense import Array


class PartialGenerator(NamedTuple):
    #: A sparse matrix of the rates between generated states, at [target, source].
    inflow: Any
    #: For each state: its total rate, to generated states or not, and whether it is down.
    leaving: Array
    down: Flags
    #: For each state: its own row of the time bounds, and the sum of rate times bound over its
    #: moves to states that have not been generated.
    time_bounds: Array
    leaks: Array
    #: The most moves that a state can have.
    moves: int


def partial_generator(space: Space, time_bounds: Array) -> PartialGenerator:
    from scipy import sparse

    size, pieces = len(space), []
    leaving, down = np.zeros(size), np.zeros(size, dtype=bool)
    own, leaks = np.zeros((size, 3)), np.zeros((3, size))
    columns = time_bounds.reshape(-1, 3).T.copy()
    for start, batch in space.chain.batches(space.states):
        levels, up = batch.level_and_up()
        here = slice(start, start + len(up))
        down[here], own[here] = ~up, time_bounds[levels, up.astype(int)]
        edges = []
        for move in batch.moves():
            leaving[here][move.sources] += move.rates
            targets = space.find(move.targets)
            inside = targets != ABSENT
            edges.append((move.rates[inside], targets[inside], move.sources[inside]))
            if not inside.all():
                levels, up = batch.level_and_up(move)
                classes, leaking = 2 * levels + up, np.where(inside, 0.0, move.rates)
                for leak, column in zip(leaks, columns, strict=True):
                    leak[here][move.sources] += leaking * column.take(classes)
        rates, *ends = map(np.concatenate, zip(*edges, strict=True))
        ends = [end.astype(np.int32) for end in ends]
        pieces.append(sparse.csc_array((rates, tuple(ends)), shape=(size, len(down[here]))))
    inflow = sparse.hstack(pieces, format="csc")
    return PartialGenerator(inflow, leaving, down, own, leaks.T, len(edges))


def likeliest(
    space: Space, times: Array, costs: Array, leaks: Array, share_left: float, max_new: int
) -> States:
    """Up to `max_new` new states: those that leave no more than this share of the leak's cost.

    The process spends `times` in the generated states, where it loses `leaks` per unit time.
    Flow into a new state costs `costs[level, up]`.
    """
    losses = times * leaks
    allowed = share_left * losses.sum()
    order = np.argsort(losses)
    sources = np.sort(order[losses[order].cumsum() > allowed / 2])

    found, scores, floor, pooled = [space.states[:, :0]], [np.zeros(0)], 0.0, 0
    for start, batch in space.chain.batches(space.states[:, sources]):
        for move in batch.moves():
            levels, up = batch.level_and_up(move)
            score = times[sources[start + move.sources]] * move.rates * costs.take(2 * levels + up)
            worthy = np.flatnonzero(score > floor)
            worthy = worthy[space.find(move.targets.take(worthy, axis=1)) == ABSENT]
            found.append(move.targets.take(worthy, axis=1))
            scores.append(score[worthy])
            if (pooled := pooled + len(worthy)) > 6 * max_new + 100_000:
                best, totals = _merged(found, scores, 2 * max_new)
                found, scores, pooled = [best], [totals], len(totals)
                floor = totals[-1] / 8 if pooled == 2 * max_new else floor
    best, totals = _merged(found, scores, max_new)
    return best[:, : 1 + totals.cumsum().searchsorted(losses.sum() - allowed)]


def _merged(found: list[States], scores: list[Array], max_new: int) -> tuple[States, Array]:
    """The distinct states with the highest total scores, highest first."""
    states = np.hstack(found)
    _, firsts, which = np.unique(keys_of(states), return_index=True, return_inverse=True)
    totals = np.bincount(which, np.concatenate(scores)).astype(float)
    best = np.argsort(-totals, kind="stable")[:max_new]
    return states[:, firsts[best]], totals[best]
