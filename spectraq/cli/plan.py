"""`spectraq plan`"""

from typing import Any

import typer

from spectraq import studies
from spectraq.cli import options
from spectraq.cli.options import Files, Option, as_keywords, takes
from spectraq.cli.output import FAILED, NO_TRUSTWORTHY_ANSWER
from validation.plan.variable import first_value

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
    """Find the least resource or most load that meets a target.

    Example: spectraq plan demo --target "wait_p80 <= 0.5" --least processors
    """
    output = files.output()
    varied = first_value(given["least"] or given["most"])
    with files.opened(varied) as model, as_keywords(given) as keywords:
        result = files.named_in(studies.plan(model, **keywords))
    output.show(result)
    if result.value is None:
        raise typer.Exit(NO_TRUSTWORTHY_ANSWER)
    if result.verdict == "refuted":
        raise typer.Exit(FAILED)
