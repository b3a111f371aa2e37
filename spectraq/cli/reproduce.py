"""`spectraq reproduce`"""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import typer

from scenarios.errors import UsageError
from scenarios.results.layout import Grid, Hint, Part, Title, Verbatim
from scenarios.results.records import Listing
from spectraq import studies
from spectraq.cli import options
from spectraq.cli.options import Argument, Option, as_keywords, takes
from spectraq.cli.output import NO_TRUSTWORTHY_ANSWER, Format, Output

if TYPE_CHECKING:
    from validation.reproduce.result import Reproduction


@takes(
    items=Argument(
        list[str],
        "A paper (chakka, zatschler, sztrik, lui, reddy), a chapter (chakka:8) or one "
        "item (chakka:table-5.1). By default all.",
        "ITEM",
    ),
    out=Option(
        Path, "Write the page, the rows and the figures here.", "FOLDER", default="reproduction"
    ),
    listing=Option(bool, "Show the items, and run nothing.", flag="--list", default=False),
    effort=Option(float, "Multiply the length of every simulation by this.", default=1.0),
    seed=Option(int, "For the simulations and the random systems.", default=1),
    **options.shared("workers", "scheduler"),
    format=Option(Format, "table, json, csv, latex or markdown.", "NAME", default="table"),
    verbose=options.VERBOSE,
    sets=Option(list[str], ""),
)
def reproduce(listing: bool, format: Format, verbose: bool, sets: list[str], **given: Any) -> None:
    """Regenerate the source papers' tables and figures.

    Example: spectraq reproduce sztrik --out papers
    """
    if sets:
        raise UsageError(
            "reproduce takes no --set, as the papers fix their own parameters. To vary one of "
            "their models, give its example to solve or sweep: `spectraq examples` lists them."
        )
    output = Output(format, verbose=verbose)
    if listing:
        output.show(_catalogue(given["items"]))
        return
    with as_keywords(given) as keywords:
        result = studies.reproduce(**keywords)
    output.show(result, parts=_summary(result, verbose))
    if not result.complete:
        raise typer.Exit(NO_TRUSTWORTHY_ANSWER)


def _summary(result: "Reproduction", verbose: bool) -> list[Part]:
    from validation.reproduce.page import conclusion, summary

    parts: list[Part] = [conclusion(result), Grid(*summary(result), numeric=[1, 2, 3, 4, 5])]
    columns = ["quantity", "printed", "ours", "verdict"]
    for paper in result.papers if verbose else ():
        for item, outcome in result.of(paper):
            if lines := [[getattr(entry, name) for name in columns] for entry in outcome.entries]:
                parts += Title(f"{paper.key}:{item.name}"), Grid(columns, lines, [1, 2])
    hint = Hint("For every printed value beside ours, pass --verbose.")
    return [
        *parts,
        *result.notes,
        Verbatim(f"Open {result.index}"),
        *([hint] if result.rows else []),
    ]


def _catalogue(choices: list[str]) -> Listing:
    from validation.reproduce.catalogue import selected
    from validation.reproduce.items import in_words

    rows = [
        {"item": f"{paper.key}:{item.name}", "title": item.title, "covers": in_words(item.labels)}
        for paper in selected(choices)
        for item in paper.items
    ]
    return Listing(rows)
