"""`spectraq examples`"""

import json
from pathlib import Path

from scenarios import reader
from scenarios.errors import UsageError
from scenarios.results.records import Listing
from spectraq.cli import options, tables
from spectraq.cli.options import Argument, takes
from spectraq.cli.output import Format, Output


@takes(name=Argument(str, "The example to print."), sets=options.SETS, **options.OUTPUT)
def examples(name: str | None, sets: list[str], format: Format | None, out: Path | None) -> None:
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

    if output.format == "csv":
        raise UsageError("A scenario has no CSV form. Leave out --format, or ask for json.")
    model = reader.load(reader.example_path(name), options.settings_of(sets))
    if output.format == "json":
        output.write(json.dumps(model.to_dict(), indent=2) + "\n")
    else:
        output.write(model.to_toml() if sets else reader.example_path(name).read_text("utf-8"))
