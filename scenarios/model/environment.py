"""A Markov chain that modulates rates and batch sizes."""

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Annotated

from pydantic import Field

from scenarios.errors import Fault
from scenarios.graphs import closed_class
from scenarios.model.part import Part, rule
from scenarios.model.values import Matrix, whole


class Environment(Part):
    """A modulating chain. Everything that names one environment shares its phase.

    Args:
        generator: The rates between phases. The diagonal is zero, or minus the sum of its row.
        initial_phase: The phase at time 0, counted from 0. By default, the first that recurs.

    Raises:
        ScenarioError: A key or a value is wrong. `faults` lists them all.
    """

    generator: Matrix = Field(description="its rate matrix, such as [[-1, 1], [2, -2]]")
    initial_phase: Annotated[int, whole(0)] | None = None

    @property
    def phases(self) -> int:
        return len(self.generator)

    @property
    def rates(self) -> list[list[float]]:
        """The generator with a zero diagonal."""
        return off_diagonal(self.generator)

    @property
    def recurrent_phases(self) -> list[int]:
        """The phases of the one closed class: those that occur in the steady state."""
        return closed_class(self.rates) or []

    @property
    def start(self) -> int:
        """The phase at time 0, whether or not it was given."""
        return self.recurrent_phases[0] if self.initial_phase is None else self.initial_phase

    @rule
    def _starts_in_a_phase(self) -> Iterator[Fault]:
        if (self.initial_phase or 0) >= self.phases > 0:
            problem = f"is not a phase. Use 0 to {self.phases - 1}."
            yield Fault(problem, ("initial_phase",), self.initial_phase)

    @rule
    def _is_a_generator(self) -> Iterator[Fault]:
        faults = list(rate_matrix_faults(self.generator, self.phases, with_diagonal=True))
        if not faults and not self.recurrent_phases:
            problem = (
                "has more than one closed class, so the steady state would depend on the "
                "starting phase. Add rates that connect the phases."
            )
            faults = [Fault(problem)]
        yield from (fault.under("generator") for fault in faults)


def off_diagonal(matrix: Iterable[Iterable[float]]) -> list[list[float]]:
    """The matrix with a zero diagonal."""
    return [[0.0 if i == k else x for k, x in enumerate(row)] for i, row in enumerate(matrix)]


def rate_matrix_faults(
    matrix: Sequence[Sequence[float]], size: int, *, with_diagonal: bool
) -> Iterator[Fault]:
    """Faults of a square matrix of rates; `with_diagonal` allows minus the row sums there."""
    if not size or len(matrix) != size or any(len(row) != size for row in matrix):
        shape = f"{size} rows of {size} numbers" if size else "a row for each phase"
        yield Fault(f"must be square. Give it {shape}.")
        return
    for i, row in enumerate(matrix):
        others = math.fsum(rate for k, rate in enumerate(row) if k != i)
        for k, rate in enumerate(row):
            if i == k and with_diagonal:
                if rate and not math.isclose(-rate, others, rel_tol=1e-9):
                    problem = f"must be 0 or {0 - others:.12g}, minus the sum of its row."
                    yield Fault(problem, (i, k), rate)
            elif rate < 0:
                yield Fault("must be zero or more, as it is a rate.", (i, k), rate)
