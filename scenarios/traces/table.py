"""A file as a table. Its first rows show the layout; then one column is read from all of it."""

import re
import sys
from array import array
from collections.abc import Iterator
from itertools import islice, takewhile
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from scenarios.files import TextFile
from scenarios.traces.cells import MISSING, Cells, Kind, Row, cleaned, kind_of
from scenarios.traces.columns import Column, column_of, first_of_data, kinds_of, with_days_joined
from scenarios.traces.delimited import Delimited, find_layout
from scenarios.traces.headings import LENGTHS, meaning_of
from scenarios.traces.logs import JsonLog, TextLog, records_of_array
from scenarios.traces.reading import Reading, TraceError

#: How many lines and rows show the layout.
SAMPLE = 2000
MAX_ROWS, MAX_TOTALS = 20_000_000, 20
#: The first fields of the Standard Workload Format, and how many it has.
SWF_HEADINGS, SWF_FIELDS = ["job number", "submit time", "wait time", "run time"], 18

_COMMENT = r"\s*(#(?![A-Z/0]+[!?]|N/A|#)|//|%+(\s|$)|```|sep=.\s*$)"
_COLOUR = re.compile(r"\x1b\[[\d;]*m")
_TOTAL = re.compile(r"(grand |sub)?(totals?|sum|summe|gesamt|mean|average|count)\W*", re.I)
_NO_TIMES = "holds no column of numbers or dates. Give one time in each row."


class Extract(NamedTuple):
    cells: Cells
    #: The row of the data that each cell is in, from 0, and how many rows there are.
    rows: NDArray[np.int64]
    row_count: int


