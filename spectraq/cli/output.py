"""Where a command's results and messages go."""

import io
import sys
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, Protocol

from scenarios.errors import UsageError, printable
from scenarios.text import require_writable, write_whole
from spectraq.cli.options import Format

NO_TRUSTWORTHY_ANSWER = 3


class Saveable(Protocol):
    @property
    def notes(self) -> Iterable[str]: ...

    def to_json(self) -> str: ...

    def to_csv(self) -> str: ...


def say(message: str) -> None:
    print(printable(message), file=sys.stderr)


class Output:
    """Checks the destination at once, so that a long run is not lost to it afterwards."""

    def __init__(self, format: Format | None, path: Path | None, scenario: str = "") -> None:
        suffix = path.suffix.lower()[1:] if path else ""
        self.format = format or Format(suffix if suffix in ("json", "csv") else "table")
        self._path = path
        if path:
            require_writable(path)
            if path.exists() and Path(scenario).is_file() and path.samefile(scenario):
                raise UsageError(f"--out {path} would overwrite the scenario. Name another file.")

    def show(self, result: Saveable, table: Callable[[], list[Any]]) -> None:
        """`table` gives the things to print for the table format: text, and rich's tables."""
        if self.format == Format.TABLE:
            self.write(_rendered(table(), on_terminal=not self._path and sys.stdout.isatty()))
            return
        self.write(result.to_json() if self.format == Format.JSON else result.to_csv())
        for note in result.notes:
            if self.format == Format.CSV or note.startswith("Not converged"):
                say(f"note: {note}")

    def write(self, text: str) -> None:
        if self._path is None:
            sys.stdout.write(text)
            sys.stdout.flush()
            return
        try:
            write_whole(self._path, text)
        except UsageError:
            sys.stdout.write(text)  # The work is not lost with the file.
            raise
        say(f"Wrote {self._path}")


def _rendered(parts: list[Any], on_terminal: bool) -> str:
    from rich.console import Console

    text = io.StringIO()
    width = max(Console().width, 80) if on_terminal else 80
    console = Console(
        file=text,
        width=width,
        force_terminal=on_terminal,
        markup=False,
        emoji=False,
        highlight=False,
    )
    for part in parts:
        console.print(printable(part) if isinstance(part, str) else part)
    return "".join(f"{line.rstrip()}\n" for line in text.getvalue().splitlines())
