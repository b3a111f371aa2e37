"""Whether numbers are moments, and the gaps between moments."""

import re
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from scenarios.traces.cells import Cells
from scenarios.traces.columns import MIN_SAMPLE, Column
from scenarios.traces.headings import LENGTHS
from scenarios.traces.reading import NANOSECONDS, TraceError, Unit

#: The Unix times of the years 1990 and 2050, and a spreadsheet's serial dates of 2000 and 2050.
UNIX_SECONDS = (631_152_000, 2_524_608_000)
SERIAL_DAYS = (36526, 54789)
#: The most by which the quartiles of Unix times differ, as a share of them: about three years.
MAX_UNIX_SPREAD = 0.06
#: A Poisson stream leaves a gap of this many means once in 160,000 times.
BREAK_IN_MEANS = 12

_UNIX_UNITS: tuple[Unit, ...] = ("seconds", "milliseconds", "microseconds", "nanoseconds")


class Gaps(NamedTuple):
    lengths: NDArray[Any]
    #: The indices of the moments, from the earliest on.
    order: NDArray[np.int64]


def unix_unit(value: float) -> Unit | None:
    """The unit in which this would be the Unix time of a likely date."""
    low, high = UNIX_SECONDS
    return next((u for u in _UNIX_UNITS if low <= value * NANOSECONDS[u] / 1e9 < high), None)


def unix_unit_of(values: NDArray[Any]) -> Unit | None:
    """That of the median, if the values cluster as Unix times do and lengths of time do not."""
    low, median, high = np.quantile(values, [0.25, 0.5, 0.75], method="nearest").tolist()
    return unix_unit(median) if high - low <= MAX_UNIX_SPREAD * median else None


def are_timestamps(column: Column, values: NDArray[Any], rising_are_timestamps: bool) -> bool:
    """Raises the question, where neither the heading nor the values tell."""
    unix = column.kind == "number" and unix_unit_of(values)
    # Lengths in such small units may well be as large as Unix times.
    fine_unit = re.search(r"[nuμ]s\b|nano|micro", column.name, re.I)
    if column.meaning in LENGTHS and (fine_unit or not unix):
        return False
    named = column.meaning == "moments"
    steps = np.diff(values)
    rises, falls = int((steps > 0).sum()), int((steps < 0).sum())
    in_order = rises + falls >= MIN_SAMPLE and min(rises, falls) <= max(rises, falls) / 5
    if unix and (column.meaning not in LENGTHS or (rises and not falls)):
        return True
    if rises and not falls and (named or rising_are_timestamps):
        return True
    if named and falls > 1 and not rises:
        return True  # The newest come first.
    if unix:
        problem = f"has the heading {column.name}, but its values look like Unix times."
    elif named and falls and not in_order:
        problem = f"has the heading {column.name}, but its values are not in order of time."
    elif in_order:
        problem = (
            f"has values in column {column.name} that run in order, "
            "so they may be timestamps or else sorted times."
        )
    else:
        return False
    raise TraceError(problem, "timestamps", "true", "false")


def may_be_serial_dates(values: NDArray[Any]) -> bool:
    """A spreadsheet counts the days since 1900."""
    low, high = SERIAL_DAYS
    return bool(low <= values.min() and values.max() < high and (values % 1).any())


def gaps_between(moments: NDArray[Any], cells: Cells, sortable: bool, notes: list[str]) -> Gaps:
    """Times of day are not `sortable`, since one that is earlier may be on the next day."""
    steps = np.diff(moments)
    rises, falls = np.flatnonzero(steps > 0), np.flatnonzero(steps < 0)
    order = np.arange(len(moments))
    newest_first = len(falls) > 4 * len(rises)
    if newest_first:
        order = order[::-1]
    if len(rises) and len(falls):
        if not sortable:
            early = cells.quote(falls[0] + 1)
            raise TraceError(f"{early}, earlier than the time before. Add dates, or sort the rows.")
        line = cells.lines[(rises if newest_first else falls)[0] + 1]
        notes.append(f"The timestamps are out of order, first at line {line}, and were sorted.")
        order = order[np.argsort(moments[order], kind="stable")]
    elif newest_first:
        notes.append("The newest row comes first, so the rows are taken from the last.")
    return Gaps(np.diff(moments[order]), order)


def stops_overnight(gaps: NDArray[Any], overnight: NDArray[np.bool_]) -> bool:
    """Whether the gaps from one day to the next are plainly breaks in the record."""
    by_day = gaps[~overnight]
    if not overnight.any() or len(by_day) < max(2 * overnight.sum(), 4) or not by_day.any():
        return False
    return bool(np.median(gaps[overnight]) > max(BREAK_IN_MEANS * by_day.mean(), by_day.max()))
