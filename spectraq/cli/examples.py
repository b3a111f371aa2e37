"""`spectraq examples`"""

import json
from typing import Annotated

import typer

from scenarios import reader
from scenarios.errors import UsageError
from scenarios.results import csv_text
from scenarios.version import FORMAT
from spectraq.cli import tables
from spectraq.cli.options import Format, FormatChoice, Out, Sets, settings_of
from spectraq.cli.output import Output


class _Catalogue:
    notes = ()

    def __init__(self) -> None:
        self.rows = [{"name": name, "title": title} for name, title in reader.examples().items()]

    def to_json(self) -> str:
        return json.dumps({"format": FORMAT, "rows": self.rows, "notes": []}, indent=2) + "\n"

    def to_csv(self) -> str:
        return csv_text(["name", "title"], self.rows)


def examples(
    name: Annotated[str | None, typer.Argument(help="The example to print.")] = None,
    sets: Sets = None,
    format: FormatChoice = None,
    out: Out = None,
) -> None:
    """List the bundled examples, or print one to start from."""
    output = Output(format, out)
    if name is None:
        if sets:
            raise UsageError("--set needs an example to change. Name one: spectraq examples NAME.")
        catalogue = _Catalogue()
        lines = [list(row.values()) for row in catalogue.rows]
        hint = "Start from one with: spectraq examples NAME --out my.toml"
        output.show(catalogue, lambda: [tables.table(["name", "title"], lines), "", hint])
        return

    if output.format == Format.CSV:
        raise UsageError("A scenario has no CSV form. Leave out --format, or ask for json.")
    model = reader.load(reader.example_path(name), settings_of(sets))
    if output.format == Format.JSON:
        output.write(json.dumps(model.to_dict(), indent=2) + "\n")
    else:
        output.write(model.to_toml() if sets else reader.example_path(name).read_text("utf-8"))
