"""`spectraq atlas`"""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import typer

from scenarios.errors import SpectraqError, UsageError
from scenarios.results.formatting import duration
from spectraq import studies
from spectraq.cli import options, tables
from spectraq.cli.options import Option, as_keywords, takes
from spectraq.cli.output import INTERRUPTED, Format, Output, say
from validation.atlas.result import Atlas, require_folder
from validation.atlas.run import MAX_EXPECTED_SECONDS, NETWORKS
from validation.atlas.summary import AtlasRow

_HEADINGS = ("method", "median", "p90", "worst", "on no.", "station p90", "not answered")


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
    **options.OUTPUT,
)
def atlas(
    worst: Path, sets: list[str], format: Format | None, out: Path | None, **given: Any
) -> None:
    """Measure each approximation's error on random networks."""
    output = Output(format, out=out)
    require_folder(worst)
    if out and out.resolve() == worst.resolve():
        raise UsageError(f"--out and --worst are both {out}. Give a file and a folder.")
    try:
        with as_keywords(given) as keywords:
            result = studies.atlas(parameters=_ranges(sets), **keywords)
    except KeyboardInterrupt:
        say("Stopped. For a shorter run, give --family or fewer --networks.")
        raise typer.Exit(INTERRUPTED) from None
    output.show(result, lambda: list(_parts(result)))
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


def _parts(result: Atlas) -> Iterator[Any]:
    for family, about in result.families.items():
        yield _heading(family, about)
        rows = [row for row in result.rows if row.family == family and about["counted"]]
        tried = [row for row in rows if row.refused < about["counted"]]
        if shown := [row for row in tried if not row.same_as]:
            yield tables.table(_HEADINGS, map(_line, shown), numeric=range(1, 6))
        if repeats := [row.method for row in tried if row.same_as]:
            yield f"The same as one of those: {', '.join(repeats)}."
        if refusals := [row.method for row in rows if row not in tried]:
            yield f"Refused them all: {', '.join(refusals)}."
        yield ""
    yield (
        "Errors are absolute and relative, in a network's total of mean_jobs. Station p90 is of "
        "each network's worst station, by which the methods are ordered. Noise is the references' "
        "95% half-width."
    )
    run = result.run
    yield f"It took {duration(run['seconds'])}; seed {run['seed']}."
    yield from result.notes


def _heading(family: str, about: Mapping[str, Any]) -> str:
    text = f"{family}: {about['counted']} of {about['networks']} networks count"
    if not about["counted"]:
        return text
    if about["exact"] == about["counted"]:
        return f"{text}, all solved exactly"
    median, most, station = (f"±{about[f'{k}noise']:.1%}" for k in ("", "worst_", "station_"))
    return (
        f"{text}, {about['exact']} solved exactly\n"
        f"Noise {median} at the median and {most} at most; at the noisiest station, {station}"
    )


def _line(row: AtlasRow) -> Sequence[str]:
    def percent(share: float | None) -> str:
        return "" if share is None else f"{share:.1%}"

    gaps = [f"{n} {why}" for why in ("refused", "failed", "slow") if (n := getattr(row, why))]
    errors = map(percent, (row.median, row.p90, row.worst))
    worst = str(row.worst_network or "")
    return (row.method, *errors, worst, percent(row.station_p90), ", ".join(gaps))
