"""A sweep as tables of text, for the terminal and the report."""

from collections.abc import Sequence
from itertools import groupby

from scenarios.results.formatting import percent, with_interval
from scenarios.results.table import RowKey
from validation.sweep.point import MODEL_STATUSES
from validation.sweep.result import Sweep, written


def wide_table(sweep: Sweep, keys: Sequence[RowKey]) -> list[list[str]]:
    """A line of headings, then one for each method at each point, with a column for each key."""
    with_errors = [key for key in keys if sweep.has_errors(key)]
    several = len({key.station for key in keys}) > 1 or len(sweep.model.station_names) > 1
    headings = [*sweep.varied, "method"]
    for key in keys:
        headings.append(f"{key.station}.{key.metric}" if several else key.metric)
        if key in with_errors:
            headings.append("error")

    lines = [[*headings, ""]]
    for _, group in groupby(sweep.rows, lambda row: (row.point, row.method)):
        rows = list(group)
        first, found = rows[0], {row.key: row for row in rows}
        line = [*map(written, first.point.values()), first.method]
        for key in keys:
            row = found.get(key) if first.status in ("ok", "not converged") else None
            line.append(with_interval(row) if row else "")
            if key in with_errors:
                compared = row and row.method != row.reference_method
                line.append(
                    percent(row.error) if row and compared and row.error is not None else ""
                )
        if first.status in MODEL_STATUSES:
            line[len(sweep.varied)] = f"({first.status})"
            line.append("")
        else:
            line.append((first.note or "") if first.status == "ok" else first.status)
        said = first.status != "ok" or any(line[len(sweep.varied) + 1 :])
        if said and line != lines[-1]:
            lines.append(line)
    return lines
