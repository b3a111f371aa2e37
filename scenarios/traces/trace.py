"""From a file to lengths of time, with notes that say which column was taken, and as what."""

import json
from dataclasses import dataclass, field
from fractions import Fraction
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from scenarios.files import DAMAGED, DAMAGED_ARCHIVE, NOT_TEXT, TOO_LARGE, TooLarge
from scenarios.traces.cells import Cells
from scenarios.traces.choice import chosen_column, may_be_identifiers
from scenarios.traces.columns import MIN_SAMPLE, Column
from scenarios.traces.dates import read_dates
from scenarios.traces.numbers import clock_times, fixed_point, plain_numbers
from scenarios.traces.reading import NANOSECONDS, Reading, TraceError, Unit
from scenarios.traces.table import Table
from scenarios.traces.timestamps import (
    are_timestamps,
    gaps_between,
    may_be_serial_dates,
    stops_overnight,
    unix_unit,
    unix_unit_of,
)

MAX_TIME = 1e100
#: The weekdays, from Monday, on which Unix times and a spreadsheet's serial dates begin.
THURSDAY, SATURDAY = 3, 5

Use = Literal["arrivals", "service"]
Indices = NDArray[np.int64]


def _no_indices() -> Indices:
    return np.zeros(0, np.int64)


class Calendar(NamedTuple):
    """In a trace's unit: the time from a Monday midnight to its first moment, and a day."""

    start: float
    day: float


@dataclass(frozen=True, eq=False)
class Trace:
    times: tuple[float, ...]
    heading: str
    #: Whether the times are the gaps between the file's values.
    from_timestamps: bool
    notes: tuple[str, ...]
    #: The row of each value, with timestamps in order of time; and how many rows the file has.
    rows: Indices = field(default_factory=_no_indices)
    row_count: int = 0
    #: Which of the gaps between those rows are not among the times.
    skipped: Indices = field(default_factory=_no_indices)
    #: None unless the moments are dates, and every gap between them is among the times.
    calendar: Calendar | None = None


class _Values(NamedTuple):
    """A column's values are `counts / divisor`. Moments are whole numbers, to keep gaps exact."""

    counts: NDArray[Any]
    #: In words, such as "lengths of time".
    description: str
    are_moments: bool
    #: None for plain numbers.
    unit: Unit | None = "seconds"
    divisor: int = 10**9
    days: Indices | None = None
    #: For dates: the days from some Monday midnight to the earliest.
    first_day: float | None = None


def read_trace(path: Path, reading: Reading, use: Use | None = None) -> Trace:
    """Numbers that only rise are ambiguous, unless a heading tells or the `use` is arrivals."""
    if path.suffix.lower() in (".xlsx", ".xls", ".ods", ".numbers"):
        raise TraceError("is a workbook. Save the sheet as CSV.")
    try:
        return _trace_of(Table(path, reading), reading, use)
    except FileNotFoundError:
        folder = path.absolute().parent
        raise TraceError(f"there is no such file in {folder}. Check the name.") from None
    except DAMAGED_ARCHIVE:
        raise TraceError(DAMAGED) from None
    except OSError as error:
        raise TraceError(f"cannot be read: {error.strerror}. Check the path.") from None
    except TooLarge:
        raise TraceError(f"{TOO_LARGE} Save it as a file with one row on each line.") from None
    except json.JSONDecodeError as error:
        raise TraceError(f"line {error.lineno} is not valid JSON. Correct it.") from None
    except UnicodeError:
        if reading.encoding is None:
            raise TraceError(NOT_TEXT, "encoding", "NAME") from None
        problem = f"is not text in an encoding named {reading.encoding}."
        raise TraceError(problem, "encoding", "utf-8", "utf-16", "cp1250") from None


def _trace_of(table: Table, reading: Reading, use: Use | None) -> Trace:
    column = chosen_column(table, reading, use != "service" and reading.timestamps is not False)
    cells, rows, row_count = table.extract(column)
    values, notes = _values_of(table, column, cells, reading, use), table.notes
    if reading.unit and not values.unit:
        raise TraceError("holds plain numbers, on which unit has no effect. Remove it.")
    if reading.overnight and values.days is None:
        raise TraceError("holds no dates, so overnight has no effect. Remove it.")

    counts, skipped = values.counts, _no_indices()
    if values.are_moments:
        counts, order = gaps_between(counts, cells, column.kind != "clock", notes)
        rows = rows[order]
        if values.days is not None:
            skipped = _nights(counts, values.days[order], column, reading, notes)
            counts = np.delete(counts, skipped)
        if len(counts) >= MIN_SAMPLE and counts.max() > 0.99 * counts.sum() and not len(skipped):
            after = cells.quote(order[counts.argmax()])
            notes.append(f"One gap is nearly all of the time: {after}, long before the next.")
    del cells  # Its memory serves for the times.
    if not counts.any():
        what = "gap" if values.are_moments else "time"
        raise TraceError(f"holds no {what} above zero. Give at least one.")

    unit, divisor = reading.unit or values.unit, Fraction(values.divisor)
    if unit and values.unit:
        divisor *= Fraction(NANOSECONDS[unit], NANOSECONDS[values.unit])
    if divisor.denominator > 1:
        counts = counts.astype(object) * divisor.denominator
    times = (counts / (divisor.numerator if counts.dtype == object else float(divisor))).tolist()
    notes = [_description(column, values, unit), *notes]
    calendar = None
    if unit and values.first_day is not None and not len(skipped):
        day = NANOSECONDS["days"] / NANOSECONDS[unit]
        calendar = Calendar(values.first_day % 7 * day, day)
    about = column.name, values.are_moments, tuple(notes)
    return Trace(tuple(times), *about, rows, row_count, skipped, calendar)


