"""Compares the output that a page shows with what the example printed.

`...` stands for whatever is left out. Spacing, the lengths of rules and elapsed times are ignored,
and numbers may differ by as much as another machine's rounding would explain.
"""

import math
import re
from decimal import Decimal
from difflib import SequenceMatcher
from itertools import groupby

ELLIPSIS = "..."
RELATIVE_TOLERANCE = 1e-4
#: Residuals and other numbers below this are rounding errors, whose digits mean nothing.
ROUNDING_ERROR = 1e-11

_NUMBER = re.compile(r"[-+]?\d+(?:,\d{3}(?!\d))*(?:\.\d+)?(?:e[-+]?\d+)?")
_DURATION = re.compile(rf"{_NUMBER.pattern}\s+(?:[µm]?s|min|seconds?|minutes?)\b")
_TOKEN = re.compile(rf"[-+]?\.\.\.|{_NUMBER.pattern}|\w+|\S")


def matches(shown: str, printed: str) -> bool:
    actual = _tokens(printed)
    ends = {0}
    for token in _tokens(shown):
        if token.endswith(ELLIPSIS) and ends:
            ends = set(range(min(ends), len(actual) + 1))
        else:
            ends = {at + 1 for at in ends if at < len(actual) and _same(token, actual[at])}
    return len(actual) in ends


def abridged_like(shown: str, printed: str) -> str:
    """What was printed, less the lines that correspond to a `...` in what the page showed."""
    rest, kept = printed.splitlines(), []
    runs = [list(run) for _, run in groupby(shown.splitlines(), _is_ellipsis)]
    if not any(_is_ellipsis(run[0]) for run in runs):
        return printed
    for number, run in enumerate(runs):
        if _is_ellipsis(run[0]):
            kept.append(ELLIPSIS)
            continue
        start = _most_like(run[0], rest) if number else 0
        end = len(rest) if run is runs[-1] else start + _most_like(run[-1], rest[start:]) + 1
        kept, rest = kept + rest[start:end], rest[end:]
    return "".join(f"{line}\n" for line in kept)


def _is_ellipsis(line: str) -> bool:
    return line.strip() == ELLIPSIS


def _most_like(line: str, lines: list[str]) -> int:
    """By its first word and then its others, as a simulation's numbers may all have changed."""

    def ratio(one: str, other: str) -> float:
        return SequenceMatcher(None, one.split(), other.split()).ratio()

    words = _NUMBER.sub("", line)
    likeness = [
        (
            line.split()[:1] == each.split()[:1],
            ratio(words, _NUMBER.sub("", each)),
            ratio(line, each),
        )
        for each in lines
    ]
    return likeness.index(max(likeness)) if lines else 0


def _tokens(text: str) -> list[str]:
    return _TOKEN.findall(_DURATION.sub("TIME", re.sub(r"─+|-{3,}", "─", text)))


def _same(shown: str, printed: str) -> bool:
    if not (_NUMBER.fullmatch(shown) and _NUMBER.fullmatch(printed)):
        return shown == printed
    one, other = (Decimal(number.replace(",", "")) for number in (shown, printed))
    last_digit = 10.0 ** int(one.as_tuple().exponent) if "." in shown else 0.0
    slack = max(1.5 * last_digit, ROUNDING_ERROR)
    return math.isclose(one, other, rel_tol=RELATIVE_TOLERANCE, abs_tol=slack)