class Table:
    """`columns` are those that hold numbers, clock times or dates, and `width` counts them all."""

    def __init__(self, path: Path, reading: Reading) -> None:
        self._file = TextFile(path, reading.encoding)
        self.notes, self.delimiter = list(self._file.notes), ""
        self._missing, self._first_line, self._max_cells = MISSING, 0, sys.maxsize
        self._header: list[str] = []
        self._records: list[tuple[int, str]] | None = None

        head = [line.rstrip("\n") for _, line in islice(self._file, SAMPLE)]
        self._comment = re.compile(_COMMENT + (r"|\s*;" if _has_semicolon_comments(head) else ""))
        if re.match(r"\s*\[\s*\{", "".join(head[:5])):
            self._records = records_of_array(self._file.whole())
        sample = list(islice((line for _, line in self._lines() if line.strip()), SAMPLE))
        if not sample:
            raise TraceError(_NO_TIMES)

        self.layout: Delimited | TextLog | JsonLog
        if log := next((log for log in (JsonLog, TextLog) if log.fits(sample)), None):
            self.layout = log(sample)
            data = self._sample_rows()
            kinds, above = kinds_of(data), [Row(0, self.layout.headings)]
        else:
            self.layout = find_layout(sample, reading)
            self.delimiter = self.layout.delimiter
            kinds, above, data = self._parts_of_table()
            comments = takewhile(lambda line: self._comment.match(line) or not line.strip(), head)
            above = above or self._header_in([line for line in comments if line.strip()], data)
        if not kinds:
            raise TraceError(_NO_TIMES)
        self.width = max(len(row.cells) for row in data)
        columns = [
            column_of(
                position, kind, [r.at(position) for r in above if r.at(position).strip("-")], data
            )
            for position, kind in kinds.items()
        ]
        self.columns = with_days_joined(columns, data, reading.timestamps)

    def extract(self, column: Column) -> Extract:
        """Rows that lack a value are left out, with a note."""
        texts: list[str] = []
        lines, rows, absent = array("q"), array("q"), array("q")
        for row in self._data(column):
            parts = [cleaned(row.at(position)) for position in column.positions]
            if not self._missing.isdisjoint(map(str.casefold, parts)):
                absent.append(row.line)
                continue
            rows.append(len(texts) + len(absent))
            lines.append(row.line)
            texts.append(" ".join(parts))
            if len(texts) > MAX_ROWS:
                raise TraceError(f"has more than {MAX_ROWS:,} rows. Keep fewer.")
        if absent:
            self.notes.append(
                f"Rows with a missing value in column {column.name} are left out: "
                f"{len(absent):,}, first at line {absent[0]}."
            )
        if not texts:
            raise TraceError(f"has no value in column {column.name}. Choose another.")
        return Extract(Cells(texts, lines), np.array(rows), len(texts) + len(absent))

    def _lines(self) -> Iterator[tuple[int, str]]:
        for number, line in self._records or self._file:
            if "\x1b" in line or "\xa0" in line:
                line = _COLOUR.sub("", line).replace("\xa0", " ")
            if not self._comment.match(line):
                yield number, line.rstrip("\n")

    def _sample_rows(self) -> list[Row]:
        rows = (row.cleaned() for row in self.layout.rows(self._lines()))
        return list(islice((row for row in rows if row.cells), SAMPLE))

    def _parts_of_table(self) -> tuple[dict[int, Kind], list[Row], list[Row]]:
        """The kinds of its columns, the rows above the data, and the data."""
        rows = self._sample_rows()
        if rows and rows[0].cells == ["", "0"]:  # The header that pandas gives a nameless Series.
            self._first_line = rows.pop(0).line + 1
        while len(rows) > 1 and _is_total(rows[-1]):
            rows.pop()
        if not (kinds := kinds_of(rows)):
            raise TraceError(_NO_TIMES)
        start = first_of_data(rows, kinds)
        above, data = rows[:start], rows[start:]
        if above:
            self._header, self._first_line = above[-1].cells, above[-1].line + 1
            data = [row for row in data if row.cells != self._header]
        elif len(data) == 1 and len(kinds) > 2:  # The times run along one row.
            self._records = [(data[0].line, f'"{text}"') for text in data[0].cells]
            return {0: kinds[min(kinds)]}, [], self._sample_rows()
        if self.delimiter == ",":
            widths = (len(row.cells) for row in data[: len(data) // 2 + 1])
            self._max_cells = max(len(self._header), *widths)
            if 1 < len(self._header) <= max(kinds):
                self.notes.append(
                    f"The rows have more numbers than line {above[-1].line} has headings. Every "
                    "comma is taken to part two columns; if some are decimal commas, save the "
                    "file with semicolons."
                )
        return kinds, above, data

    def _header_in(self, comments: list[str], data: list[Row]) -> list[Row]:
        """The header of a trace that has only comments above it, if they give one."""
        first = data[0].cells
        if self.delimiter in (" ", "\t") and (comments or len(first) == SWF_FIELDS):
            self._missing = MISSING | {"-1", "-1.0", "-1.00"}  # As in the workload archives.
            if len(first) == SWF_FIELDS and all(kind_of(text) == "number" for text in first):
                return [Row(0, SWF_HEADINGS)]
        for comment in reversed(comments):
            text = re.sub(r"^\s*[#;%/]+ ?((fields|columns):?\s)?", "", comment, flags=re.I)
            names = Delimited(self.delimiter).split(text.replace('"', ""))
            if len(names) == len(first) and all(kind_of(name) != "number" for name in names):
                # Over numbered rows, "# service times" is a title.
                title = len(names) > 1 and first[0] in "01" and meaning_of(names[0]) in LENGTHS
                return [] if title else [Row(0, names)]
        return []

    def _data(self, column: Column) -> Iterator[Row]:
        if isinstance(self.layout, Delimited):
            yield from self._rows_of_table(column.positions[0])
            return
        lines = (line for line in self._lines() if line[1].strip())
        if isinstance(self.layout, TextLog):
            rows = self.layout.rows(
                lines, dates_only=column.positions == (self.layout.date_position,)
            )
        else:
            rows = self.layout.rows(lines)
        others = array("q")
        for row in rows:
            if row.cells:
                yield row
            else:
                others.append(row.line)
        if others:
            self.notes.append(
                f"Lines that are no entries of the log are left out: {len(others):,}, "
                f"first at line {others[0]}."
            )

    def _rows_of_table(self, position: int) -> Iterator[Row]:
        """An empty row is a missing value only in a file of one column."""
        last: list[Row] = []  # They wait here, as totals and empty rows may end the file.
        for row in self.layout.rows(self._lines()):
            if row.line < self._first_line:
                continue
            if not row.at(position)[:1].isdigit() or len(row.cells) > self._max_cells:
                row = row.cleaned()
            if len(row.cells) > self._max_cells:
                raise TraceError(f"line {row.line} has more cells than those above it. Correct it.")
            if (row.cells and row.cells != self._header) or (not row.cells and self.width == 1):
                last.append(row)
            if row.cells and len(last) > SAMPLE:
                yield from last[:-MAX_TOTALS]
                del last[:-MAX_TOTALS]
        while last and (not last[-1].cells or _is_total(last[-1].cleaned())):
            if (row := last.pop()).cells:
                self.notes.append(f"Line {row.line} is taken for a summary, and left out.")
        yield from last


def _is_total(row: Row) -> bool:
    return any(map(_TOTAL.fullmatch, row.cells))


def _has_semicolon_comments(head: list[str]) -> bool:
    """As opposed to rows that begin with an empty cell."""
    rest = [line for line in head if line.strip() and not line.lstrip().startswith(";")]
    return sum(bool(re.search(r"\d", line)) for line in rest) > 1 and ";" not in "".join(rest)
