"""`spectraq simulate`"""

from pathlib import Path
from typing import Any

from spectraq import api
from spectraq.cli import options
from spectraq.cli.options import Files, Option, as_keywords, takes
from spectraq.cli.output import exit_if_cut_short, say


@takes(
    **options.ROWS,
    **options.SIMULATING,
    variant=options.VARIANT,
    **options.TRANSIENT,
    replications=options.REPLICATIONS,
    plot=options.CURVE_PLOT,
    plot_width=options.PLOT_WIDTH,
    measures=Option(bool, "Add jobs' ages, and arrivals given the queue length.", default=False),
    event_log=Option(Path, "Stream what happens to each job here.", "FILE.csv"),
    **options.FILES,
)
def simulate(files: Files, series: Path | None, plot: Path | None, **given: Any) -> None:
    """Simulate a model, with an interval for every metric.

    Example: spectraq simulate jackson --precision 0.02 --metric wait_p80
    """
    options.require_horizon(given["horizon"], plot=plot, series=series)
    output = files.output(
        series=series, plot=plot, plot_width=given.pop("plot_width"), event_log=given["event_log"]
    )
    with files.opened() as model, as_keywords(given) as keywords:
        result = api.simulate(model, **keywords)
    output.show(result, given["metrics"])
    output.curves(result, given["metrics"])
    if event_log := given["event_log"]:
        say(f"Wrote {event_log}")
    exit_if_cut_short(result)
