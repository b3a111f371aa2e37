"""Traces that a model uses: read once, and lined up row by row for a replay."""

from functools import lru_cache
from pathlib import Path

import numpy as np

from scenarios.files import tell
from scenarios.traces.reading import Reading, TraceError
from scenarios.traces.trace import Trace, read_trace

Times = tuple[float, ...]


def remembered_trace(path: Path, reading: Reading) -> Trace:
    """The trace, read again only if the file has changed: a sweep builds its model many times."""
    try:
        status = path.stat()
    except (OSError, ValueError):
        return _trace(path, reading)  # It names the cause.
    return _trace(path.absolute(), reading, status.st_mtime_ns, status.st_ctime_ns, status.st_size)


@lru_cache(maxsize=8)
def _trace(path: Path, reading: Reading, *version: int) -> Trace:
    trace = read_trace(path, reading)
    tell(path, *trace.notes)
    return trace


@lru_cache(maxsize=4)
def aligned(path: Path, arrivals: Trace, *others: Trace) -> list[Times]:
    """For each row that is complete, in order of arrival: the gap before it, and its other times.

    The other rows are left out, and those that remain keep their moments. Timestamps give no gap
    before the first row. It gets the mean gap, so that the log repeats at its own rate.
    """
    gaps = np.array(arrivals.times, object)  # Sharing the floats saves memory.
    if arrivals.from_timestamps:
        skipped = arrivals.skipped - np.arange(len(arrivals.skipped))
        gaps = np.insert(gaps, [0, *skipped], gaps.mean())
    complete = np.flatnonzero(np.all([np.isin(arrivals.rows, t.rows) for t in others], axis=0))
    if len(complete) < (2 if arrivals.from_timestamps else 1):
        raise TraceError("has too few rows with both an arrival and its times. Fill them in.")
    gaps = np.add.reduceat(gaps[: complete[-1] + 1], np.append(0, complete[:-1] + 1))
    if arrivals.from_timestamps:
        gaps[0] = gaps[1:].mean()

    rows = arrivals.rows[complete]
    columns = [np.array(t.times, object)[np.searchsorted(t.rows, rows)] for t in others]
    if not all(times.any() for times in (gaps, *columns)):
        raise TraceError("has no time above zero in the rows that are complete. Fill in the rest.")
    names = " and ".join(dict.fromkeys(trace.heading for trace in others))
    notes = [f"Each arrival in column {arrivals.heading} keeps its own row of column {names}."]
    if incomplete := arrivals.row_count - len(rows):
        notes.append(f"Rows that lack one of them are left out of the replay: {incomplete:,}.")
    tell(path, *notes)
    return [tuple(times) for times in (gaps, *columns)]
