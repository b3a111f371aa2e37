"""`spectraq fit`"""

from pathlib import Path
from typing import Any

from scenarios.errors import UsageError, suggestion
from scenarios.traces.reading import TraceError
from spectraq import fitting
from spectraq.cli import options
from spectraq.cli.options import Argument, Option, takes
from spectraq.cli.output import Format, Output, say


@takes(
    trace=Argument(
        str,
        "A table or log of timestamps, gaps or service times.",
        "TRACE",
        default=options.REQUIRED,
    ),
    of=Option(str, "What the times are.", "arrivals|service"),
    model=Option(
        str, "phase-type, moments, modulated, batch or schedule; by default auto.", "NAME"
    ),
    phases=Option(int, "The most phases of a phase-type time.", "N"),
    period=Option(float, "The time after which a schedule repeats.", "T"),
    column=Option(str, "A heading, or a number from 1.", "NAME"),
    decimal=Option(str, "The decimal mark.", "point|comma"),
    date_order=Option(str, "How to read 01/02/2024.", "day-first|month-first|year-first"),
    timestamps=Option(bool, "Whether to fit the gaps between values."),
    unit=Option(str, "For dates and Unix times: such as seconds, minutes or hours.", "NAME"),
    encoding=Option(str, "Such as cp1250 or shift_jis.", "NAME"),
    overnight=Option(str, "Whether gaps from one day to the next count.", "keep|skip"),
    plot=Option(Path, "Draw the fit against the data.", "FILE"),
    plot_width=options.PLOT_WIDTH,
    sets=Option(list[str], "Give one of these options by name.", "NAME=VALUE"),
    verbose=options.VERBOSE,
    **options.OUTPUT,
)
def fit(
    trace: str,
    sets: list[str],
    format: Format | None,
    out: Path | None,
    verbose: bool,
    **given: Any,
) -> None:
    """Fit measured times, and print the TOML for a scenario.

    Example: spectraq fit arrivals.csv --plot fit.png
    """
    output = Output(
        format,
        ("the trace", trace),
        verbose=verbose,
        takes_toml=True,
        out=out,
        plot=given.pop("plot"),
        plot_width=given.pop("plot_width"),
    )
    for name, value in options.settings_of(sets).items():
        if name not in given:
            raise UsageError(f"--set {name}: fit has no such option. {suggestion(name, given)}")
        given[name] = value
    try:
        fitted = fitting.fit(trace, **{name: v for name, v in given.items() if v is not None})
    except TraceError as error:
        raise UsageError(f"{trace}: {error.for_command()}") from None

    if output.format == "toml":
        output.write(fitted.toml)
        for note in fitted.notes:
            say(f"note: {note}")
    else:
        output.show(fitted)
    output.plot(fitted.figure)
