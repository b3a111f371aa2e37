"""Where the engines tally the inputs that they generate."""

from collections.abc import Hashable, Iterable
from enum import IntEnum

import numpy as np

from sim.replication import Array

#: The tally of whatever no check reads.
UNREAD = 0


class Moment(IntEnum):
    """The columns of a tally. For a state of a chain, they are its visits and the time in it."""

    COUNT = 0
    SUM = 1
    SQUARES = 2


class TallyLayout(dict[Hashable, range]):
    """A block of tallies for each key: one for a time or a batch, and one a state for a chain."""

    def __init__(self, sizes: Iterable[tuple[Hashable, int]]) -> None:
        self.size = UNREAD + 1
        for key, size in sizes:
            self[key] = range(self.size, self.size + size)
            self.size += size

    def first(self, *key: Hashable) -> int:
        return self.at(key, 0)

    def at(self, key: Hashable, index: int) -> int:
        return self[key][index] if self.get(key) else UNREAD

    def empty(self) -> Array:
        return np.zeros((self.size, len(Moment)))
