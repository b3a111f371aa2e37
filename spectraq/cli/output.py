"""Where a command's results and messages go."""

import io
import shutil
import sys
import textwrap
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, Protocol

import typer

from scenarios.errors import UsageError, printable
from scenarios.files import require_writable, write_whole
from validation.compare.result import Comparison
from validation.plots.style import require_plot_path, save
from validation.report.write import write_report
from validation.sweep.result import Sweep

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FAILED, NO_TRUSTWORTHY_ANSWER, INTERRUPTED = 1, 3, 130
MAX_FAILURES_SHOWN = 5
WIDTH = 80

Format = Literal["table", "json", "csv"]


class Saveable(Protocol):
    @property
    def notes(self) -> Iterable[str]: ...

    def to_json(self) -> str: ...

    def to_csv(self) -> str: ...


class Verbatim(str):
    """Text that is to be pasted or copied, and so is never wrapped."""


class Output:
    """A command's files, by their options. They are checked at once, so no long run is lost."""

    def __init__(
        self, format: Format | None, source: tuple[str, str] | None = None, **files: Path | None
    ) -> None:
        """`source` is what the command reads, in words and as a path. It is not written over."""
        self._files = {name: path for name, path in files.items() if path}
        suffix = self._files["out"].suffix.lower()[1:] if "out" in self._files else ""
        self.format = format or (suffix if suffix in ("json", "csv") else "table")
        _require_distinct(source, self._files)
        for name, path in self._files.items():
            (require_plot_path if name == "plot" else require_writable)(path)

    def show(self, result: Saveable, table: Callable[[], list[Any]]) -> None:
        """`table` gives the things to print for the table format: text, and rich's tables."""
        if self.format == "table":
            if "out" in self._files:
                self.write(_rendered(table(), on_terminal=False))
            else:
                _print_for_people(_rendered(table(), sys.stdout.isatty()))
            return
        self.write(result.to_json() if self.format == "json" else result.to_csv())
        # JSON holds its own notes, but those on a doubtful result must not go unseen.
        if self.format == "csv" or not getattr(result, "converged", True):
            for note in result.notes:
                say(f"note: {note}")

    def write(self, text: str) -> None:
        """In UTF-8, to the file of `--out` or else to standard output."""
        if "out" not in self._files:
            _print_utf8(text)
            return
        try:
            self.file("out", lambda path: write_whole(path, text))
        except UsageError:
            _print_utf8(text)  # The work is not lost with the file.
            raise

    def plot(self, figure: Callable[[], "Figure"]) -> None:
        self.file("plot", lambda path: save(figure(), path))

    def report(self, result: Comparison | Sweep, metrics: Sequence[str]) -> None:
        self.file("report", lambda path: write_report(result, path, sys.argv[1:], metrics=metrics))

    def file(self, name: str, write: Callable[[Path], None]) -> None:
        """Write the file of this option, if one was named."""
        if path := self._files.get(name):
            write(path)
            say(f"Wrote {path}")


def say(message: str) -> None:
    """On a terminal it is wrapped between words. In a log it stays one line, to be searched."""
    if sys.stderr.isatty():
        message = wrapped(message, shutil.get_terminal_size().columns, "  ")
    print(printable(message), file=sys.stderr)


def wrapped(text: str, width: int = WIDTH, indent: str = "") -> str:
    """Lines that are run on get the `indent`. Options, names and paths are left whole."""
    wrapper = textwrap.TextWrapper(
        width, subsequent_indent=indent, break_long_words=False, break_on_hyphens=False
    )
    return "\n".join(map(wrapper.fill, printable(text).split("\n")))


def exit_if_failed(failures: Sequence[str]) -> None:
    for failure in failures[:MAX_FAILURES_SHOWN]:
        say(f"failed: {failure}")
    if failures:
        raise typer.Exit(FAILED)


def exit_if_cut_short(result: Any) -> None:
    """A run of fixed length that reached its length is done, whatever its note says."""
    fixed_length = result.run.get("precision") is None and not result.run.get("stopped_by")
    if not (result.converged or fixed_length):
        raise typer.Exit(NO_TRUSTWORTHY_ANSWER)


def _print_for_people(text: str) -> None:
    """In the terminal's encoding. Letters that it lacks are escaped, so that names still differ."""
    encoding = sys.stdout.encoding or "utf-8"
    if not "─".encode(encoding, "ignore"):
        text = text.replace("─", "-")
    print(text.encode(encoding, "backslashreplace").decode(encoding), end="", flush=True)


def _print_utf8(text: str) -> None:
    """Programs get the bytes that a file would hold, whatever the locale's encoding is."""
    sys.stdout.flush()
    if hasattr(sys.stdout, "buffer"):
        sys.stdout.buffer.write(text.encode(errors="backslashreplace"))
    else:
        sys.stdout.write(text)
    sys.stdout.flush()


def _require_distinct(source: tuple[str, str] | None, files: dict[str, Path]) -> None:
    """Pipes and devices may be shared."""
    taken = {source[0]: Path(source[1])} if source and Path(source[1]).is_file() else {}
    for name, path in files.items():
        if path.is_file() or not path.exists():
            flag = f"--{name.replace('_', '-')}"
            for owner, other in taken.items():
                both_exist = path.exists() and other.exists()
                if path.samefile(other) if both_exist else path.resolve() == other.resolve():
                    raise UsageError(f"{flag} {path} would overwrite {owner}. Name another file.")
            taken[flag] = path


def _rendered(parts: list[Any], on_terminal: bool) -> str:
    from rich.console import Console

    text = io.StringIO()
    console = Console(
        file=text,
        width=max(Console().width, WIDTH) if on_terminal else WIDTH,
        force_terminal=on_terminal,
        markup=False,
        emoji=False,
        highlight=False,
    )
    for part in parts:
        shown = printable(part) if isinstance(part, str) else part
        console.print(shown, soft_wrap=isinstance(part, Verbatim))
    return "".join(f"{line.rstrip()}\n" for line in text.getvalue().splitlines())
