"""Sets a result's sentences and tables as plain text, with colour only on a terminal."""

import io
import textwrap
from collections.abc import Iterator, Sequence
from typing import Any

from scenarios.errors import printable
from scenarios.results.layout import Grid, Hint, Part, Title, Verbatim

WIDTH = 80
#: Rich would take seconds over a longer table, so that is padded by hand.
MAX_RICH_LINES = 200
_GAP = 2
_STYLES = {
    **dict.fromkeys(("agrees", "meets", "yes"), "green"),
    **dict.fromkeys(("differs", "overloaded", "no"), "red"),
    **dict.fromkeys(("too noisy to tell", "too close to tell", "not known"), "yellow"),
}


def rendered(parts: Sequence[Part], on_terminal: bool = False) -> str:
    from rich.console import Console

    text = io.StringIO()
    prose_width = terminal_width() if on_terminal else WIDTH
    width = max(prose_width, WIDTH)  # A narrower table would break its numbers.
    console = Console(
        file=text,
        width=width,
        force_terminal=on_terminal,
        markup=False,
        emoji=False,
        highlight=False,
    )
    pieces = [
        p for part in parts for p in (_split(part, width) if isinstance(part, Grid) else [part])
    ]
    for before, part in zip([None, *pieces], pieces, strict=False):
        set_apart = isinstance(part, Grid | Title | Verbatim) or isinstance(before, Grid)
        if before is not None and set_apart and not isinstance(before, Title):
            console.print()
        if isinstance(part, Grid) and len(part.lines) > MAX_RICH_LINES:
            text.writelines(_padded(part))
        elif isinstance(part, Grid):
            console.print(_rich_table(part))
        else:
            style = {Title: "bold", Hint: "dim"}.get(type(part))
            indent = "    " if part.startswith(" ") else ""
            words = (
                printable(part)
                if isinstance(part, Verbatim)
                else wrapped(part, prose_width, indent)
            )
            console.print(words, style=style, soft_wrap=True)
    return "".join(f"{line.rstrip()}\n" for line in text.getvalue().splitlines())


def terminal_width() -> int:
    """The width of the terminal, though another stream may go to a file."""
    from rich.console import Console

    return Console().width


def wrapped(text: str, width: int = WIDTH, indent: str = "") -> str:
    """Lines that are run on get the `indent`. Options, names and paths are left whole."""
    wrapper = textwrap.TextWrapper(
        width, subsequent_indent=indent, break_long_words=False, break_on_hyphens=False
    )
    whole = printable(text).replace(" ±", "\0±")  # An interval stays with its value.
    return "\n".join(map(wrapper.fill, whole.split("\n"))).replace("\0", " ")


def _widths(grid: Grid) -> list[int]:
    from rich.cells import cell_len

    columns = zip(grid.headings, *grid.lines, strict=True)
    return [max(cell_len(printable(cell)) for cell in column) for column in columns]


def _split(grid: Grid, width: int) -> Iterator[Grid]:
    """As many tables as it takes to fit the width, where the grid allows that."""
    if not grid.labels:
        yield grid
        return
    widths, labels = _widths(grid), list(range(grid.labels))
    tables: list[list[int]] = []
    for column in range(grid.labels, len(widths)):
        follower = [column + 1] if column + 1 in grid.attached else []
        together = [*labels, *(tables[-1] if tables else ()), column, *follower]
        fits = sum(widths[i] + _GAP for i in together) - _GAP <= width
        if not (tables and (fits or column in grid.attached)):
            tables.append([])
        tables[-1].append(column)
    for own in tables:
        columns = [*labels, *own]
        lines = [line for line in grid.lines if own is tables[0] or any(line[i] for i in own)]
        headings, *cut = ([line[i] for i in columns] for line in (grid.headings, *lines))
        yield Grid(headings, cut, [at for at, i in enumerate(columns) if i in grid.numeric])


def _rich_table(grid: Grid) -> Any:
    from rich import box
    from rich.table import Table
    from rich.text import Text

    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 1, 0, 0))
    for i, heading in enumerate(grid.headings):
        justify: Any = "right" if i in grid.numeric else "left"
        whole = i in grid.numeric or any(line[i] in _STYLES for line in grid.lines)
        table.add_column(Text(printable(heading)), justify=justify, overflow="fold", no_wrap=whole)
    for line in grid.lines:
        table.add_row(*(Text(printable(cell), _STYLES.get(cell, "")) for cell in line))
    return table


def _padded(grid: Grid) -> Iterator[str]:
    from rich.cells import cell_len

    widths = _widths(grid)
    for number, line in enumerate([grid.headings, *grid.lines]):
        cells = [printable(cell).replace("\n", " ") for cell in line]
        for i, cell in enumerate(cells):
            padding = " " * (widths[i] - cell_len(cell))
            cells[i] = padding + cell if i in grid.numeric else cell + padding
        yield (" " * _GAP).join(cells) + "\n"
        if not number:
            yield "─" * (sum(widths) + _GAP * (len(widths) - 1)) + "\n"