def _values_of(
    table: Table, column: Column, cells: Cells, reading: Reading, use: Use | None
) -> _Values:
    if column.kind == "date":
        if reading.timestamps is False:
            problem = f"{cells.quote(0)}, which is a date and no length."
            raise TraceError(problem, "timestamps", "true")
        dates = read_dates(cells, reading.date_order, table.notes)
        first = (dates.since_monday + int(dates.nanoseconds.min())) / NANOSECONDS["days"]
        return _Values(
            dates.nanoseconds, "timestamps (dates)", True, days=dates.days, first_day=first
        )

    def are_moments(values: NDArray[Any]) -> bool:
        if reading.timestamps is not None:
            return reading.timestamps
        if reading.column is None and table.width > 1 and may_be_identifiers(column):
            problem = (
                f"has only rising whole numbers in column {column.name}, which may number the "
                "rows. If they are times, say which kind."
            )
            raise TraceError(problem, "timestamps", "true", "false")
        return are_timestamps(column, values, use == "arrivals")

    if column.kind == "clock":
        nanoseconds = clock_times(cells)
        moments = are_moments(nanoseconds)
        return _Values(
            nanoseconds, "timestamps (times of day)" if moments else "lengths of time", moments
        )

    plain, unit = plain_numbers(cells, reading.decimal, table.delimiter)
    numbers = np.fromiter(map(float, plain), float)
    _require_within(-MAX_TIME, numbers, cells)
    if (unit and not reading.timestamps) or not are_moments(numbers):
        _require_within(0, numbers, cells)
        return _Values(numbers + 0.0, "lengths of time", False, unit, 1)
    return _moments(plain, numbers, unit, cells, reading)


def _moments(
    plain: list[str],
    numbers: NDArray[np.float64],
    unit: Unit | None,
    cells: Cells,
    reading: Reading,
) -> _Values:
    if unit is None and may_be_serial_dates(numbers):
        if not reading.unit:
            problem = "which may be a spreadsheet's date. Days leave the numbers as they are."
            raise TraceError(f"{cells.quote(0)}, {problem}", "unit", "seconds", "days")
        first = SATURDAY + numbers.min()
        milliseconds = np.rint(numbers * 86_400_000).astype(np.int64)
        return _Values(
            milliseconds, "timestamps (serial dates)", True, divisor=1000, first_day=first
        )
    counts, divisor = fixed_point(plain)
    if unit is None and (unix := unix_unit_of(numbers)):
        for index in int(numbers.argmin()), int(numbers.argmax()):
            if unix_unit(numbers[index]) != unix:
                raise cells.refusal(index, f"a Unix time in {unix}, as the others are")
        first = THURSDAY + numbers.min() * NANOSECONDS[unix] / NANOSECONDS["days"]
        return _Values(
            counts, f"timestamps (Unix times in {unix})", True, unix, divisor, first_day=first
        )
    return _Values(counts, "timestamps", True, unit, divisor)


def _require_within(low: float, numbers: NDArray[np.float64], cells: Cells) -> None:
    if len(outside := np.flatnonzero((numbers < low) | (numbers > MAX_TIME))):
        problem = "but a time lies between 0 and 1e100. Correct it."
        raise TraceError(f"{cells.quote(outside[0])}, {problem}")


def _nights(
    gaps: NDArray[Any], days: Indices, column: Column, reading: Reading, notes: list[str]
) -> Indices:
    """The gaps to leave out. A time of day that stands apart from its date is read day by day."""
    overnight = np.diff(days) != 0
    stops = reading.overnight is None and stops_overnight(gaps, overnight)
    apart = column.positions[-1] - column.positions[0] not in (0, 1)
    if reading.overnight == "skip" or (stops and apart):
        notes.append(
            f"Only gaps within each day are taken. Those overnight are left out: "
            f"{overnight.sum():,}. Set overnight to keep, to count them."
        )
        return np.flatnonzero(overnight)
    if stops:
        notes.append(
            "The record stops overnight, and those long gaps count. "
            "Set overnight to skip, for the gaps within each day."
        )
    return _no_indices()


def _description(column: Column, values: _Values, unit: Unit | None) -> str:
    taken = f"Column {column.name} is"
    if len(column.positions) > 1:
        numbers = " and ".join(str(position + 1) for position in column.positions)
        taken = f"Column {column.name}, with its date (columns {numbers}), is"
    gaps = ", and the gaps between them are taken" if values.are_moments else ""
    units = f" The times are in {unit}." if unit else ""
    return f"{taken} read as {values.description}{gaps}.{units}"
