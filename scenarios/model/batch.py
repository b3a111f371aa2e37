"""How many jobs an event brings or removes."""

import math
from collections.abc import Iterator
from typing import Annotated, Any

from pydantic import BeforeValidator

from scenarios.errors import Fault
from scenarios.model.part import Part, rule
from scenarios.model.values import (
    SUM_TOLERANCE,
    PerPhase,
    Probability,
    highest,
    in_phase,
    number,
    shares,
    whole,
)

Ratio = Annotated[float, number(lambda q: 0 <= q < 1, "at least 0 and less than 1")]


class Batch(Part):
    """The distribution of the size of a batch. Exactly one of its keys is given.

    Args:
        size: A fixed size.
        geometric: The q of P(s) = (1-q) q^(s-1), or a list with one for each phase.
        pmf: The probabilities of the sizes 1, 2, and so on.

    Raises:
        ScenarioError: A key or a value is wrong. `faults` lists them all.
    """

    size: Annotated[int, whole(1, 10**6)] | None = None
    geometric: PerPhase[Ratio] | None = None
    pmf: tuple[Probability, ...] | None = None

    @property
    def single(self) -> bool:
        """Whether every batch is one job."""
        if self.geometric is not None:
            return highest(self.geometric) == 0
        return list(self.sizes) == [1]

    @property
    def fixed(self) -> bool:
        """Whether the size is given outright, so that nothing is drawn."""
        return self.geometric is None and len(self.sizes) == 1

    @property
    def sizes(self) -> dict[int, float]:
        """The probability of each size that can occur, for a batch that is not geometric."""
        if self.pmf is None:
            return {self.size or 1: 1.0}
        return {size: p for size, p in enumerate(shares(self.pmf)[:-1], start=1) if p}

    def mean(self, phase: int = 0) -> float:
        """The mean size in this `phase` of the environment, counted from 0."""
        if self.geometric is not None:
            return 1 / (1 - in_phase(self.geometric, phase))
        return sum(size * p for size, p in self.sizes.items())

    @rule
    def _is_one_distribution(self) -> Iterator[Fault]:
        given = [key for key, value in self if value is not None]
        if len(given) > 1:
            yield Fault(f"has both {given[0]} and {given[1]}. Keep one.")
        elif not given and not self._key_faults:
            yield Fault("is empty. Write a size, { geometric = q } or { pmf = [p1, p2, ...] }.")
        if self.pmf is not None and abs((total := math.fsum(self.pmf)) - 1) > SUM_TOLERANCE:
            yield Fault(f"sums to {total:.12g}. Make it sum to 1.", ("pmf",))


def _batch_table(written: Any) -> Any:
    return written if isinstance(written, dict) else {"size": written}


Batches = Annotated[Batch, BeforeValidator(_batch_table, json_schema_input_type=int | Batch)]
