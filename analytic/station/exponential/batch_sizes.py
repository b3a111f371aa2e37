"""A stream's batch sizes as a table by phase."""

import math
from collections.abc import Iterator, Mapping

import numpy as np

from analytic.markov.dense import Array
from analytic.station.exponential.queue import Flow
from scenarios.errors import LimitError

#: A geometric batch is followed until the probability of a larger one is below the rounding of 1.
NEGLIGIBLE = 1e-17
MAX_ENTRIES = 200_000_000


def largest_size(flow: Flow) -> int:
    if isinstance(flow.sizes, Mapping):
        return max(flow.sizes)
    ratio = float(flow.sizes.max())
    return math.ceil(math.log(NEGLIGIBLE) / math.log(ratio)) if ratio else 1


class Sizes:
    """P(size = s) is `probability[s]` and P(size > s) is `beyond[s]`, for s from 0 to `largest`."""

    def __init__(self, flow: Flow) -> None:
        self.largest = largest_size(flow)
        if self.largest * len(flow.rate) > MAX_ENTRIES:
            raise LimitError(
                f"Batches of up to {self.largest:,} jobs are too large to follow. "
                "Use smaller ones, or simulate."
            )
        self.probability, self.beyond = np.zeros((2, self.largest + 1, len(flow.rate)))
        if isinstance(flow.sizes, Mapping):
            for size, probability in flow.sizes.items():
                self.probability[size] = probability
            self.beyond[:-1] = self.probability[:0:-1].cumsum(axis=0)[::-1]
        else:
            self.beyond[:-1] = flow.sizes ** np.arange(self.largest)[:, None]
            self.probability[1:] = self.beyond[:-1] * (1 - flow.sizes)

    def up_to(self, limit: int) -> Iterator[tuple[int, Array]]:
        """Each size that can occur with its probability. `limit` stands for all from it up."""
        last = max(min(limit, self.largest), 1)
        for size in np.flatnonzero(self.probability[:last].any(axis=1)).tolist():
            yield size, self.probability[size]
        yield last, self.beyond[last - 1]
