"""`spectraq compare`"""

from pathlib import Path
from typing import Any

from spectraq import api
from spectraq.cli import options
from spectraq.cli.options import Files, Option, as_keywords, takes
from spectraq.cli.output import exit_if_cut_short, exit_if_failed
from validation.plots.distributions import distributions_figure


@takes(
    methods=Option(list[str], "By default, all that apply. Repeatable.", "NAME"),
    **options.ROWS,
    max_error=Option(float, "Fail if an approximation's relative error in a shown metric is more."),
    diagnose=Option(bool, "Split each error into traffic shape and independence.", default=False),
    plot=Option(Path, "Draw the distributions, or the horizon, in a .png, .svg or .pdf.", "FILE"),
    report=options.REPORT,
    **options.SOLVING,
    **options.SIMULATING,
    variant=options.VARIANT,
    **options.TRANSIENT,
    replications=options.REPLICATIONS,
    **options.FILES,
)
def compare(files: Files, metrics: list[str], series: Path | None, **given: Any) -> None:
    """Set every method that applies beside a simulation.

    Example: spectraq compare demo --seed 1 --plot errors.png
    """
    options.require_horizon(given["horizon"], series=series)
    output = files.output(series=series, plot=given.pop("plot"), report=given.pop("report"))
    with files.opened() as model, as_keywords(given) as keywords:
        comparison = api.compare(model, metrics=metrics, **keywords)
    output.show(comparison, metrics)
    output.report(comparison, metrics)
    output.curves(comparison, metrics)
    if given["horizon"] is None:
        output.plot(lambda: distributions_figure(comparison))
    exit_if_failed(comparison.failures)
    exit_if_cut_short(comparison)
