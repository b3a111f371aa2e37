"""A batch, as it moves one job at a time through vanishing states, which take no time."""

from collections.abc import Mapping
from typing import Literal, NamedTuple

Event = Literal[
    "", "arrival", "loss", "service", "feedback", "head", "tail", "tail-safe", "failure", "abandon"
]


class Remainder(NamedTuple):
    """What is left of a batch: so many jobs or, with a geometric `ratio`, at least one."""

    event: Event
    left: int = 0
    ratio: float = 0.0

    @property
    def mean_jobs(self) -> float:
        return self.left or 1 / (1 - self.ratio)

    def after_one(self) -> list[tuple["Remainder | None", float]]:
        """What one more job leaves, with its probability. None is the end of the batch."""
        if self.ratio:
            return [(self, self.ratio), (None, 1 - self.ratio)]
        return [(self._replace(left=self.left - 1) if self.left > 1 else None, 1.0)]


def whole_batches(
    event: Event, sizes: Mapping[int, float] | float
) -> list[tuple[Remainder, float]]:
    """Each batch that can begin, with its probability. `sizes` is a pmf or a geometric ratio."""
    if isinstance(sizes, Mapping):
        return [(Remainder(event, size), probability) for size, probability in sizes.items()]
    return [(Remainder(event, ratio=sizes) if sizes else Remainder(event, 1), 1.0)]
