"""`spectraq fit`"""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Context

from scenarios.errors import UsageError, suggestion
from scenarios.results.formatting import number
from scenarios.traces.reading import Reading, TraceError
from spectraq import fitting
from spectraq.cli import tables
from spectraq.cli.options import FormatChoice, Out, option, settings_of
from spectraq.cli.output import Output, Verbatim, say
from validation.fit import Fit

_OPTIONS = ("of", "model", "phases", *Reading._fields)

TracePath = Annotated[
    str, Argument(metavar="TRACE", help="A table or log of timestamps, gaps or service times.")
]
Of = Annotated[str | None, option("--of", "What the times are.", "arrivals|service")]
Model = Annotated[
    str | None,
    option("--model", "phase-type, moments, modulated or batch; by default auto.", "NAME"),
]
Phases = Annotated[int | None, option("--phases", "The most phases of a phase-type time.", "N")]
Column = Annotated[str | None, option("--column", "A heading, or a number from 1.", "NAME")]
Decimal = Annotated[str | None, option("--decimal", "The decimal mark.", "point|comma")]
DateOrder = Annotated[
    str | None,
    option("--date-order", "How to read 01/02/2024.", "day-first|month-first|year-first"),
]
Timestamps = Annotated[
    bool | None, option("--timestamps/--no-timestamps", "Whether to fit the gaps between values.")
]
Unit = Annotated[
    str | None,
    option("--unit", "For dates and Unix times: such as seconds, minutes or hours.", "NAME"),
]
Encoding = Annotated[str | None, option("--encoding", "Such as cp1250 or shift_jis.", "NAME")]
Overnight = Annotated[
    str | None, option("--overnight", "Whether gaps from one day to the next count.", "keep|skip")
]
Plot = Annotated[Path | None, option("--plot", "Draw the fit against the data.", "FILE")]
Sets = Annotated[
    list[str] | None, option("--set", "Give one of these options by name.", "NAME=VALUE")
]


def fit(
    context: Context,
    trace: TracePath,
    of: Of = None,
    model: Model = None,
    phases: Phases = None,
    column: Column = None,
    decimal: Decimal = None,
    date_order: DateOrder = None,
    timestamps: Timestamps = None,
    unit: Unit = None,
    encoding: Encoding = None,
    overnight: Overnight = None,
    plot: Plot = None,
    sets: Sets = None,
    format: FormatChoice = None,
    out: Out = None,
) -> None:
    """Fit measured times, and print the TOML for a scenario."""
    output = Output(format, ("the trace", trace), out=out, plot=plot)
    options = {name: value for name in _OPTIONS if (value := context.params[name]) is not None}
    for name, value in settings_of(sets).items():
        if name not in _OPTIONS:
            raise UsageError(f"--set {name}: fit has no such option. {suggestion(name, _OPTIONS)}")
        options[name] = value
    try:
        fitted = fitting.fit(trace, **options)
    except TraceError as error:
        raise UsageError(f"{trace}: {error.for_command()}") from None

    if out and out.suffix.lower() == ".toml" and format is None:
        output.write(fitted.toml)
        for note in fitted.notes:
            say(f"note: {note}")
    else:
        output.show(fitted, lambda: _fit_table(fitted))
    output.plot(fitted.figure)


def _fit_table(fitted: Fit) -> list[Any]:
    lines = [
        [name.replace("_", " at lag "), *(number(value, 4) for value in pair)]
        for name, pair in fitted.statistics.items()
    ]
    what = "times between jobs" if fitted.of == "arrivals" else "service times"
    return [
        f"{len(fitted.times):,} {what}, fitted as {fitted.description}.",
        "",
        tables.table(["statistic", "data", "fit"], lines, numeric=[1, 2]),
        "",
        f"The distribution functions are at most {fitted.distance:.3f} apart.",
        *fitted.notes,
        "",
        Verbatim(fitted.toml.rstrip()),
    ]
