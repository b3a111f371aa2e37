"""`spectraq simulate`"""

import math
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from scenarios.results.formatting import number, with_interval
from scenarios.results.table import Result, Row
from spectraq import api
from spectraq.cli import options, tables
from spectraq.cli.options import Files, Option, as_keywords, takes
from spectraq.cli.output import exit_if_cut_short, say
from spectraq.cli.over_time import curves_table, write_curves

MAX_LENGTHS_SHOWN = 12


@takes(
    **options.ROWS,
    **options.SIMULATING,
    variant=options.VARIANT,
    **options.TRANSIENT,
    replications=options.REPLICATIONS,
    plot=options.CURVE_PLOT,
    measures=Option(bool, "Add jobs' ages, and arrivals given the queue length.", default=False),
    event_log=Option(Path, "Stream what happens to each job here.", "FILE.csv"),
    **options.FILES,
)
def simulate(files: Files, series: Path | None, plot: Path | None, **given: Any) -> None:
    """Simulate a model, with an interval for every metric."""
    options.require_horizon(given["horizon"], plot=plot, series=series)
    output = files.output(series=series, plot=plot, event_log=given["event_log"])
    with files.opened() as model, as_keywords(given) as keywords:
        result = api.simulate(model, **keywords)
    output.show(
        result, lambda: [*tables.result_table(result, given["metrics"]), *_additions(result)]
    )
    write_curves(output, result)
    if event_log := given["event_log"]:
        say(f"Wrote {event_log}")
    exit_if_cut_short(result)


def _additions(result: Result) -> Iterator[Any]:
    run = result.run
    if "rounds" in run:
        yield tables.rounds_summary(run)
    if "horizon" in run:
        yield f"It ran {run['replications']:,} replications."
    yield from curves_table(result)
    if "measures" in run:
        headings = ["station", "jobs found", "interarrival", "scv", "batch", "scv"]
        lines = tables.grouped(_given_lines(run["measures"]))
        yield from ("", tables.table(headings, lines, numeric=range(1, 6)), "")
        yield "For every queue length, and the distributions, pass --format json."


def _given_lines(measures: Mapping[str, Any]) -> Iterator[list[str]]:
    for station, own in measures.items():
        found = own["arrivals_given"]
        for given in found[:: math.ceil(len(found) / MAX_LENGTHS_SHOWN) or 1]:
            line = [station, "-".join(map(str, sorted({given["jobs"], given["most_jobs"]})))]
            for what in ("interarrival", "batch"):
                mean = (given[f"mean_{what}{end}"] for end in ("", "_low", "_high"))
                line.append(with_interval(Row("", station, what, *mean)))
                line.append(number(given[f"{what}_scv"], 3))
            yield line
