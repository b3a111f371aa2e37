"""Orders of elimination that keep a chain's factors sparse.

The usual one is nested dissection (George 1973). All states at one distance from a landmark
separate the nearer from the farther ones, in the whole graph and in any part of it. So a few
searches give the separators at every scale. SuperLU's own orders are as good on some chains, and a
hundred times slower on others.
"""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse import csgraph

from analytic.markov.limits import Shape

LANDMARKS = 5
#: A graph this narrow is eliminated from one end to the other, and a part this small as it comes.
NARROW, SMALL = 48, 16
#: Each split adds a digit in base 3 to a 64-bit key.
MAX_SPLITS = 38
#: A state with more neighbours than this is a hub.
HUB_DEGREE = 50


def hubs_last(rates: Any) -> NDArray[np.intp]:
    """A narrow band (Cuthill and McKee 1969), and then the hubs.

    A hub, such as the state that a global failure leads to, is near every other state. That defeats
    dissection by distances, and SuperLU's own orders take quadratic time at it.
    """
    links = sparse.csr_array(rates + rates.T)
    is_hub = np.diff(links.indptr) > HUB_DEGREE
    rest = np.flatnonzero(~is_hub)
    band = csgraph.reverse_cuthill_mckee(links[rest][:, rest], symmetric_mode=True)
    return np.concatenate([rest[band], np.flatnonzero(is_hub)])


class Graph:
    """The transitions of an irreducible chain, without their directions."""

    def __init__(self, rates: Any) -> None:
        self._links, self._rates = sparse.csr_array(rates + rates.T), rates.nnz
        corner = csgraph.breadth_first_order(self._links, 0, return_predecessors=False)[-1]
        self._from_corner = self._distances(corner)

    @cached_property
    def shape(self) -> Shape:
        layers = np.bincount(self._from_corner)
        states, width = len(self._from_corner), int(layers.max())
        across = 1 + int(np.argmax(layers >= 0.9 * width))  # The layers widen for this long.
        return Shape(states, self._rates, width, len(layers), max(states / width / across, 1.0))

    def elimination_order(self) -> NDArray[np.intp]:
        if self.shape.width <= NARROW:
            return np.argsort(self._from_corner, kind="stable")
        distances = [self._from_corner]
        while len(distances) < LANDMARKS:
            distances.append(self._distances(np.min(distances, axis=0).argmax()))

        keys = np.zeros(len(self._from_corner), np.int64)
        active, parts = np.arange(len(keys)), np.zeros(len(keys), np.intp)
        for _ in range(MAX_SPLITS):
            if not len(active):
                break
            sides = _best_sides(parts, [each[active] for each in distances])
            keys *= 3
            keys[active] += np.where(sides == 0, 2, sides > 0)
            halves = 2 * parts + (sides > 0)
            sizes = np.bincount(halves, sides != 0)
            kept = (sides != 0) & (sizes > SMALL)[halves]
            active, parts = active[kept], (np.cumsum(sizes > SMALL) - 1)[halves[kept]]
        return np.lexsort((self._from_corner, keys))

    def _distances(self, landmark: Any) -> NDArray[np.intp]:
        return np.asarray(csgraph.dijkstra(self._links, indices=landmark, unweighted=True), np.intp)


def _best_sides(parts: NDArray[np.intp], distances: list[NDArray[np.intp]]) -> NDArray[Any]:
    """-1, 0 or 1 for each state: before, on or beyond the thinnest middle layer of its part."""
    sizes = np.bincount(parts)
    sides, least = np.zeros(len(parts), np.intp), np.full(len(sizes), np.inf)
    for distance in distances:
        middle = np.rint(np.bincount(parts, distance) / sizes).astype(np.intp)
        own = np.sign(distance - middle[parts])
        before, on, beyond = (
            np.bincount(3 * parts + own + 1, minlength=3 * len(sizes)).reshape(-1, 3).T
        )
        cost = on / (np.minimum(before, beyond) + 0.5)
        sides, least = np.where((cost < least)[parts], own, sides), np.minimum(cost, least)
    return sides
