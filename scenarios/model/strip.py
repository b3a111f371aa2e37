"""Any process on a strip of phases by levels, given by its rate matrices."""

from collections.abc import Iterator, Mapping
from typing import Annotated, Any, Literal, NamedTuple

from pydantic import BeforeValidator, Field

from scenarios.errors import Fault
from scenarios.model.environment import rate_matrix_faults
from scenarios.model.part import FrozenMap, Part, rule
from scenarios.model.scenario import Scenario
from scenarios.model.values import Capacity, Matrix, Member, OrJustOne, each_once, one_of, whole
from scenarios.names import standard_key

QUEUE = "queue"
MAX_LEVEL_OVERRIDE = 100_000


def _matrices(written: Any) -> Any:
    """One matrix stands for a list of one."""
    first_row = written[0] if isinstance(written, list) and written else None
    first_entry = first_row[0] if isinstance(first_row, list) and first_row else None
    return written if isinstance(first_entry, list) else [written]


Jumps = Annotated[tuple[Matrix, ...], BeforeValidator(_matrices), OrJustOne()]
LevelNumber = Annotated[int, whole(0, MAX_LEVEL_OVERRIDE)]


class Level(Part):
    """Matrices that replace the strip's own at one level."""

    lateral: Matrix | None = None
    up: Jumps | None = None
    down: Jumps | None = None


class Jump(NamedTuple):
    """The rates, from phase to phase, of changing level by `step`."""

    step: int
    rates: Matrix


class Strip(Scenario):
    """A two-dimensional Markov process. `up[0]` holds jumps of one level, `up[1]` of two, ...

    A jump that would leave the strip does not happen (Chakka 1995, section 2.7.1).

    Args:
        lateral: The matrix of rates between phases at one level.
        up: The matrix of rates of going up a level, or a list of matrices by length of jump.
        down: The same for going down.
        levels: By level, a table whose `lateral`, `up` or `down` replaces the strip's own there.
        capacity: The top level. By default there is none.
        title: Shown above tables and plots.
        parameters: Named numbers, which any value may use in arithmetic, such as "0.66 * K".

    Raises:
        ScenarioError: A key or a value is wrong. `faults` lists them all.
    """

    kind: Annotated[Literal["strip"], one_of(Literal["strip"])] = "strip"
    lateral: Matrix = Field(description="the rates between phases at one level")
    up: Jumps = Field(description="the rates of going up a level")
    down: Jumps = Field(description="the rates of going down a level")
    levels: Annotated[Mapping[LevelNumber, Member[Level]], each_once("level")] = Field(
        default_factory=FrozenMap
    )
    capacity: Capacity = None

    @property
    def phases(self) -> int:
        return len(self.lateral)

    @property
    def station_names(self) -> list[str]:
        return [QUEUE]

    @property
    def longest_up(self) -> int:
        return max(map(len, [self.up, *(level.up or () for level in self.levels.values())]))

    @property
    def longest_down(self) -> int:
        return max(map(len, [self.down, *(level.down or () for level in self.levels.values())]))

    @property
    def irregular_below(self) -> int:
        """The first level from which the same jumps are possible, the top of the strip aside."""
        return max([self.longest_down, *(level + 1 for level in self.levels)])

    def _arithmetic(self) -> Iterator[str]:
        yield from super()._arithmetic()
        for key, table in self._written.items():
            if standard_key(key) == "levels":
                yield from table or ()

    def constants(self, station: str, job_class: str | None = None) -> dict[str, float]:
        return {"p_full": 0.0} if self.capacity is None else {}

    def jumps(self, level: int) -> list[Jump]:
        """All that can happen at a level. The lateral jump comes first; ignore its diagonal."""
        own = self.levels.get(level)
        jumps = [
            Jump(0, (own and own.lateral) or self.lateral),
            *(Jump(s, rates) for s, rates in enumerate((own and own.up) or self.up, 1)),
            *(Jump(-s, rates) for s, rates in enumerate((own and own.down) or self.down, 1)),
        ]
        top = float("inf") if self.capacity is None else self.capacity
        return [jump for jump in jumps if 0 <= level + jump.step <= top]

    @rule
    def _matrices_fit(self) -> Iterator[Fault]:
        yield from self._matrix_faults(self)
        for number, level in self.levels.items():
            yield from (fault.under("levels", str(number)) for fault in self._matrix_faults(level))

    def _matrix_faults(self, part: "Strip | Level") -> Iterator[Fault]:
        if part.lateral is not None:
            faults = rate_matrix_faults(part.lateral, self.phases, with_diagonal=True)
            yield from (fault.under("lateral") for fault in faults)
        for key, matrices in ("up", part.up or ()), ("down", part.down or ()):
            for index, matrix in enumerate(matrices):
                path = (key, index) if len(matrices) > 1 else (key,)
                faults = rate_matrix_faults(matrix, self.phases, with_diagonal=False)
                yield from (fault.under(*path) for fault in faults)

    @rule
    def _levels_exist(self) -> Iterator[Fault]:
        for number, level in self.levels.items():
            path = ("levels", str(number))
            if self.capacity is not None and number > self.capacity:
                yield Fault(f"is above the capacity, {self.capacity}. Remove it.", path)
            if number == 0 and any(any(row) for rates in level.down or () for row in rates):
                problem = "has no effect, as no level is below 0. Move the rates to lateral."
                yield Fault(problem, (*path, "down"))
