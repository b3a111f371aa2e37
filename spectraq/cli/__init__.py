"""The `spectraq` command. Each subcommand is a function in a module of this package."""

import errno
import logging
import os
import sys
from typing import Annotated

import typer

from scenarios.errors import SpectraqError
from scenarios.version import __version__
from spectraq.cli.atlas import atlas
from spectraq.cli.check import check
from spectraq.cli.compare import compare
from spectraq.cli.convert import convert
from spectraq.cli.examples import examples
from spectraq.cli.fit import fit
from spectraq.cli.help import GroupedCommand
from spectraq.cli.interrupt import prompt_interrupts
from spectraq.cli.output import NO_TRUSTWORTHY_ANSWER, LoggedNotes, say
from spectraq.cli.plan import plan
from spectraq.cli.repair_order import repair_order
from spectraq.cli.reproduce import reproduce
from spectraq.cli.simulate import simulate
from spectraq.cli.solve import solve
from spectraq.cli.sweep import sweep

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    epilog="\b\nExample:\n  spectraq compare demo",
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
_MAIN_VERBS = compare, solve, simulate, check, examples, convert
_STUDIES = sweep, plan, repair_order, fit, atlas, reproduce
for command in *_MAIN_VERBS, *_STUDIES:
    app.command(cls=GroupedCommand)(command)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"spectraq {__version__}")
        raise typer.Exit


@app.callback()
def _spectraq(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Simulate queueing systems, solve them analytically, and see how far the two differ."""


def main() -> None:
    for stream in sys.stdout, sys.stderr:
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")
    logging.lastResort = LoggedNotes(logging.WARNING)
    try:
        with prompt_interrupts():
            app(prog_name="spectraq")
    except SpectraqError as error:
        say(f"error: {error}")
        sys.exit(error.exit_status)
    except MemoryError:
        say("error: There is not enough memory for this model. Make it smaller.")
        sys.exit(NO_TRUSTWORTHY_ANSWER)
    except OSError as error:
        if not _is_closed_pipe(error):
            raise
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(141)


def _is_closed_pipe(error: OSError) -> bool:
    """Windows may call it an invalid argument."""
    on_windows = sys.platform == "win32" and error.errno == errno.EINVAL and not error.filename
    return on_windows or isinstance(error, BrokenPipeError)
