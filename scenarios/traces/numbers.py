"""A column of numbers or of clock times. The whole column decides what its marks mean."""

import re
from collections.abc import Iterator
from decimal import Decimal
from typing import Any

import numpy as np
from numpy.typing import NDArray

from scenarios.traces.cells import (
    CLOCK,
    COMPACT_CLOCK,
    NUMBER,
    SYMBOL,
    SYMBOLS,
    Cells,
    clock_nanoseconds,
)
from scenarios.traces.reading import NANOSECONDS, DecimalMark, TraceError, Unit

_TO_PLAIN = {"point": str.maketrans("", "", ", '"), "comma": str.maketrans(",", ".", ". '")}
_MAX_DECIMALS = 120


def plain_numbers(
    cells: Cells, mark: DecimalMark | None, delimiter: str
) -> tuple[list[str], Unit | None]:
    """The numbers as Python spells them, and their unit if they name one: seconds if several."""
    units = [SYMBOLS[found[1]] if (found := SYMBOL.search(text)) else None for text in cells.texts]
    named = set(units)
    if None in named and len(named) > 1:
        first = next(index for index, unit in enumerate(units) if unit)
        raise TraceError(
            f"{cells.quote(first)}, but {cells.quote(units.index(None))}. "
            "Give all the values a unit, or none."
        )
    if units[0]:
        cells = cells._replace(texts=[SYMBOL.sub("", text) for text in cells.texts])
    mark = mark or _decimal_mark(cells, delimiter)
    plain = []
    for index, text in enumerate(cells.texts):
        if not NUMBER[mark].fullmatch(text):
            raise cells.refusal(index, f"a number with a decimal {mark}")
        respelt = text.translate(_TO_PLAIN[mark])
        plain.append(text if respelt == text else respelt)  # Sharing the text saves memory.
    if len(named) == 1:
        return plain, units[0]
    seconds = {unit: Decimal(count).scaleb(-9) for unit, count in NANOSECONDS.items()}
    pairs = zip(plain, units, strict=True)
    return [str(Decimal(text) * seconds[unit]) for text, unit in pairs if unit], "seconds"


def fixed_point(plain: list[str]) -> tuple[NDArray[Any], int]:
    """Whole numbers, and what to divide them by. Their differences are exact, unlike floats'."""
    decimals = max(-int(Decimal(text).as_tuple().exponent) for text in plain)
    decimals = min(max(decimals, 0), _MAX_DECIMALS)
    origin = Decimal(plain[0])

    def scaled() -> Iterator[int]:
        return (int((Decimal(text) - origin).scaleb(decimals)) for text in plain)

    try:
        values = np.fromiter(scaled(), np.int64)
        if max(-int(values.min()), int(values.max())) < 2**52:
            return values, 10**decimals
    except OverflowError:
        pass
    return np.fromiter(scaled(), object), 10**decimals


def clock_times(cells: Cells) -> NDArray[np.int64]:
    """In nanoseconds."""

    def each() -> Iterator[int]:
        for index, text in enumerate(cells.texts):
            if not (clock := CLOCK.fullmatch(with_colons(text))):
                raise cells.refusal(index, "a time such as 0:01:30")
            yield clock_nanoseconds(clock)

    return np.fromiter(each(), np.int64)


def with_colons(text: str) -> str:
    """093000 as 09:30:00."""
    return f"{text[:2]}:{text[2:4]}:{text[4:]}" if re.fullmatch(COMPACT_CLOCK, text) else text


def _decimal_mark(cells: Cells, delimiter: str) -> DecimalMark:
    doubtful, commas = None, False
    for index, text in enumerate(cells.texts):
        if "." in text or "," in text:
            fits = [mark for mark, pattern in NUMBER.items() if pattern.fullmatch(text)]
            if len(fits) == 1:
                return fits[0]
            if fits:
                doubtful, commas = index if doubtful is None else doubtful, commas or "," in text
    # Three digits follow every mark. Points are decimal unless something suggests thousands.
    hundreds = any(len(text) == 3 and text.isdigit() for text in cells.texts)
    if doubtful is not None and (delimiter == ";" or hundreds or commas):
        problem = "in which the mark may be decimal or may set off thousands."
        raise TraceError(f"{cells.quote(doubtful)}, {problem}", "decimal", "point", "comma")
    return "point"
