"""A column of dates, read by dateutil.

It is too slow to parse a million of them. So each date's time of day is set aside, and dateutil
parses the few distinct midnights that remain, with their zones.
"""

import re
from array import array
from datetime import datetime, timedelta
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from scenarios.traces.cells import (
    CLOCK,
    COMPACT_CLOCK,
    COMPACT_DAY,
    DATE,
    MONTH,
    WEEKDAY,
    ZONES,
    Cells,
    clock_nanoseconds,
)
from scenarios.traces.reading import NANOSECONDS, DateOrder, TraceError

DAY = NANOSECONDS["days"]
#: Dates without a year are put in one of these.
COMMON_YEAR, LEAP_YEAR = 1903, 1904
#: Such dates have passed New Year when they jump by more days than this.
NEW_YEAR_JUMP = 300

_WANTED = "a date such as 2024-01-31 09:30:00"
_TIME_OF_DAY = re.compile(rf"(?<!\d)(?=\d\d?:){CLOCK.pattern}", re.I)
_COMPACT = re.compile(rf"^({COMPACT_DAY})[-t_ ]?(?={COMPACT_CLOCK})(\d\d)(\d\d)", re.I)
_DOTTED = re.compile(r"(?<=\d)[- ](\d\d?)\.(\d\d)\.(?=\d\d(?:\.\d+)?$)")
_IN_DIGITS = re.compile(r"(\d+)([-./]) ?(\d+)[-./] ?(\d+)")
#: Spellings that dateutil refuses or, as with the sign in GMT+01, reads in another way.
_RESPELLINGS = [
    (rf"^{WEEKDAY}", ""),
    (r"(?: at |[-t,_: ]+)00:00", " 00:00"),
    (r"00:00 ?(?:utc|gmt)?([-+]\d\d(?::?\d\d)?)(?: [a-z]+| \(.*\)|\[.*\])?", r"00:00 \1"),
    (rf"(?<![a-z])(?={MONTH})([a-z]{{3}})[a-z]*\.?", r"\1"),
    (r"(?<=\d[-./]) (?=\d)", ""),
]


class Dates(NamedTuple):
    nanoseconds: NDArray[np.int64]
    #: The number of each date's day, in its own zone.
    days: NDArray[np.int64]
    #: The time from the Monday midnight before to the zero of `nanoseconds`, on the local clock.
    since_monday: int


def read_dates(cells: Cells, order: DateOrder | None, notes: list[str]) -> Dates:
    midnights, which, times_of_day = _split(cells)
    texts, firsts = list(midnights), list(midnights.values())
    quotes = [cells.quote(index) for index in firsts]
    orders = [order] if order else _possible_orders(texts)

    readings, errors = {}, []
    for each in orders:
        try:
            readings[each] = _parsed(texts, quotes, each)
        except TraceError as error:
            errors.append(error)
    if not readings:
        raise errors[-1]
    _require_agreement(readings, quotes)
    parsed = next(iter(readings.values()))

    days = np.array([date.toordinal() - parsed[0].toordinal() for date in parsed])[which]
    if parsed[0].year in (COMMON_YEAR, LEAP_YEAR):
        days = _past_new_year(days, parsed, notes)
    ahead = np.array([(date.utcoffset() or timedelta()).total_seconds() for date in parsed])
    since_monday = parsed[0].weekday() * DAY + int(ahead[0]) * 10**9
    moments = days * DAY + times_of_day - ahead.astype(np.int64)[which] * 10**9
    return Dates(moments, days, since_monday)


def _split(cells: Cells) -> tuple[dict[str, int], NDArray[np.int64], NDArray[np.int64]]:
    """Each midnight with its first cell; and for each cell, its midnight and the time since."""
    firsts: dict[str, int] = {}
    starts, times_of_day = array("q"), array("q")
    for index, text in enumerate(cells.texts):
        if ":" not in text[:15]:
            text = _DOTTED.sub(r" \1:\2:", _COMPACT.sub(r"\1 \2:\3:", text))
        since = 0
        if clock := _TIME_OF_DAY.search(text):
            since = clock_nanoseconds(clock)
            text = f"{text[: clock.start()]}00:00{text[clock.end() :]}"
            if since > DAY + 10**9 or clock[2] > "59" or (clock[3] or "") > "60":
                raise cells.refusal(index, _WANTED)
        first = firsts.setdefault(text, index)
        if first == index and not DATE.fullmatch(text):
            raise cells.refusal(index, _WANTED)
        starts.append(first)
        times_of_day.append(since)
    return firsts, np.searchsorted(list(firsts.values()), starts), np.array(times_of_day)


