"""`spectraq examples`"""

from pathlib import Path

from scenarios import reader
from scenarios.errors import ScenarioError, UsageError
from scenarios.kendall import Kendall, is_kendall
from scenarios.results.layout import Grid, Hint
from scenarios.results.records import Listing
from spectraq.cli import options
from spectraq.cli.options import Argument, takes
from spectraq.cli.output import Format, Output


@takes(
    name=Argument(str, "The example to print, or a queue such as M/M/3."),
    sets=options.SETS,
    **options.OUTPUT,
)
def examples(name: str | None, sets: list[str], format: Format | None, out: Path | None) -> None:
    """List the bundled examples, or print one to start from.

    Example: spectraq examples M/M/3 --out my.toml
    """
    output, settings = (
        Output(format, takes_toml=name is not None, out=out),
        options.settings_of(sets),
    )
    if name is None:
        if sets:
            raise UsageError("--set needs an example to change. Name one: spectraq examples NAME.")
        lines = list(reader.examples().items())
        listing = Listing([{"name": name, "title": title} for name, title in lines])
        hint = Hint("Start from one, or from M/M/3, say: spectraq examples NAME --out my.toml")
        output.show(listing, parts=[Grid(listing.columns, lines), hint])
    elif is_kendall(name):
        try:
            queue = Kendall(name, settings)
        except ScenarioError as error:
            raise ScenarioError(error.faults, name) from None
        output.write_scenario(reader.load(queue.table, queue.unused))
    else:
        path = reader.example_path(name)
        output.write_scenario(
            reader.load(path, settings), None if sets else path.read_text("utf-8")
        )
