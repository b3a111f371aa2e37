"""`spectraq plan`"""

from typing import TYPE_CHECKING, Annotated, Any

import typer

from scenarios.digits import number, with_interval
from spectraq.cli import options, tables
from spectraq.cli.options import option
from spectraq.cli.output import NO_TRUSTWORTHY_ANSWER, Output

if TYPE_CHECKING:
    from validation.plan import Plan

REFUTED = 1
NEIGHBOURS_SHOWN = 3
_NAME = "NAME[=LOW:HIGH]"


def plan(
    context: typer.Context,
    scenario: options.ScenarioPath,
    targets: Annotated[
        list[str] | None, option("--target", 'Such as "response_p95 <= 2". Repeatable.', "TARGET")
    ] = None,
    least: Annotated[
        str | None, option("--least", "servers, crews, capacity, a parameter or a path.", _NAME)
    ] = None,
    most: Annotated[str | None, option("--most", "load, a parameter or a path.", _NAME)] = None,
    method: Annotated[
        str, option("--method", "How to search: a method, or simulation.", "NAME")
    ] = "auto",
    confirm: Annotated[
        bool, option("--confirm/--no-confirm", "Confirm the answer by simulation.")
    ] = True,
    tolerance: options.Tolerance = None,
    method_options: options.MethodOptions = None,
    engine: options.Engine = options.EngineName.COMPILED,
    precision: options.Precision = 0.01,
    confidence: options.Confidence = 0.95,
    seed: options.Seed = None,
    workers: options.Workers = None,
    max_time: Annotated[
        float | None, option("--max-time", "For each simulation; by default 60.", "SECONDS")
    ] = None,
    scheduler: options.Scheduler = None,
    sets: options.Sets = None,
    format: options.FormatChoice = None,
    out: options.Out = None,
) -> None:
    """Find the least resource, or the highest load, that meets a target."""
    from spectraq import studies

    output = Output(format, out, scenario)
    with options.opened(scenario, sets) as model, options.executor_at(scheduler) as executor:
        result = studies.plan(
            model,
            targets or (),
            least=least,
            most=most,
            method=method,
            confirm=confirm,
            method_options=options.method_options(context),
            executor=executor,
            **options.simulation_options(context),
        )
    output.show(result, lambda: _plan_table(result))
    if result.value is None:
        raise typer.Exit(NO_TRUSTWORTHY_ANSWER)
    if result.verdict == "refuted":
        raise typer.Exit(REFUTED)


def _plan_table(result: "Plan") -> list[Any]:
    """The conclusion, then the values nearest to the answer; or, with none, the last tried."""
    tried = list({row.tried: None for row in result.rows})
    place = len(tried) - 1 if result.value is None else tried.index(result.value)
    near = tried[max(place - NEIGHBOURS_SHOWN, 0) : place + 2]
    rows = sorted((r for r in result.rows if r.tried in near), key=lambda r: near.index(r.tried))
    lines = tables.grouped(
        [
            number(row.tried),
            row.method,
            f"{row.station}.{row.metric}" if row.method else "",
            with_interval(row) if row.method else "",
            row.outcome,
        ]
        for row in rows
    )
    run = result.run
    seed = (
        f" ± is a {run['confidence'] * 100:g}% interval; seed {run['seed']}."
        if "seed" in run
        else ""
    )
    return [
        *tables.heading(result.model),
        *result.notes,
        "",
        tables.table([result.name, "method", "metric", "value", "outcome"], lines, numeric=[0, 3]),
        "",
        f"{len(tried)} values were tried.{seed}",
    ]
