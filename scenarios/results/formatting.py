"""Numbers and tables as people read them, to the digits that they support."""

import html
import math
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from scenarios.results.table import Row


def number(value: float | None, digits: int = 6) -> str:
    if value is None:
        return "undefined"
    return f"{value:.0f}" if 10**digits <= abs(value) < 1e12 else f"{value:.{digits}g}"


def with_interval(row: "Row") -> str:
    """The value to the digits that its interval supports, then the interval."""
    if row.value is None or row.low is None or row.high is None or row.low == row.high:
        return number(row.value)
    half = (row.high - row.low) / 2
    wide = half > 0.2 * abs(row.value)
    if wide or row.value in (row.low, row.high):
        digits = 2 if wide else 6
        return f"{number(row.value, digits + 1)} {_ends(row, digits)}"
    digits = min(math.floor(math.log10(abs(row.value))) - math.floor(math.log10(half)) + 2, 10)
    if max(row.high - row.value, row.value - row.low) > 1.5 * half:  # A ± would hide one end.
        return f"{number(row.value, digits)} {_ends(row, digits)}"
    decimals = 1 - math.floor(math.log10(half))
    if 0 <= decimals <= 7 and digits < 10:  # Zeros at the end are digits too.
        return f"{row.value:.{decimals}f} ±{half:.{decimals}f}"
    return f"{number(row.value, digits)} ±{number(half, 2)}"


def _ends(row: "Row", digits: int) -> str:
    return f"[{number(row.low, digits)}, {number(row.high, digits)}]"


def percent(share: float, signed: bool = True) -> str:
    sign = "+" if signed else ""
    if 1e-6 <= abs(share) < 5e-5:
        return f"{100 * share:{sign}.1g}%"
    if abs(share) < 1e-6:
        return f"{share:{sign}.0e}" if share else "0"
    if abs(share) >= 100:
        return f"x{share + 1:.2g}"
    return f"{share:{sign}.{2 if abs(share) < 0.1 else 1}%}"


def level(confidence: float) -> str:
    """A confidence level with all its digits, as 99.9% must not read as 100%."""
    return f"{confidence * 100:.10g}%"


def duration(seconds: float) -> str:
    return f"{seconds * 1e3:.3g} ms" if seconds < 0.9995 else f"{seconds:.1f} s"


def html_table(
    headings: Sequence[str],
    lines: Iterable[Sequence[Any]],
    title: str | None = None,
    notes: Iterable[str] = (),
    conclusion: str | None = None,
) -> str:
    """A table for a notebook, in which all text is escaped."""

    def tagged(tag: str, value: Any) -> str:
        text = "" if value is None else number(value) if isinstance(value, float) else str(value)
        return f"<{tag}>{html.escape(text)}</{tag}>"

    def line(tag: str, cells: Sequence[Any]) -> str:
        return f"<tr>{''.join(tagged(tag, cell) for cell in cells)}</tr>"

    return (  # The classes keep MathJax from reading a user's $ as mathematics.
        '<div class="tex2jax_ignore mathjax_ignore">'
        f"{tagged('p', conclusion) if conclusion else ''}<table>"
        f"{tagged('caption', title) if title else ''}<thead>{line('th', headings)}</thead>"
        f"<tbody>{''.join(line('td', cells) for cells in lines)}</tbody></table>"
        f"{''.join(tagged('p', note) for note in notes)}</div>"
    )
