"""The rows of logs: lines of free text that each have a date, and JSON records.

A line that is no entry, such as one of a stack trace, gives a row without cells.
"""

import json
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import Any

from scenarios.traces.cells import STAMP, Row, cleaned, kind_of
from scenarios.traces.delimited import Lines, with_units_attached

_WORD = re.compile(r'(?:"(?:[^"\\]|\\.)*"|\S)+')
_PAIR = re.compile(r"([A-Za-z_][\w.-]*)=(.*?)[,;]?")
_MAX_FIELDS = 200
_DECODER = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str, strict=False)


class TextLog:
    """Its columns are the words of a line, and then the values of any `key=value` among them.

    A line's first date is one cell. Empty ones follow it, so that later words keep their numbers.
    """

    def __init__(self, sample: list[str]) -> None:
        stamps = [stamp for line in sample if (stamp := STAMP.search(line))]
        self.date_position = Counter(len(_before(stamp)) for stamp in stamps).most_common(1)[0][0]
        rows = [self._words(stamp) for stamp in stamps]
        self._width = min(max(map(len, rows)), _MAX_FIELDS)
        self._keys = list(dict.fromkeys(key for row in rows for key in _pairs(row)))[:_MAX_FIELDS]

        self.has_words = any(kind_of(cleaned(word)) == "text" for word in rows[0])
        self.headings = [""] * self._width + self._keys
        titles = [] if re.search(r"\d", sample[0]) else sample[0].split()
        positions = [
            position for position, word in enumerate(rows[0][: self._width]) if word.strip('"')
        ]
        if len(titles) in (1, len(positions)):
            for position, title in zip(positions, titles, strict=False):
                self.headings[position] = title
        elif key := re.search(r'([\w.-]+)="?$', stamps[0].string[: stamps[0].start()]):
            self.headings[self.date_position] = key[1]

    @staticmethod
    def fits(sample: list[str]) -> bool:
        """Whether most dates stand in running text, and not in the cells of a table."""
        if not re.search(r"\d", sample[0]):
            as_wide = len(sample[0].split()) == len(sample[-1].split())
            if as_wide or any(mark in sample[0] and mark in sample[-1] for mark in ",;|\t"):
                return False  # It has the header of a table.
        entries = others = 0
        for line in sample:
            if (stamp := STAMP.search(line)) and _is_in_text(stamp):
                entries += 1
            elif stamp or re.search(r"^\d|[,;|\t ][\d.]+$", line):
                others += 1
        return entries > max(others, 1)

    def rows(self, lines: Lines, dates_only: bool = False) -> Iterator[Row]:
        padding = [""] * self.date_position
        for number, line in lines:
            if not (stamp := STAMP.search(line)):
                yield Row(number, [])
            elif dates_only:
                yield Row(number, [*padding, stamp[0]])
            else:
                words = self._words(stamp)
                pairs = _pairs(words) if self._keys else {}
                words = (words + [""] * self._width)[: self._width]
                yield Row(number, words + [pairs.get(key, "") for key in self._keys])

    def _words(self, stamp: re.Match[str]) -> list[str]:
        before = (_before(stamp) + [""] * self.date_position)[: self.date_position]
        after = re.sub(r"^\S+", "", stamp.string[stamp.end() :])
        padding = [""] * (len(stamp[0].split()) - 1)
        return [*before, stamp[0], *padding, *_WORD.findall(with_units_attached(after))]


class JsonLog:
    """One object a line. Its columns are the keys, with dots for those of inner objects."""

    def __init__(self, sample: list[str]) -> None:
        keys = dict.fromkeys(key for line in sample for key in _record(line))
        self.headings = list(keys)[:_MAX_FIELDS]

    @staticmethod
    def fits(sample: list[str]) -> bool:
        return 2 * sum(bool(_record(line)) for line in sample) > len(sample)

    def rows(self, lines: Lines) -> Iterator[Row]:
        for number, line in lines:
            record = _record(line)
            yield Row(number, [record.get(key, "") for key in self.headings] if record else [])


def records_of_array(text: str) -> list[tuple[int, str]]:
    """The objects of a JSON array, each as one line, with the number of the line that it began."""
    records, line, done = [], 1, 0
    start = text.find("{")
    while start >= 0:
        _, end = _DECODER.raw_decode(text, start)
        line += text.count("\n", done, start)
        records.append((line, text[start:end]))
        done, start = start, text.find("{", end)
    return records


def _before(stamp: re.Match[str]) -> list[str]:
    """The words before the date, without any bracket or key that is attached to it."""
    return _WORD.findall(f"{stamp.string[: stamp.start()]}x")[:-1]


def _is_in_text(stamp: re.Match[str]) -> bool:
    before, after = stamp.string[: stamp.start()], stamp.string[stamp.end() :]
    in_a_cell = re.search(r"[,;|\t]", before) and not re.search(r"[^,;|] \[$|^\[", before)
    ends_a_cell = re.match(r"[\]\"']? *[,;|\t]", after)
    return not (in_a_cell or ends_a_cell) and bool((before + after).strip(" =\"'"))


def _pairs(words: Iterable[str]) -> dict[str, str]:
    return {pair[1]: pair[2] for word in words if "=" in word and (pair := _PAIR.fullmatch(word))}


def _record(line: str) -> dict[str, str]:
    try:
        record = _DECODER.decode(line.rstrip(", "))
        return dict(_flattened(record)) if isinstance(record, dict) else {}
    except (ValueError, RecursionError):
        return {}


def _flattened(record: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    for key, value in record.items():
        if isinstance(value, dict):
            yield from _flattened(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value if isinstance(value, str) else json.dumps(value)
