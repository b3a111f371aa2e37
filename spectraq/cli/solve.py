"""`spectraq solve`"""

from pathlib import Path
from typing import Any

from spectraq import api
from spectraq.cli import options
from spectraq.cli.options import Files, Option, takes
from spectraq.cli.output import exit_if_cut_short
from spectraq.cli.over_time import curves_table, write_curves
from spectraq.cli.tables import result_table


@takes(
    method=Option(
        str,
        "auto takes the fastest exact method that applies. Or FILE.py:FUNCTION.",
        "NAME",
        default="auto",
    ),
    **options.ROWS,
    max_time=Option(float, "Stop a method after this long; auto then tries the next.", "SECONDS"),
    **options.TRANSIENT,
    plot=options.CURVE_PLOT,
    **options.SOLVING,
    **options.FILES,
)
def solve(files: Files, series: Path | None, plot: Path | None, **given: Any) -> None:
    """Solve a model analytically."""
    options.require_horizon(given["horizon"], plot=plot, series=series)
    output = files.output(series=series, plot=plot)
    with files.opened() as model:
        own = options.take_method_options(given)
        result = files.named_in(api.solve(model, **given, **own))
    output.show(result, lambda: [*result_table(result, given["metrics"]), *curves_table(result)])
    write_curves(output, result)
    exit_if_cut_short(result)
