"""Which column holds the times. Where several may, the user is asked."""

import re
from itertools import pairwise

from scenarios.errors import suggestion
from scenarios.traces.cells import cleaned
from scenarios.traces.columns import MIN_SAMPLE, Column
from scenarios.traces.headings import LENGTHS
from scenarios.traces.logs import TextLog
from scenarios.traces.reading import Reading, TraceError
from scenarios.traces.table import Table
from scenarios.traces.timestamps import unix_unit

MAX_CHOICES = 8


def chosen_column(table: Table, reading: Reading, dates_preferred: bool) -> Column:
    """With `dates_preferred`, the date of a log's line wins over the numbers in its text."""
    columns = table.columns
    if reading.column is not None:
        found = _named(columns, reading.column)
    elif dates_preferred and _is_running_text(table):
        found = [next(column for column in columns if column.kind == "date")]
    else:
        found = _candidates(table, reading)
    if len(found) > 1:
        problem = f"has {len(found)} columns that may hold the times."
        if not all(column.headings for column in found):
            starts = (f'{c.number} begins "{c.sample[0]}"' for c in found[:MAX_CHOICES])
            problem = f"{problem} Column {', '.join(starts)}."
        raise TraceError(problem, "column", *_labels(found, columns))
    return found[0]


def may_be_identifiers(column: Column) -> bool:
    """Whether it has whole numbers that only rise, under a heading that does not speak of time."""
    numbers = _whole_numbers(column)
    rising = len(numbers) > 2 and all(a < b for a, b in pairwise(numbers))
    return rising and column.meaning is None and not unix_unit(numbers[0])


def _named(columns: list[Column], wanted: str) -> list[Column]:
    key = cleaned(wanted).casefold()
    found = [c for c in columns if key in (heading.casefold() for heading in c.headings)]
    found = found or [c for c in columns if key in (str(position + 1) for position in c.positions)]
    if not found:
        names = [column.name for column in columns]
        raise TraceError(f"has no column of times {wanted}. {suggestion(wanted, names)}")
    # A day's heading stands for the time beside it, if it serves several.
    return [c for c in found if c.positions[-1] == c.positions[0] + 1] or found


def _is_running_text(table: Table) -> bool:
    """Whether it is a log with one date, and words besides its numbers."""
    dates = [column for column in table.columns if column.kind == "date"]
    if not isinstance(table.layout, TextLog) or len(dates) != 1:
        return False
    return table.layout.has_words and not any(c.meaning == "service" for c in table.columns)


def _candidates(table: Table, reading: Reading) -> list[Column]:
    columns = table.columns
    alone = table.width == 1 and columns[0].meaning != "identifier"
    if alone and (reading.timestamps is not None or len(columns[0].sample) < MIN_SAMPLE):
        return columns
    found = [column for column in columns if not _numbers_the_rows(column)]
    if table.width > 1:
        found = [c for c in found if c.meaning != "other" or not _whole_numbers(c)]
        found = [column for column in found if not _is_a_constant_label(column)] or found
    if not found:
        problem = (
            "has no column that looks like times: its numbers seem to count or label the rows, "
            "and no dates are recognised. Write dates as 2024-01-31 09:30:00, or name the column."
        )
        raise TraceError(problem, "column", *_labels(columns, columns))
    return found


def _numbers_the_rows(column: Column) -> bool:
    numbers = _whole_numbers(column)
    if not numbers or column.meaning in LENGTHS:
        return False
    if column.meaning == "identifier":
        return True
    if len(numbers) > 2 and numbers in ([*range(k, k + len(numbers))] for k in (0, 1)):
        return column.meaning != "moments"
    if column.meaning is not None or len(numbers) < 5 or unix_unit(numbers[0]):
        return False
    # Rows may have been deleted or sorted since they were numbered.
    ordered = sorted(numbers)
    steps = [b - a for a, b in pairwise(ordered)]
    if numbers in (ordered, ordered[::-1]):
        return 0 not in steps and 2 * steps.count(1) > len(steps)
    return len(numbers) >= MIN_SAMPLE and set(steps) == {1}


def _is_a_constant_label(column: Column) -> bool:
    """Such as a version, or a field that is not in use."""
    constant = len(column.sample) >= MIN_SAMPLE and len(set(column.sample)) == 1
    return constant and column.meaning is None and column.sample[0] in ("0", "1", "-1")


def _whole_numbers(column: Column) -> list[int]:
    """None of them, unless all are."""
    texts = [re.sub(r"[.,]0+$", "", text) for text in column.sample]
    whole = column.kind == "number" and all(text.isdecimal() and len(text) < 20 for text in texts)
    return [int(text) for text in texts] if whole else []


def _labels(found: list[Column], columns: list[Column]) -> list[str]:
    names = [column.name for column in columns]
    return [
        column.name if names.count(column.name) == 1 else column.number
        for column in found[:MAX_CHOICES]
    ]
