"""Tables for a paper: LaTeX with booktabs, and Markdown. Users' text stays text in both."""

import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence

from scenarios.errors import printable
from scenarios.results.layout import Grid, Hint, Part, Title, Verbatim

#: A number as the tables write it, with any interval.
_NUMBER = re.compile(r"[-+x\[]?\d[-+\d.,e%±\[\] x]*")
_LATEX = {char: f"\\{char}" for char in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "`": r"\textasciigrave{}",
    "[": "{[}",  # At the start of a line, these two would be read as options of the \\ before.
    "*": "{*}",
    "±": r"$\pm$",
    "∞": r"$\infty$",
    "≤": r"$\le$",
    "≥": r"$\ge$",
}
#: The Greek letters for which LaTeX has a command. The others look like Latin ones.
_GREEK = "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΥΦΨΩ"


def latex(parts: Iterable[Part]) -> str:
    """A `tabular` for each table, to be put in a float. The sentences become comments."""
    lines = [r"% Needs \usepackage{booktabs}."]
    for part in parts:
        if isinstance(part, Grid):
            lines += ["", *_tabular(part)]
        elif not isinstance(part, Hint):
            lines += (f"% {line}" for line in printable(part).splitlines())
    return "\n".join(lines) + "\n"


def markdown(parts: Iterable[Part]) -> str:
    blocks = []
    for part in parts:
        if isinstance(part, Grid):
            blocks.append("\n".join(_pipe_table(part)))
        elif isinstance(part, Verbatim):
            blocks.append("\n".join(f"    {line}" for line in printable(part).splitlines()))
        elif isinstance(part, Title):
            blocks.append(f"**{_markdown_text(part.strip())}**")
        elif not isinstance(part, Hint):  # A paragraph must not begin as a list does.
            text = _markdown_text(part.strip())
            blocks.append(re.sub(r"^(\d+(?=[.)]\s)|(?=[-+=]))", r"\1\\", text))
    return "\n\n".join(blocks) + "\n"


def _tabular(grid: Grid) -> Iterator[str]:
    def line(cells: Sequence[str], numeric: Sequence[int] = ()) -> str:
        set_cells = (
            _latex_number(cell) if i in numeric and _NUMBER.fullmatch(cell) else _latex_text(cell)
            for i, cell in enumerate(cells)
        )
        return " & ".join(set_cells) + r" \\"

    alignment = "".join("r" if i in grid.numeric else "l" for i in range(len(grid.headings)))
    yield from (rf"\begin{{tabular}}{{{alignment}}}", r"\toprule", line(grid.headings), r"\midrule")
    yield from (line(cells, grid.numeric) for cells in grid.lines)
    yield from (r"\bottomrule", r"\end{tabular}")


def _latex_number(text: str) -> str:
    text = re.sub(r"e\+?(-?)0*(\d+)", r" \\times 10^{\1\2}", text.replace("x", r"{\times}"))
    text = re.sub(r",(?=\d)", "{,}", text).replace(" [", r"\ [")
    return "$" + text.replace("±", r"\pm ").replace("%", r"\%") + "$"


def _latex_text(text: str) -> str:
    escaped = "".join(map(_latex_character, _one_line(text)))
    return re.sub("^ +", r"\\quad ", re.sub("-(?=-)", "-{}", escaped))


def _latex_character(char: str) -> str:
    if char not in _GREEK:
        return _LATEX.get(char, char)
    name = unicodedata.name(char).split()[-1].replace("LAMDA", "LAMBDA")
    return f"$\\{name.lower() if char.islower() else name.capitalize()}$"


def _pipe_table(grid: Grid) -> Iterator[str]:
    table = [
        [cell if _NUMBER.fullmatch(cell) else _markdown_text(cell) for cell in line]
        for line in (grid.headings, *grid.lines)
    ]
    widths = [max(3, *map(len, column)) for column in zip(*table, strict=True)]
    rule = [
        "-" * (width - 1) + (":" if i in grid.numeric else "-") for i, width in enumerate(widths)
    ]
    for line in table[0], rule, *table[1:]:
        cells = enumerate(zip(line, widths, strict=True))
        padded = (c.rjust(w) if i in grid.numeric else c.ljust(w) for i, (c, w) in cells)
        yield f"| {' | '.join(padded)} |"


def _markdown_text(text: str) -> str:
    """An underscore inside a word means nothing in Markdown, and so is left as it is."""
    escaped = re.sub(r"[\\`*\[\]<>|&~$#]|(?<![^\W_])_|_(?![^\W_])", r"\\\g<0>", _one_line(text))
    return re.sub("^ +", "&emsp;", escaped)


def _one_line(text: str) -> str:
    return " ".join(printable(text).splitlines())
