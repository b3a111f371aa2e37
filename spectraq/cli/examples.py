"""`spectraq examples`"""

import json
from typing import Annotated

import typer

from scenarios import reader
from scenarios.errors import UsageError
from scenarios.results.records import Listing
from spectraq.cli import tables
from spectraq.cli.options import FormatChoice, Out, Sets, settings_of
from spectraq.cli.output import Format, Output


def examples(
    name: Annotated[str | None, typer.Argument(help="The example to print.")] = None,
    sets: Sets = None,
    format: FormatChoice = None,
    out: Out = None,
) -> None:
    """List the bundled examples, or print one to start from."""
    output = Output(format, out=out)
    if name is None:
        if sets:
            raise UsageError("--set needs an example to change. Name one: spectraq examples NAME.")
        lines = list(reader.examples().items())
        listing = Listing([{"name": name, "title": title} for name, title in lines])
        hint = "Start from one with: spectraq examples NAME --out my.toml"
        output.show(listing, lambda: [tables.table(listing.columns, lines), "", hint])
        return

    if output.format == Format.CSV:
        raise UsageError("A scenario has no CSV form. Leave out --format, or ask for json.")
    model = reader.load(reader.example_path(name), settings_of(sets))
    if output.format == Format.JSON:
        output.write(json.dumps(model.to_dict(), indent=2) + "\n")
    else:
        output.write(model.to_toml() if sets else reader.example_path(name).read_text("utf-8"))
