"""`spectraq compare`"""

from pathlib import Path
from typing import Any, Literal

from scenarios.errors import UsageError
from spectraq import api
from spectraq.cli import options
from spectraq.cli.options import Files, Option, as_keywords, takes
from spectraq.cli.output import exit_if_cut_short, exit_if_failed
from validation.plots.distributions import distributions_figure
from validation.plots.errors import errors_figure


@takes(
    methods=Option(list[str], "By default, all that apply. Repeatable.", "NAME"),
    **options.ROWS,
    max_error=Option(float, "Fail if an approximation's relative error in a shown metric is more."),
    diagnose=Option(bool, "Split each error into traffic shape and independence.", default=False),
    plot=Option(Path, "Draw the errors, or the horizon, in a .png, .svg or .pdf.", "FILE"),
    figure=Option(Literal["errors", "distributions"], "What --plot draws; by default errors."),
    plot_width=options.PLOT_WIDTH,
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
    figure = given.pop("figure")
    if figure and not given["plot"]:
        raise UsageError("--figure has no effect here. Add --plot FILE.")
    if figure and given["horizon"] is not None:
        raise UsageError("Over a horizon, --plot draws the curves. Leave out --figure.")
    output = files.output(
        series=series,
        plot=given.pop("plot"),
        plot_width=given.pop("plot_width"),
        report=given.pop("report"),
    )
    with files.opened() as model, as_keywords(given) as keywords:
        comparison = api.compare(model, metrics=metrics, **keywords)
    output.show(comparison, metrics)
    output.report(comparison, metrics)
    output.curves(comparison, metrics)
    if given["horizon"] is None:
        draw = distributions_figure if figure == "distributions" else errors_figure
        output.plot(lambda: draw(comparison, metrics))
    exit_if_failed(comparison.failures)
    exit_if_cut_short(comparison)
