"""What a cell of text may hold: a number, a clock time, a date, or a mark for a missing value."""

import re
import unicodedata
from collections.abc import Sequence
from typing import Literal, NamedTuple

from scenarios.traces.reading import NANOSECONDS, DecimalMark, TraceError, Unit

Kind = Literal["missing", "number", "clock", "date", "text"]
TIMES: tuple[Kind, ...] = ("number", "clock", "date")

MISSING = frozenset(
    {"", "-", "--", "—", ".", "?", "\\n", "na", "n/a", "n.a.", "#n/a", "<na>", "nan", "-nan", "nat"}
    | {"null", "(null)", "none", "nil", "missing", "undefined", "unknown"}
)
SYMBOLS: dict[str, Unit] = {
    "ns": "nanoseconds",
    **dict.fromkeys(["us", "μs", "µs", "usec"], "microseconds"),
    **dict.fromkeys(["ms", "msec", "millis"], "milliseconds"),
    **dict.fromkeys(["s", "sec", "secs"], "seconds"),
    **dict.fromkeys(["min", "mins"], "minutes"),
    **dict.fromkeys(["h", "hr", "hrs"], "hours"),
    **{name: unit for unit in NANOSECONDS for name in (unit, unit[:-1])},
}
#: Hours ahead of UTC. Only differences matter, so a name that two countries share does no harm
#: unless it is mixed with others.
ZONES = {
    **{"UTC": 0, "UT": 0, "GMT": 0, "WET": 0, "WEST": 1, "BST": 1, "CET": 1, "CEST": 2},
    **{"EET": 2, "EEST": 3, "MSK": 3, "IST": 5.5, "SGT": 8, "HKT": 8, "JST": 9, "KST": 9},
    **{"AWST": 8, "ACST": 9.5, "ACDT": 10.5, "AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13},
    **{"EST": -5, "EDT": -4, "CST": -6, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7},
}

# These patterns only recognise a date. What it means is left to dateutil.
MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
WEEKDAY = r"(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? +"
COMPACT_DAY = r"(?:19|20)\d\d(?:0[1-9]|1[0-2])(?:0[1-9]|[12]\d|3[01])"
COMPACT_CLOCK = r"(?:[01]\d|2[0-3])[0-5]\d[0-5]\d"
_NTH = r"\d\d?(?:st|nd|rd|th)?"
_DAY = (
    rf"(?:\d{{4}}[-./] ?\d\d?[-./] ?\d\d?|\d\d?[-./] ?\d\d?[-./] ?(?:\d\d){{1,2}}|{COMPACT_DAY}"
    rf"|(?:{_NTH}|\d{{4}})[-./ ]*{MONTH}[-./, ]*\d{{1,4}}|{MONTH}[-./ ]+{_NTH}[-./, ]+\d{{2,4}})"
)
_HALF = r"(?: ?[ap]\.?m\b\.?)?"
_NAME = rf"(?:{'|'.join(ZONES)}|z)\b"
_OFFSET = rf"(?:utc|gmt)?[-+]\d\d(?::?\d\d)?(?: {_NAME}| \([a-z ]+\)|\[\w+/\w+\])?"
_ZONE = rf"(?: ?(?:{_OFFSET}|{_NAME}))?"


def _stamp_with(fraction: str) -> str:
    clock = rf"\d\d?:\d\d(?::\d\d)?(?:{fraction})?{_HALF}"
    return (
        rf"(?:{WEEKDAY})?(?:{_DAY}(?:(?<=\d{{4}}):| at |[-t,_ ]+){clock}{_ZONE}"
        rf"|(?:{MONTH} +{_NTH}|{_NTH} {MONTH}),? +{clock}{_ZONE}(?: (?:19|20)\d\d(?![\w.:-]))?"
        rf"|{_DAY}[- ]\d\d?\.\d\d\.\d\d(?:\.\d+)?(?!\.)"
        rf"|{COMPACT_DAY}[-t_ ]{COMPACT_CLOCK}(?:\.\d+)?{_ZONE})"
    )


DATE = re.compile(_stamp_with(r"[.,:]\d+") + rf"|(?:{WEEKDAY})?{_DAY}", re.I)
#: A date with its time inside a line, where a comma is more likely to part two columns.
STAMP = re.compile(r"(?<![\w.])" + _stamp_with(r"\.\d+|[,:](?:\d{3})+(?!\.?\d)") + r"(?!\d)", re.I)
CLOCK = re.compile(
    r"(\d{1,6}):(\d\d)(?::(\d\d))?(?:[.,](\d+)|:(\d{1,3}))?(?: ?([ap])\.?m\b\.?)?", re.I
)
SYMBOL = re.compile(rf"(?<=\d) ?({'|'.join(SYMBOLS)})$")


def _number_with(point: str, group: str) -> re.Pattern[str]:
    whole = rf"(?:[1-9]\d{{0,2}}(?:[{group} ']\d\d)*(?:[{group} ']\d{{3}})+|\d+)"
    return re.compile(rf"[-+]?(?:{whole}(?:[{point}]\d*)?|[{point}]\d+)(?:[eE][-+]?\d{{1,3}})?")


NUMBER: dict[DecimalMark, re.Pattern[str]] = {
    "point": _number_with(".", ","),
    "comma": _number_with(",", "."),
}
_TYPOGRAPHY = str.maketrans("−–’", "--'", "\u200b\u200e\u200f\ufeff")


class Row(NamedTuple):
    line: int
    cells: list[str]

    def at(self, position: int) -> str:
        return self.cells[position] if position < len(self.cells) else ""

    def cleaned(self) -> "Row":
        cells = [cleaned(text) for text in self.cells]
        while cells and not cells[-1]:
            cells.pop()
        return Row(self.line, cells)


class Cells(NamedTuple):
    """The cells of one column that are not missing."""

    texts: list[str]
    lines: Sequence[int]

    def quote(self, index: int) -> str:
        return f'line {self.lines[index]} has "{self.texts[index][:40]}"'

    def refusal(self, index: int, wanted: str) -> TraceError:
        problem = f"{self.quote(index)}, which is not {wanted}."
        return TraceError(f"{problem} Correct it, or delete the row.")


def cleaned(text: str) -> str:
    """Without padding, brackets, typography, and the marks with which a spreadsheet guards text."""
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).translate(_TYPOGRAPHY)
    text = text.strip(" \t=\"'")
    if text.startswith("[") and text.endswith("]"):
        text = text[1:-1]
    return " ".join(text.split())


def is_number(text: str) -> bool:
    """Whether it is one with either decimal mark."""
    return bool(NUMBER["point"].fullmatch(text) or NUMBER["comma"].fullmatch(text))


def kind_of(text: str) -> Kind:
    if text.casefold() in MISSING:
        return "missing"
    if is_number(SYMBOL.sub("", text)):
        return "number"
    return "clock" if CLOCK.fullmatch(text) else "date" if DATE.fullmatch(text) else "text"


def clock_nanoseconds(clock: re.Match[str]) -> int:
    """As in a spreadsheet, 1:30 is hours and minutes, but 1:30.5 is minutes and seconds."""
    first, second, third, fraction, milliseconds, half = clock.groups()
    hours, minutes, seconds = int(first), int(second), int(third or 0)
    if fraction and not third:
        hours, minutes, seconds = 0, hours, minutes
    if half:
        hours = hours % 12 + (12 if half in "pP" else 0)
    part = int(fraction[:9].ljust(9, "0")) if fraction else int(milliseconds or 0) * 10**6
    return (3600 * hours + 60 * minutes + seconds) * 10**9 + part
