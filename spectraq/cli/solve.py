"""`spectraq solve`"""

from typing import Annotated

from spectraq import api
from spectraq.cli import options
from spectraq.cli.output import exit_if_cut_short
from spectraq.cli.over_time import curves_table, write_curves
from spectraq.cli.tables import result_table


def solve(
    *,
    method: Annotated[
        str,
        options.option(
            "--method",
            "auto takes the fastest exact method that applies. Or FILE.py:FUNCTION.",
            "NAME",
        ),
    ] = "auto",
    max_time: Annotated[
        float | None,
        options.option(
            "--max-time", "Stop a method after this long; auto then tries the next.", "SECONDS"
        ),
    ] = None,
    span: options.Span,
    plot: options.CurvePlot = None,
    solving: options.Solving,
    files: options.Files,
) -> None:
    """Solve a model analytically."""
    span.require_horizon(plot=plot)
    output = files.output(series=span.series, plot=plot)
    with files.opened() as model:
        result = api.solve(
            model,
            method,
            horizon=span.horizon,
            steps=span.steps,
            max_time=max_time,
            **solving.keywords(),
        )
    result = files.named_in(result)
    output.show(result, lambda: [*result_table(result), *curves_table(result)])
    write_curves(output, result)
    exit_if_cut_short(result)
