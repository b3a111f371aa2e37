"""The iteration that every decomposition shares: stations in turn, until the traffic converges."""

from collections.abc import Callable, Collection, Iterator, Mapping
from graphlib import TopologicalSorter
from itertools import zip_longest

import numpy as np

from analytic.markov.dense import Array
from scenarios.errors import ConvergenceError
from scenarios.graphs import strong_components

TOLERANCE = 1e-9
#: How many earlier sweeps the acceleration draws on.
MEMORY = 8

#: By station, what describes its departures: a row for each quantity, none of them negative.
Traffic = dict[str, Array]
Update = Callable[[str, Traffic], Array]
Feeders = Mapping[str, Collection[str]]


def iterate(feeders: Feeders, traffic: Traffic, update: Update, max_sweeps: int) -> list[float]:
    """Bring `traffic` to a fixed point of `update`, in place. Returns each sweep's largest change.

    A station outside every loop is updated once, after all that feed it, and so counts as no
    change. Each loop converges before anything downstream of it is touched.
    """
    histories = [[0.0]]
    for group in components(feeders):
        if is_loop(group, feeders):
            histories.append(_iterate_loop(group, traffic, update, max_sweeps))
        else:
            traffic[group[0]] = update(group[0], traffic)
    return [max(changes) for changes in zip_longest(*histories, fillvalue=0.0)]


def components(feeders: Feeders) -> Iterator[tuple[str, ...]]:
    """The strongly connected components, upstream first, each roughly in the order of flow."""
    members = {first: (first, *reversed(rest)) for first, *rest in strong_components(feeders)}
    leader = {name: first for first, group in members.items() for name in group}
    needs = {
        first: [leader[f] for name in group for f in feeders[name] if leader[f] != first]
        for first, group in members.items()
    }
    return (members[first] for first in TopologicalSorter(needs).static_order())


def is_loop(group: tuple[str, ...], feeders: Feeders) -> bool:
    return len(group) > 1 or group[0] in feeders[group[0]]


def _iterate_loop(
    group: tuple[str, ...], traffic: Traffic, update: Update, max_sweeps: int
) -> list[float]:
    """Gauss-Seidel sweeps, with Anderson's (1965) acceleration between them."""

    def packed() -> Array:
        return np.concatenate([traffic[name].ravel() for name in group])

    def sizes() -> Array:
        """For each number, the largest in its row: a rare phase has no digits of its own."""
        rows = [row for name in group for row in traffic[name]]
        return np.repeat([row.max() for row in rows], [len(row) for row in rows])

    history: list[float] = []
    starts: list[Array] = []
    ends: list[Array] = []
    while len(history) < max_sweeps:
        start, size = packed(), sizes()
        for name in group:
            traffic[name] = update(name, traffic)
        end, size = packed(), np.maximum(np.maximum(size, sizes()), 1e-100)
        history.append(float(np.max(np.abs(end - start) / size)))
        if history[-1] <= TOLERANCE:
            return history
        if not np.isfinite(history[-1]):
            break
        if len(history) > 1 and history[-1] > 2 * history[-2]:  # Restart the acceleration.
            starts, ends = [], []
        starts, ends = [*starts[-MEMORY:], start], [*ends[-MEMORY:], end]
        guess = _extrapolated(np.array(starts), np.array(ends), size)
        bounds = np.cumsum([traffic[name].size for name in group])
        for name, part in zip(group, np.split(guess, bounds[:-1]), strict=True):
            traffic[name] = part.reshape(traffic[name].shape)
    raise ConvergenceError(
        f"The traffic on the loop through {group[0]} did not converge: it still changed by "
        f"{history[-1]:.1e} in sweep {len(history)}. Raise the option max_sweeps, try another "
        "method, or simulate."
    )


def _extrapolated(starts: Array, ends: Array, size: Array) -> Array:
    """The mix of the sweeps' results whose changes cancel best, shortened if it is far off."""
    changes = (ends - starts) / size
    weights = np.linalg.lstsq(np.diff(changes, axis=0).T, changes[-1], rcond=1e-10)[0]
    step = -weights @ np.diff(ends, axis=0)
    share = 0.5 / max(float(np.max(np.abs(step) / size)), 0.5)
    return np.asarray(np.maximum(ends[-1] + share * step, 0.0))
