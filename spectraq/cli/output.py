"""Where a command's results and messages go."""

import json
import logging
import sys
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, Protocol

import typer

from scenarios.errors import UsageError, printable
from scenarios.files import require_writable, write_whole
from scenarios.model.scenario import Scenario
from scenarios.notes import Detail, MethodChoice
from scenarios.results import markup
from scenarios.results.layout import Part, View, layout, shown
from scenarios.results.transient import OverTime
from spectraq.cli.terminal import rendered, terminal_width, wrapped
from validation.compare.result import Comparison
from validation.plots.figure import Width, inches, require_plot_path, save, sized
from validation.plots.transient import transient_figure
from validation.report.text import listed
from validation.report.write import write_report
from validation.sweep.result import Sweep

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FAILED, NO_TRUSTWORTHY_ANSWER, INTERRUPTED = 1, 3, 130
MAX_FAILURES_SHOWN = 5

Format = Literal["table", "json", "csv", "latex", "markdown"]
_ENDINGS = {".txt": "table", ".json": "json", ".csv": "csv", ".tex": "latex", ".md": "markdown"}


class Saveable(Protocol):
    @property
    def notes(self) -> Iterable[str]: ...

    def to_json(self) -> str: ...

    def to_csv(self) -> str: ...


class Output:
    """A command's files, by their options. They are checked at once, so no long run is lost."""

    def __init__(
        self,
        format: Format | None,
        source: tuple[str, str] | None = None,
        *,
        verbose: bool = False,
        takes_toml: bool = False,
        plot_width: Width = None,
        **files: Path | None,
    ) -> None:
        """`source` is what the command reads, in words and as a path. It is not written over."""
        self._files, self._verbose = {name: path for name, path in files.items() if path}, verbose
        _require_distinct(source, self._files)
        self.format = format or _format_of(self._files.get("out"), takes_toml)
        self._plot_width = inches(plot_width)
        if plot_width and "plot" not in self._files:
            raise UsageError("--plot-width has no effect here. Add --plot FILE.")
        for name, path in self._files.items():
            (require_plot_path if name == "plot" else require_writable)(path)

    def show(
        self, result: Saveable, metrics: Sequence[str] = (), parts: Sequence[Part] = ()
    ) -> None:
        """`parts` stand in for the result's own layout."""
        if self.format == "table" and "out" not in self._files:
            _print_for_people(self.text(result, metrics, parts, sys.stdout.isatty()))
            return
        self.write(self.text(result, metrics, parts))
        # JSON holds its own notes, but those on a doubtful result must not go unseen.
        doubtful = self.format == "json" and not getattr(result, "converged", True)
        for note in result.notes if self.format in ("csv", "latex") or doubtful else ():
            if self.format != "latex" or not isinstance(note, Detail | MethodChoice):
                say(f"note: {note}")

    def text(
        self,
        result: Saveable,
        metrics: Sequence[str] = (),
        parts: Sequence[Part] = (),
        on_terminal: bool = False,
    ) -> str:
        if self.format in ("json", "csv"):
            return result.to_json() if self.format == "json" else result.to_csv()
        parts = shown(parts or layout(result, View(metrics, self._verbose)), self._verbose)
        if self.format == "table":
            return rendered(parts, on_terminal)
        return markup.latex(parts) if self.format == "latex" else markup.markdown(parts)

    def write_scenario(self, model: Scenario, text: str | None = None) -> None:
        """`text` is its file as it was written, with the comments."""
        if self.format == "json":
            self.write(json.dumps(model.to_dict(), indent=2) + "\n")
        elif self.format in ("table", "toml"):
            self.write(text or model.to_toml())
        else:
            raise UsageError(f"A scenario has no form in {self.format}. Ask for TOML or for json.")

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
        def write(path: Path) -> None:
            with sized(self._plot_width):
                save(figure(), path)

        self.file("plot", write)

    def curves(self, result: object, metrics: Sequence[str] = ()) -> None:
        """The series and the plot, where they were asked for. Nothing for a steady state."""
        if isinstance(result, OverTime):
            self.file("series", lambda path: write_whole(path, result.series_csv()))
            self.plot(lambda: transient_figure(result, metrics))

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
        message = wrapped(message, terminal_width(), "  ")
    print(printable(message), file=sys.stderr)


class LoggedNotes(logging.Handler):
    """Says what the library logs, such as how it read a file."""

    def emit(self, record: logging.LogRecord) -> None:
        say(self.format(record))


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


def _format_of(out: Path | None, takes_toml: bool) -> str:
    """A name with no ending, such as a pipe's, gets the table."""
    endings = _ENDINGS | ({".toml": "toml"} if takes_toml else {})
    ending = out.suffix.lower() if out else ""
    if ending and ending not in endings:
        known = listed(list(endings), "or")
        raise UsageError(f"Cannot tell the format of {out}. End it in {known}, or give --format.")
    return endings.get(ending, "table")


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
