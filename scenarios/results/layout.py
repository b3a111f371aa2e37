"""A result as people read it: sentences and tables, before they are set for any one medium."""

from collections.abc import Iterable, Sequence
from functools import singledispatch
from typing import Any, NamedTuple

from scenarios.notes import Detail
from scenarios.results.formatting import number


class Grid(NamedTuple):
    """A table of text.

    Attributes:
        numeric: The positions of the columns that hold numbers.
        labels: How many leading columns say what a line is about. With any, a terminal that is
            too narrow gets several tables, each of which repeats them.
        attached: The columns that must then stay with the one before.
    """

    headings: Sequence[str]
    lines: Sequence[Sequence[str]]
    numeric: Sequence[int] = ()
    labels: int = 0
    attached: Sequence[int] = ()


class Title(str):
    """The model's title."""


class Verbatim(str):
    """Text that is to be pasted or copied, and so is never wrapped."""


class Hint(str):
    """What else to ask for. Only a terminal shows it."""


Part = str | Grid


class View(NamedTuple):
    """What was asked for: the `metrics` in place of the headline ones, and whether all the rest."""

    metrics: Sequence[str] = ()
    verbose: bool = False


@singledispatch
def layout(result: Any, view: View) -> Iterable[Part]:
    """Every row under its columns, unless `validation.tables` has a layout for this result."""
    records, columns = result.to_dict()["rows"], result.columns
    values = [[record.get(column) for column in columns] for record in records]
    numeric = [i for i in range(len(columns)) if any(type(line[i]) is float for line in values)]
    lines = [
        ["" if v is None else number(v) if isinstance(v, float) else str(v) for v in line]
        for line in values
    ]
    return [Grid(columns, lines, numeric), *result.notes]


def shown(parts: Iterable[Part], verbose: bool) -> list[Part]:
    """Details only if `verbose`, and otherwise the hints, which come last."""
    kept = (part for part in parts if not isinstance(part, Hint if verbose else Detail))
    return sorted(kept, key=lambda part: isinstance(part, Hint))


def grouped(lines: Iterable[Sequence[str]]) -> list[list[str]]:
    """The lines with a first cell that repeats the one above left blank."""
    kept, previous = [], None
    for first, *rest in lines:
        kept.append(["" if first == previous else first, *rest])
        previous = first
    return kept
