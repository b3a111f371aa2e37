"""`spectraq atlas`"""

from pathlib import Path
from typing import Any

import typer

from scenarios.errors import SpectraqError, UsageError
from spectraq import studies
from spectraq.cli import options
from spectraq.cli.options import Option, as_keywords, takes
from spectraq.cli.output import INTERRUPTED, Format, Output, say
from validation.atlas.result import Atlas, require_folder
from validation.atlas.run import MAX_EXPECTED_SECONDS, NETWORKS


@takes(
    families=Option(list[str], "By default every family. Repeatable.", "NAME", "--family"),
    networks=Option(int, "How many from each family.", "N", default=NETWORKS),
    methods=Option(
        list[str], "By default all approximations. Or FILE.py:FUNCTION. Repeatable.", "NAME"
    ),
    worst=Option(Path, "Save the worst networks in this folder.", "FOLDER", default="atlas-worst"),
    **options.shared("option"),
    precision=Option(float, "Wanted at each simulated station; usually 0.02."),
    completions=Option(float, "The longest run for a simulated reference.", "N"),
    patience=Option(
        float, "Skip a method that expects to take longer.", "SECONDS", default=MAX_EXPECTED_SECONDS
    ),
    **options.shared("seed", "workers", "scheduler"),
    sets=Option(list[str], "Set a parameter of the families, such as load=0.8:0.9.", "NAME=VALUE"),
    verbose=options.VERBOSE,
    **options.OUTPUT,
)
def atlas(
    worst: Path,
    sets: list[str],
    format: Format | None,
    out: Path | None,
    verbose: bool,
    **given: Any,
) -> None:
    """Measure each approximation's error on random networks.

    Example: spectraq atlas --family one-pool --networks 5 --seed 1
    """
    output = Output(format, verbose=verbose, out=out)
    require_folder(worst)
    if out and out.resolve() == worst.resolve():
        raise UsageError(f"--out and --worst are both {out}. Give a file and a folder.")
    try:
        with as_keywords(given) as keywords:
            result = studies.atlas(parameters=_ranges(sets), **keywords)
    except KeyboardInterrupt:
        say("Stopped. For a shorter run, give --family or fewer --networks.")
        raise typer.Exit(INTERRUPTED) from None
    output.show(result)
    if output.format == "csv" and given["seed"] is None:
        say(f"note: The seed was {result.run['seed']}.")
    if saved := result.save_worst(worst):
        say(f"Wrote the worst networks, {len(saved)} in all, to {worst}")
    _exit_unless_answered(result, named=bool(given["methods"]) and "all" not in given["methods"])


def _ranges(sets: list[str]) -> dict[str, Any]:
    """TOML would read a range such as 10:20 as a time of day."""
    ranges = {}
    for text in sets:
        ((name, value),) = options.settings_of([text]).items()
        ranges[name] = text.partition("=")[2] if ":" in text else value
    return ranges


def _exit_unless_answered(result: Atlas, named: bool) -> None:
    counted = [t for own in result.trials.values() for t in own.values() if t.reference.converged]
    if not counted:
        raise SpectraqError("No reference converged. Raise --completions, or --precision.")
    answering = {row.method for row in result.rows if row.answered}
    for method, answer in counted[0].answers.items():
        if method not in answering and (named or not answering):
            raise UsageError(f"{method} answered on no network: {answer.reason}")