def _possible_orders(texts: list[str]) -> list[DateOrder]:
    dates = [found for text in texts if (found := _IN_DIGITS.search(text)) and len(found[1]) < 4]
    if not dates:
        return ["day-first"]
    # No country writes the month first with points.
    orders: list[DateOrder] = ["day-first"] if dates[0][2] == "." else ["day-first", "month-first"]
    # In 24-01-30 and 24-01-31, what would be the year varies, and the first part less so.
    firsts, lasts = ({date[part] for date in dates} for part in (1, 4))
    if all(len(text) == 2 for text in firsts | lasts) and len(firsts) < len(lasts):
        orders.append("year-first")
    return orders


def _parsed(texts: list[str], quotes: list[str], order: DateOrder) -> list[datetime]:
    leap = any(re.search(r"feb\w* +29|29 feb", text, re.I) for text in texts)
    default = datetime(LEAP_YEAR if leap else COMMON_YEAR, 1, 1)
    dates: list[datetime] = []
    for text, quote in zip(texts, quotes, strict=True):
        try:
            dates.append(_midnight(text, order, default))
        except (ValueError, OverflowError):
            raise TraceError(f"{quote}, which is no date when read {order}. Correct it.") from None
        first, date = dates[0], dates[-1]
        if (date.tzinfo is None) != (first.tzinfo is None):
            raise TraceError(f"{quote}, but only some dates have a zone. Give all or none one.")
        if (date.year == default.year) != (first.year == default.year):
            raise TraceError(f"{quote}, but only some dates have a year. Give all or none one.")
        if abs(date.year - first.year) > 140:
            raise TraceError(f"{quote}, but {quotes[0]}, centuries away. Correct one of them.")
        if date.tzname() != first.tzname() and "IST" in (date.tzname(), first.tzname()):
            raise TraceError(f"{quote}, and IST names several zones. Write offsets, as in +0100.")
    return dates


def _midnight(text: str, order: DateOrder, default: datetime) -> datetime:
    from dateutil.parser import parse

    for pattern, replacement in _RESPELLINGS:
        text = re.sub(pattern, replacement, text, count=2, flags=re.I)
    digits = _IN_DIGITS.match(text)
    if re.match(r"\d{4}", text):
        order = "year-first"
    date: datetime = parse(
        text.upper(),
        default=default,
        dayfirst=order == "day-first",
        yearfirst=order == "year-first",
        tzinfos={name: int(3600 * hours) for name, hours in ZONES.items()},
    )
    # dateutil takes the order as a hint, and tries another if that gives no date.
    if digits:
        month, day = {"day-first": (3, 1), "month-first": (1, 3), "year-first": (3, 4)}[order]
        if (date.month, date.day) != (int(digits[month]), int(digits[day])):
            raise ValueError(text)
    date.utcoffset()  # It raises if the offset is impossible.
    return date


def _require_agreement(readings: dict[DateOrder, list[datetime]], quotes: list[str]) -> None:
    """The order does not matter if every one gives the same gaps."""
    for index, quote in enumerate(quotes):
        if len({dates[index] - dates[0] for dates in readings.values()}) > 1:
            problem = f"{quote}, in which the order of day, month and year is not clear."
            raise TraceError(problem, "date_order", *readings)


def _past_new_year(
    days: NDArray[np.int64], parsed: list[datetime], notes: list[str]
) -> NDArray[np.int64]:
    leap = parsed[0].year == LEAP_YEAR
    steps = np.diff(days, prepend=days[0])
    years = np.cumsum(np.where(abs(steps) > NEW_YEAR_JUMP, -np.sign(steps), 0))
    passes = ", and are taken to pass New Year" if years.any() else ""
    notes.append(f"The dates have no year{passes}.")
    if not leap and {2, 3} <= {date.month for date in parsed}:
        notes.append("February is taken to have 28 days.")
    return np.asarray(days + years * (366 if leap else 365))
