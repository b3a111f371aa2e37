"""`spectraq simulate`"""

import math
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Annotated, Any

import typer

from scenarios.digits import duration, number, with_interval
from scenarios.results import Result, Row
from spectraq import api
from spectraq.cli import options, tables
from spectraq.cli.options import option
from spectraq.cli.output import NO_TRUSTWORTHY_ANSWER, Output, say
from spectraq.cli.over_time import CurveFiles, curves_table
from spectraq.cli.tables import result_table

MOST_LENGTHS_SHOWN = 12


def simulate(
    context: typer.Context,
    scenario: options.ScenarioPath,
    engine: options.Engine = options.EngineName.COMPILED,
    variant: options.Variant = options.VariantName.JOB_DRIVEN,
    precision: options.Precision = 0.01,
    confidence: options.Confidence = 0.95,
    seed: options.Seed = None,
    workers: options.Workers = None,
    max_time: options.MaxTime = None,
    completions: options.Completions = None,
    horizon: options.Horizon = None,
    steps: options.Steps = None,
    replications: options.Replications = None,
    series: options.Series = None,
    plot: options.CurvePlot = None,
    measures: Annotated[
        bool, option("--measures", "Add jobs' ages, and arrivals given the queue length.")
    ] = False,
    event_log: Annotated[
        Path | None, option("--event-log", "Stream what happens to each job here.", "FILE.csv")
    ] = None,
    scheduler: options.Scheduler = None,
    sets: options.Sets = None,
    format: options.FormatChoice = None,
    out: options.Out = None,
) -> None:
    """Simulate a model, with an interval for every metric."""
    output, files = Output(format, out, scenario), CurveFiles(horizon, plot, series)
    options.require_distinct(scenario, out=out, series=series, plot=plot, event_log=event_log)
    with options.opened(scenario, sets) as model, options.executor_at(scheduler) as executor:
        result = api.simulate(
            model,
            measures=measures,
            event_log=event_log,
            executor=executor,
            **options.request(context),
            **options.simulation_options(context),
        )
    output.show(result, lambda: [*result_table(result), *_additions(result)])
    files.write(result)
    if event_log:
        say(f"Wrote {event_log}")
    exit_if_cut_short(result)


def exit_if_cut_short(result: Any) -> None:
    """A run of fixed length that reached its length is done, whatever its note says."""
    fixed_length = result.run.get("precision") is None and not result.run.get("stopped_by")
    if not (result.converged or fixed_length):
        raise typer.Exit(NO_TRUSTWORTHY_ANSWER)


def _additions(result: Result) -> Iterator[Any]:
    run = result.run
    if "rounds" in run:
        yield rounds_summary(run)
    if "horizon" in run:
        yield f"It ran {run['replications']:,} replications."
    yield from curves_table(result)
    if "measures" in run:
        headings = ["station", "jobs found", "interarrival", "scv", "batch", "scv"]
        lines = tables.grouped(_given_lines(run["measures"]))
        yield from ("", tables.table(headings, lines, numeric=range(1, 6)), "")
        yield "For every queue length, and the distributions, pass --format json."


def rounds_summary(run: Mapping[str, Any]) -> str:
    return (
        f"The pdf-driven simulator took {len(run['rounds'])} rounds and {run['events']:,} events "
        f"in {duration(run['seconds'])} ({run['engine']} engine, seed {run['seed']})."
    )


def _given_lines(measures: Mapping[str, Any]) -> Iterator[list[str]]:
    for station, own in measures.items():
        found = own["arrivals_given"]
        for given in found[:: math.ceil(len(found) / MOST_LENGTHS_SHOWN) or 1]:
            line = [station, "-".join(map(str, sorted({given["jobs"], given["most_jobs"]})))]
            for what in ("interarrival", "batch"):
                mean = (given[f"mean_{what}{end}"] for end in ("", "_low", "_high"))
                line.append(with_interval(Row("", station, what, *mean)))
                line.append(number(given[f"{what}_scv"], 3))
            yield line
