"""`spectraq reproduce`"""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from scenarios.errors import UsageError
from scenarios.results import csv_text
from scenarios.version import FORMAT
from spectraq import papers
from spectraq.cli import options, tables
from spectraq.cli.options import Format, option
from spectraq.cli.output import NO_TRUSTWORTHY_ANSWER, Output

if TYPE_CHECKING:
    from validation.reproduce.outcome import Reproduction


def reproduce(
    items: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="ITEM",
            help="A paper (chakka, zatschler, sztrik, lui, reddy), a chapter (chakka:8) or one "
            "item (chakka:table-5.1). By default all.",
        ),
    ] = None,
    out: Annotated[
        Path, option("--out", "Write the page, the rows and the figures here.", "FOLDER")
    ] = Path("reproduction"),
    listing: Annotated[bool, option("--list", "Show the items, and run nothing.")] = False,
    effort: Annotated[
        float, option("--effort", "Multiply the length of every simulation by this.")
    ] = 1.0,
    seed: Annotated[int, option("--seed", "For the simulations and the random systems.")] = 1,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    format: Annotated[Format, option("--format", "Of what is printed.")] = Format.TABLE,
    sets: Annotated[list[str] | None, option("--set", "", hidden=True)] = None,
) -> None:
    """Regenerate the source papers' tables and figures."""
    if sets:
        raise UsageError(
            "reproduce takes no --set, as the papers fix their own parameters. To vary one of "
            "their models, give its example to solve or sweep: `spectraq examples` lists them."
        )
    output = Output(format, None)
    if listing:
        output.show(catalogue := _Catalogue(items or []), catalogue.table)
        return
    with options.executor_at(scheduler) as executor:
        result = papers.reproduce(
            items or (), out, seed=seed, effort=effort, workers=workers, executor=executor
        )
    output.show(result, lambda: _summary(result))
    if not result.complete:
        raise typer.Exit(NO_TRUSTWORTHY_ANSWER)


def _summary(result: "Reproduction") -> list[Any]:
    from validation.reproduce.page import conclusion, summary

    table = tables.table(*summary(result), numeric=[1, 2, 3, 4, 5])
    return [table, "", conclusion(result), *result.notes, f"Open {result.index}"]


class _Catalogue:
    notes = ()
    _COLUMNS = ("item", "title", "covers")

    def __init__(self, choices: list[str]) -> None:
        from validation.reproduce.catalogue import selected
        from validation.reproduce.items import in_words

        self._lines = [
            [f"{paper.key}:{item.name}", item.title, in_words(item.labels)]
            for paper in selected(choices)
            for item in paper.items
        ]
        self._rows = [dict(zip(self._COLUMNS, line, strict=True)) for line in self._lines]

    def table(self) -> list[Any]:
        return [tables.table(list(self._COLUMNS), self._lines, numeric=[])]

    def to_json(self) -> str:
        return json.dumps({"format": FORMAT, "rows": self._rows, "notes": []}, indent=2) + "\n"

    def to_csv(self) -> str:
        return csv_text(list(self._COLUMNS), self._rows)
