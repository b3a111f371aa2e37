"""`spectraq examples`"""

from pathlib import Path

from scenarios import reader
from scenarios.errors import ScenarioError, UsageError
from scenarios.kendall import Kendall, is_kendall
from scenarios.model.features import Feature, features
from scenarios.model.network import Network
from scenarios.results.layout import Grid, Hint
from scenarios.results.records import Listing
from spectraq.cli import options
from spectraq.cli.options import Argument, takes
from spectraq.cli.output import Format, Output
from validation.report.text import counted


@takes(
    name=Argument(str, "The example to print, or a queue such as M/M/3."),
    sets=options.SETS,
    verbose=options.VERBOSE._replace(help="List what each model has, such as breakdowns."),
    **options.OUTPUT,
)
def examples(
    name: str | None, sets: list[str], verbose: bool, format: Format | None, out: Path | None
) -> None:
    """List the bundled examples, or print one to start from.

    Example: spectraq examples M/M/3 --out my.toml
    """
    output = Output(format, verbose=verbose, takes_toml=name is not None, out=out)
    settings = options.settings_of(sets)
    if name is None:
        if sets:
            raise UsageError("--set needs an example to change. Name one: spectraq examples NAME.")
        rows = [{"name": name, "title": title} for name, title in reader.examples().items()]
        listing = Listing(
            [row | {"has": _traits(row["name"])} for row in rows] if verbose else rows
        )
        lines = [list(row.values()) for row in listing.rows]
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


def _traits(name: str) -> str:
    model = reader.load(reader.example_path(name))
    if not isinstance(model, Network):
        return f'kind = "{model.kind}"'
    stations, found = counted(len(model.stations), "station"), features(model)
    return ", ".join([stations, *(each.value for each in Feature if each in found)])
