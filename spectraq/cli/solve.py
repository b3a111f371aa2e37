"""`spectraq solve`"""

from pathlib import Path
from typing import Any

from spectraq import api
from spectraq.cli import options
from spectraq.cli.options import Files, Option, takes
from spectraq.cli.output import exit_if_cut_short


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
    plot_width=options.PLOT_WIDTH,
    **options.SOLVING,
    **options.FILES,
)
def solve(files: Files, series: Path | None, plot: Path | None, **given: Any) -> None:
    """Solve a model analytically.

    Example: spectraq solve M/M/3 --set arrival_rate=2 --set service_rate=1
    """
    options.require_horizon(given["horizon"], plot=plot, series=series)
    output = files.output(series=series, plot=plot, plot_width=given.pop("plot_width"))
    with files.opened() as model:
        own = options.take_method_options(given)
        result = files.named_in(api.solve(model, **given, **own))
    output.show(result, given["metrics"])
    output.curves(result, given["metrics"])
    exit_if_cut_short(result)
