"""`spectraq plan`"""

from typing import Any

import typer

from scenarios.results.formatting import number, with_interval
from spectraq import studies
from spectraq.cli import options, tables
from spectraq.cli.options import Files, Option, as_keywords, takes
from spectraq.cli.output import FAILED, NO_TRUSTWORTHY_ANSWER
from validation.plan.result import Plan
from validation.report.text import seed_and_level

NEIGHBOURS_SHOWN = 3
_NAME = "NAME[=LOW:HIGH]"


@takes(
    targets=Option(list[str], 'Such as "response_p95 <= 2". Repeatable.', "TARGET"),
    least=Option(str, "servers, copies, crews, capacity, a parameter or a path.", _NAME),
    most=Option(str, "load, population, a parameter or a path.", _NAME),
    method=Option(str, "How to search: a method, or simulation.", "NAME", default="auto"),
    confirm=Option(bool, "Confirm the answer by simulation.", default=True),
    **options.shared("tolerance", "option"),
    **options.SIMULATING,
    **options.FILES,
)
def plan(files: Files, **given: Any) -> None:
    """Find the least resource or most load that meets a target."""
    output = files.output()
    with files.opened() as model, as_keywords(given) as keywords:
        result = files.named_in(studies.plan(model, **keywords))
    output.show(result, lambda: _plan_table(result))
    if result.value is None:
        raise typer.Exit(NO_TRUSTWORTHY_ANSWER)
    if result.verdict == "refuted":
        raise typer.Exit(FAILED)


def _plan_table(result: Plan) -> list[Any]:
    """The conclusion, then the values nearest to the answer; or, with none, the last tried."""
    tried = list({row.tried: None for row in result.rows})
    position = len(tried) - 1 if result.value is None else tried.index(result.value)
    near = tried[max(position - NEIGHBOURS_SHOWN, 0) : position + 2]
    rows = sorted((r for r in result.rows if r.tried in near), key=lambda r: near.index(r.tried))
    lines = tables.grouped(
        [
            number(row.tried),
            row.method,
            f"{row.key.where}.{row.metric}" if row.method else "",
            with_interval(row) if row.method else "",
            row.outcome,
        ]
        for row in rows
    )
    return [
        *tables.heading(result.model),
        *result.notes,
        "",
        tables.table([result.name, "method", "metric", "value", "outcome"], lines, numeric=[0, 3]),
        "",
        f"{len(tried)} values were tried{seed_and_level(result.run)}.",
    ]
