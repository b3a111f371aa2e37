"""Sets of multi-indices α, each of which names a product Φ_α = Πᵢ φᵢ,αᵢ of the sites' functions."""

from collections.abc import Iterable, Sequence
from functools import cached_property
from itertools import combinations, pairwise

import numpy as np

from analytic.markov.dense import Integers

MAX_FUNCTIONS = 256

#: Some sites, and for each of them a row with the number of its function in each product.
Block = tuple[tuple[int, ...], Integers]


class Indices:
    """A product's key is a sum of random integers, one for each factor that is not constant.

    So the key of what is left when some sites are struck out comes by subtraction.
    """

    def __init__(self, sites: int, blocks: Iterable[Block]) -> None:
        blocks = [block for block in blocks if block[1].shape[1]]
        ends = np.cumsum([0, *(functions.shape[1] for _, functions in blocks)]).tolist()
        #: Where the products of each set of sites start and stop.
        self.blocks = list(pairwise(ends))
        self._spans = dict(zip((members for members, _ in blocks), self.blocks, strict=True))
        #: αᵢ at [i, α].
        self.functions = np.zeros((sites, ends[-1]), dtype=np.uint8)
        self.keys = np.zeros(ends[-1], dtype=np.int64)
        self._codes = np.random.default_rng(0).integers(2**59, size=(sites, MAX_FUNCTIONS))
        self._codes[:, 0] = 0
        for (members, functions), (start, stop) in zip(blocks, self.blocks, strict=True):
            for site, numbers in zip(members, functions, strict=True):
                self.functions[site, start:stop] = numbers
                self.keys[start:stop] += self._codes[site, numbers]

    def __len__(self) -> int:
        return len(self.keys)

    def involving(self, sites: Sequence[int]) -> Integers:
        """The products that are not constant at all of these sites."""
        return np.flatnonzero(self.functions[list(sites)].any(axis=0))

    def within(self, sites: Sequence[int]) -> Integers:
        """The products that are constant at every other site."""
        subsets = (s for size in range(len(sites) + 1) for s in combinations(sorted(sites), size))
        if 2 ** len(sites) > len(self._spans):
            subsets = (members for members in self._spans if set(members) <= set(sites))
        return np.concatenate([np.arange(*self._spans.get(each, (0,))) for each in subsets])

    def part_keys(self, sites: Sequence[int], products: Integers) -> Integers:
        return np.asarray(sum(self._codes[i, self.functions[i, products]] for i in sites))

    def parts(self, sites: Sequence[int], products: Integers) -> tuple[Integers, Integers]:
        """The distinct factors of these products at these sites, and which each product has."""
        keys = self.part_keys(sites, products)
        _, first, which = np.unique(keys, return_index=True, return_inverse=True)
        return self.functions[:, products[first]][list(sites)].astype(np.int64), which

    def find(self, keys: Integers) -> Integers:
        """The products that have any of these keys."""
        places = np.searchsorted(self.keys, keys, sorter=self._sorted).clip(max=len(self) - 1)
        found = self._sorted[places]
        return np.asarray(found[self.keys[found] == keys])

    @cached_property
    def _sorted(self) -> Integers:
        return np.argsort(self.keys)

    @cached_property
    def orders(self) -> Integers:
        return np.asarray(np.count_nonzero(self.functions, axis=0))
