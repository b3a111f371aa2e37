"""Rows whose cells are parted by commas, semicolons, tabs, bars or spaces."""

import csv
import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from scenarios.traces.cells import NUMBER, SYMBOLS, TIMES, Row, cleaned, is_number, kind_of
from scenarios.traces.reading import Reading, TraceError

#: Lines of text, each with its number.
Lines = Iterable[tuple[int, str]]

NO_DELIMITER = "\x1f"
#: How many lines are looked at to find the delimiter.
_SAMPLE = 200
_MILLISECONDS = re.compile(r"(?<=\d:\d\d:\d\d),(\d{3})(?=,|$)")
_SPACED_UNIT = re.compile(rf"(?<=\d) ({'|'.join(SYMBOLS)})(?!\S)")


class Delimited(NamedTuple):
    delimiter: str
    #: Whether the comma in 09:30:00,125 sets off milliseconds, though commas part the cells.
    comma_milliseconds: bool = False

    def rows(self, lines: Lines) -> Iterator[Row]:
        taken: list[tuple[int, str]] = []  # The lines of the row that is being read.
        end = (0, "")

        def feed() -> Iterator[str]:
            for line in lines:
                taken.append(line)
                text = _MILLISECONDS.sub(r".\1", line[1]) if self.comma_milliseconds else line[1]
                yield with_units_attached(text) if self.delimiter == " " else text
            taken.append(end)
            yield ""

        padded = self.delimiter != "\t"
        try:
            for cells in csv.reader(feed(), delimiter=self.delimiter, skipinitialspace=padded):
                first = taken[0][0]
                if taken[-1] == end and any(text.strip() for _, text in taken[1:]):
                    problem = f"line {first} opens a quote that is never closed. Correct it."
                    raise TraceError(problem)
                taken.clear()
                if first:
                    yield Row(first, cells)
        except csv.Error as error:
            problem = f"line {taken[0][0]} is not valid CSV ({error}). Check its quotes."
            raise TraceError(problem) from None

    def split(self, line: str) -> list[str]:
        return next(self.rows([(1, line)])).cleaned().cells


def with_units_attached(line: str) -> str:
    """With single spaces, and `5 ms` as one cell. An empty one keeps the later columns in place."""
    return _SPACED_UNIT.sub(r'\1 ""', " ".join(line.split()))


def find_layout(lines: list[str], reading: Reading) -> Delimited:
    layout = Delimited(_delimiter(lines, reading))
    stamps = [_MILLISECONDS.search(line) for line in lines[1:]]
    if layout.delimiter != "," or not stamps or not all(stamps):
        return layout
    padded = any(stamp and stamp[1].startswith("0") for stamp in stamps)
    unheaded = len(layout.split(lines[0])) < len(layout.split(lines[1]))
    return Delimited(",", unheaded or (padded and bool(_MILLISECONDS.search(lines[0]))))


def _delimiter(lines: list[str], reading: Reading) -> str:
    lines = [line for line in lines if line.strip(' \t,;|"')]
    data = [line for line in lines[-_SAMPLE:] if re.search(r"\d", line)]
    unquoted = [re.sub(r'"[^"]*"', "", line) for line in data]
    for delimiter in "\t;|":
        if 2 * sum(delimiter in line for line in unquoted) > len(data):
            return delimiter
    if all(line.rstrip().endswith(",") for line in data[len(data) // 2 :]):
        return ","
    whole = sum(kind_of(cleaned(line)) in TIMES for line in data)
    if 2 * whole > len(data):
        numbers = [line.split() for line in lines[:_SAMPLE] if is_number(line.strip())]
        if len(numbers) > 2 and _are_numbered(numbers):
            return " "  # 1 200, 2 350, 3 410 are numbered rows, and not thousands.
        return "," if _commas_part_columns(lines, reading) else NO_DELIMITER
    return "," if any("," in line for line in unquoted[len(data) // 2 :]) else " "


def _commas_part_columns(lines: list[str], reading: Reading) -> bool:
    """Each line may be one value. Is a line such as 1,5 two whole numbers instead?"""
    data = [(i, line.strip()) for i, line in enumerate(lines) if kind_of(cleaned(line)) in TIMES]
    pairs = [line.split(",") for _, line in data]
    if reading.decimal == "comma" or any(len(pair) == 1 or '"' in pair[0] for pair in pairs):
        return False
    start, first = data[0]
    if start and len(Delimited(",").split(lines[start - 1])) > 1:
        return True  # The header has several cells.
    if not NUMBER["comma"].fullmatch(first) and not start:
        return is_number(first)
    if reading.decimal == "point":
        return True
    padded = any(re.match(r"0\d", pair[1]) for pair in pairs)
    if padded or (start and not _are_numbered(pairs)):
        return False
    problem = f'has lines such as "{first[:40]}", which may be one number or two columns.'
    raise TraceError(problem, "decimal", "comma", "point")


def _are_numbered(rows: list[list[str]]) -> bool:
    """Whether each row has more than one cell, and their first cells count from 0 or from 1."""
    firsts = [cells[0] for cells in rows if len(cells) > 1]
    return firsts in ([str(i + start) for i in range(len(rows))] for start in (0, 1))
