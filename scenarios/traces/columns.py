"""The columns of times in a sample of rows, and where the data begin under titles and headings."""

import re
from collections import Counter
from itertools import pairwise
from typing import NamedTuple

from scenarios.traces.cells import CLOCK, COMPACT_CLOCK, COMPACT_DAY, TIMES, Kind, Row, kind_of
from scenarios.traces.headings import LENGTHS, Meaning, meaning_of

#: Fewer values than this may well show a pattern by accident, or because someone typed them so.
MIN_SAMPLE = 20
#: How many rows are looked at to tell the kind of a column.
_SAMPLE = 200
#: A value that is mistyped, as opposed to a heading.
_MISTYPED = re.compile(r"[-+.,<>~]?\d\S*( \S{1,3})?|\S+ \d+[.,]\d+|-?inf(inity)?|#\S+", re.I)


class Column(NamedTuple):
    #: Counted from 0. A day and a time of day have one position each.
    positions: tuple[int, ...]
    #: What stands above it: last of all, usually, its heading.
    headings: list[str]
    kind: Kind
    #: Its first values.
    sample: list[str]

    @property
    def number(self) -> str:
        """As a user counts it, from 1."""
        return str(self.positions[-1] + 1)

    @property
    def name(self) -> str:
        return self.headings[-1] if self.headings else self.number

    @property
    def meaning(self) -> Meaning | None:
        return meaning_of(self.name)


def kinds_of(rows: list[Row]) -> dict[int, Kind]:
    """The columns that hold times, by position, each with the kind that most of its cells are."""
    found = {}
    sample = [row for row in rows if any(kind_of(text) in TIMES for text in row.cells)]
    for position in range(max((len(row.cells) for row in sample), default=0)):
        texts = [text for row in sample if (text := row.at(position))]
        counts = Counter(map(kind_of, texts[:: len(texts) // _SAMPLE + 1]))
        kind = max(TIMES, key=counts.__getitem__)
        if counts[kind] > counts["text"] and (
            counts[kind] + counts["missing"] > 1 or len(sample) < 3
        ):
            found[position] = kind
    return found


def first_of_data(rows: list[Row], kinds: dict[int, Kind]) -> int:
    def holds_time(row: Row) -> bool:
        return any(kind_of(row.at(position)) == kind for position, kind in kinds.items())

    def lacks_times(row: Row) -> bool:
        return all(kind_of(row.at(position)) == "missing" for position in kinds)

    first = next(i for i, row in enumerate(rows) if holds_time(row))
    for i, row in enumerate(rows[first : first + 3], start=first):
        names = {text for text in row.cells if kind_of(text) == "text"}
        if len(names) == len(row.cells) > max(max(kinds), 1) and i + 1 < len(rows):
            return i + 1  # A header, under a title that has a number or a date in it.
    if first and any(_MISTYPED.fullmatch(rows[first - 1].at(position)) for position in kinds):
        first -= 1
    while first and lacks_times(rows[first - 1]):
        first -= 1
    return first


def column_of(position: int, kind: Kind, headings: list[str], data: list[Row]) -> Column:
    """Numbers such as 20240131093000 and 093000 are dates and clock times."""
    sample = [text for row in data if kind_of(text := row.at(position)) != "missing"]
    column = Column((position,), headings, kind, sample)
    if kind == "number" and column.meaning in ("moments", "time", None):
        if all(re.fullmatch(f"{COMPACT_DAY}({COMPACT_CLOCK})?", text) for text in sample):
            return column._replace(kind="date")
        by_the_hour = len({text[:4] for text in sample}) > 2 and len(set(sample)) >= MIN_SAMPLE
        if by_the_hour and all(re.fullmatch(COMPACT_CLOCK, text) for text in sample):
            return column._replace(kind="clock")
    return column


def with_days_joined(
    columns: list[Column], data: list[Row], timestamps: bool | None
) -> list[Column]:
    """Times of day become dates, by the nearest column of days to their left or else right."""
    days = [c for c in columns if c.kind == "date" and not any(":" in text for text in c.sample)]
    joined, used = [], []
    for column in columns:
        if days and column.kind == "clock" and timestamps is not False:
            day = [days[0], *(each for each in days if each.positions < column.positions)][-1]
            if timestamps or _is_time_of_day(column, day, data):
                positions = day.positions + column.positions
                column = Column(positions, day.headings + column.headings, "date", column.sample)
                used.append(day)
        joined.append(column)
    return [column for column in joined if column not in used]


def _is_time_of_day(clock: Column, day: Column, data: list[Row]) -> bool:
    if clock.meaning in LENGTHS:
        return False
    (position,), (day_position,) = clock.positions, day.positions
    named = clock.meaning == "moments" or clock.name.casefold() == "time"
    if named or position == day_position + 1:
        return True
    times = [(row.at(day_position), CLOCK.fullmatch(row.at(position))) for row in data]
    if any(time and time[6] for _, time in times):  # AM or PM
        return True
    steps = Counter(
        (int(a[1]), a[0][-5:]) < (int(b[1]), b[0][-5:])
        for (one, a), (other, b) in pairwise(times)
        if a and b and one == other and a[0] != b[0]
    )
    return steps.total() >= 5 and min(steps[True], steps[False]) <= steps.total() / 10
