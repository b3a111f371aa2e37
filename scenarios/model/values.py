"""The kinds of value in a scenario file, each with its check and its message."""

import math
from collections.abc import Callable, Collection, Mapping
from typing import Annotated, Any, Literal, TypeVar, get_args

from pydantic import AfterValidator, BeforeValidator, Discriminator, Tag, WrapValidator

from scenarios.errors import suggestion
from scenarios.model.part import CountError, FrozenMap, keep_faults
from scenarios.model.scope import current_scope
from scenarios.names import find

SUM_TOLERANCE = 1e-9
MAX_COUNT = 10**15
RATE_RANGE = (1e-100, 1e100)

T = TypeVar("T")


def _number(written: Any) -> float:
    return current_scope().number(written)


def _must_be(wanted: str, written: Any, value: float) -> str:
    comes_to = f"comes to {value:.12g}, but " if isinstance(written, str) else ""
    return f"{comes_to}must be {wanted}."


def number(accepts: Callable[[float], bool], wanted: str) -> BeforeValidator:
    """A check for numbers, written out or as arithmetic. `wanted` follows "must be"."""

    def check(written: Any) -> float:
        value = _number(written)
        if current_scope().checked and not accepts(value):
            raise ValueError(_must_be(wanted, written, value))
        return value

    return BeforeValidator(check)


def whole(least: int, most: int = MAX_COUNT) -> BeforeValidator:
    """A check for counts. A float within rounding of a whole number is one."""

    def check(written: Any) -> int:
        value = _number(written)
        count = round(value)
        fits = math.isclose(value, count, rel_tol=1e-14) and least <= count <= most
        if current_scope().checked and not fits:
            span = f"from {least} to {most:,}" if value > most else f"of {least} or more"
            raise CountError(_must_be(f"a whole number {span}", written, value))
        return count

    return BeforeValidator(check)


def holding(most: int, remedy: str) -> BeforeValidator:
    """A check that a table has from one to `most` members, made before any of them is built."""

    def check(written: Any) -> Any:
        if isinstance(written, dict) and not 0 < len(written) <= most:
            way_out = remedy if written else "Add one."
            raise ValueError(f"has {len(written):,}, but must have from 1 to {most:,}. {way_out}")
        return written

    return BeforeValidator(check)


def each_once(what: str) -> WrapValidator:
    """Freezes a table, and checks that no two of its keys turn out to mean the same."""

    def check(written: Any, validate: Callable[[Any], Any]) -> FrozenMap[Any, Any]:
        table = validate(written)
        if len(table) < len(written):
            raise ValueError(f"names one {what} twice. Keep one of the two.")
        return FrozenMap(table)

    return WrapValidator(check)


def one_of(choices: Any) -> BeforeValidator:
    """A check for the words of a Literal type, in any letter case."""
    words = get_args(choices)
    return BeforeValidator(lambda written: _known(written, words, "is not known"))


def _known(written: Any, names: Collection[str] | None, problem: str) -> str:
    if not isinstance(written, str):
        raise ValueError("must be a name, in quotes.")
    name = written if names is None else find(written, names)
    if name is None:
        raise ValueError(f"{problem}. {suggestion(written, names or ())}")
    return name


def _station(written: Any) -> str:
    return _known(written, current_scope().stations, "there is no such station")


def node_name(written: Any) -> str:
    return _known(written, current_scope().nodes, "there is no such station")


def _class(written: Any) -> str:
    classes = current_scope().classes
    if classes is not None and not classes:
        raise ValueError(f"there is no such class. Add a [classes.{written}] table.")
    return _known(written, classes, "there is no such class")


def _environment(written: Any) -> str:
    scope = current_scope()
    unknown = scope.stations is None or scope.environments is None
    names = None if unknown else [*(scope.environments or ()), *(scope.stations or ())]
    return _known(written, names, "there is no such environment or station")


def _in_range(rate: float) -> float:
    if current_scope().checked and rate and not RATE_RANGE[0] <= rate <= RATE_RANGE[1]:
        raise ValueError("must lie between 1e-100 and 1e100. Choose another unit of time.")
    return rate


def _summable(matrix: tuple[tuple[Any, ...], ...]) -> Any:
    if any(sum(abs(rate) for rate in row if isinstance(rate, float)) > 1e307 for row in matrix):
        raise ValueError("has rates that are too large to add up. Choose another unit of time.")
    return matrix


def shape_of(written: Any) -> str:
    return "<list>" if isinstance(written, list) else "<one>"


def _listed(written: Any) -> Any:
    return written if isinstance(written, list) else [written]


def _unbounded(written: Any) -> Any:
    return None if written == math.inf else written


class OrJustOne:
    """Tells the JSON Schema that one item may stand for a list."""

    def __get_pydantic_json_schema__(self, core_schema: Any, handler: Any) -> Any:
        as_list = handler(core_schema)
        return {"anyOf": [as_list["items"], as_list]}


Number = Annotated[float, BeforeValidator(_number)]
Rate = Annotated[
    float, number(lambda x: x >= 0, "zero or more, as it is a rate"), AfterValidator(_in_range)
]
Probability = Annotated[
    float,
    number(lambda x: -1e-15 <= x <= 1 + SUM_TOLERANCE, "between 0 and 1, as it is a probability"),
    AfterValidator(lambda x: min(max(x, 0.0), 1.0)),
]
Count = Annotated[int, whole(1)]
Capacity = Annotated[Count | None, BeforeValidator(_unbounded)]
StationName = Annotated[str, BeforeValidator(_station)]
NodeName = Annotated[str, BeforeValidator(node_name)]
ClassName = Annotated[str, BeforeValidator(_class)]
EnvironmentName = Annotated[str, BeforeValidator(_environment)]
Matrix = Annotated[tuple[tuple[Number, ...], ...], AfterValidator(_summable)]

KillRule = Literal["tail", "tail-safe", "head"]
Kills = Annotated[KillRule, one_of(KillRule)]

#: Each member keeps its own faults, so that one bad member does not hide the others'.
Member = Annotated[T, WrapValidator(keep_faults)]
Named = Annotated[Mapping[str, Member[T]], AfterValidator(FrozenMap)]
ByStation = Annotated[Mapping[StationName, T], each_once("station")]
ByClass = Annotated[Mapping[ClassName, T], each_once("class")]
OneOrMore = Annotated[tuple[Member[T], ...], BeforeValidator(_listed), OrJustOne()]
PerPhase = Annotated[
    Annotated[T, Tag("<one>")] | Annotated[tuple[T, ...], Tag("<list>")], Discriminator(shape_of)
]


def in_phase(value: float | tuple[float, ...] | None, phase: int) -> float:
    """A value that may be one a phase, in the given phase."""
    return value[phase] if isinstance(value, tuple) else value or 0.0


def highest(value: float | tuple[float, ...] | None) -> float:
    """The largest that a value which may be one a phase ever is."""
    return max(value, default=0.0) if isinstance(value, tuple) else value or 0.0


def shares(probabilities: Collection[float]) -> list[float]:
    """The probabilities, then what remains of 1. A sum within 1e-9 of 1 leaves nothing."""
    total = math.fsum(probabilities)
    if total >= 1 - SUM_TOLERANCE:
        return [*(p / total for p in probabilities), 0.0]
    return [*probabilities, 1 - total]
