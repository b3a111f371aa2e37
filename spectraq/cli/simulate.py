"""`spectraq simulate`"""

from typing import Any

import typer

from spectraq import api
from spectraq.cli import options
from spectraq.cli.output import NO_TRUSTWORTHY_ANSWER, Output
from spectraq.cli.tables import result_table


def simulate(
    context: typer.Context,
    scenario: options.ScenarioPath,
    engine: options.Engine = options.EngineName.COMPILED,
    precision: options.Precision = 0.01,
    confidence: options.Confidence = 0.95,
    seed: options.Seed = None,
    workers: options.Workers = None,
    max_time: options.MaxTime = None,
    completions: options.Completions = None,
    scheduler: options.Scheduler = None,
    sets: options.Sets = None,
    format: options.FormatChoice = None,
    out: options.Out = None,
) -> None:
    """Simulate a model, with an interval for every metric."""
    output = Output(format, out, scenario)
    with options.opened(scenario, sets) as model, options.executor_at(scheduler) as executor:
        result = api.simulate(model, executor=executor, **options.simulation_options(context))
    output.show(result, lambda: result_table(result))
    exit_if_cut_short(result)


def exit_if_cut_short(result: Any) -> None:
    """A run of fixed length that reached its length is done, whatever its note says."""
    fixed_length = result.run.get("precision") is None and not result.run.get("stopped_by")
    if not (result.converged or fixed_length):
        raise typer.Exit(NO_TRUSTWORTHY_ANSWER)
