"""`spectraq solve`"""

from typing import Annotated

import typer

from spectraq import api
from spectraq.cli import options
from spectraq.cli.output import Output
from spectraq.cli.over_time import CurveFiles, curves_table
from spectraq.cli.tables import result_table


def solve(
    context: typer.Context,
    scenario: options.ScenarioPath,
    method: Annotated[
        str,
        options.option(
            "--method",
            "auto takes the fastest exact method that applies. Or FILE.py:FUNCTION.",
            "NAME",
        ),
    ] = "auto",
    horizon: options.Horizon = None,
    steps: options.Steps = None,
    series: options.Series = None,
    plot: options.CurvePlot = None,
    tolerance: options.Tolerance = None,
    percentiles: options.Percentiles = None,
    method_options: options.MethodOptions = None,
    sets: options.Sets = None,
    format: options.FormatChoice = None,
    out: options.Out = None,
) -> None:
    """Solve a model analytically."""
    output, files = Output(format, out, scenario), CurveFiles(horizon, plot, series)
    options.require_distinct(scenario, out=out, series=series, plot=plot)
    with options.opened(scenario, sets) as model:
        result = api.solve(
            model, method, horizon=horizon, steps=steps, **options.method_options(context)
        )
    output.show(result, lambda: [*result_table(result), *curves_table(result)])
    files.write(result)
