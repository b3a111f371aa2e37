"""`spectraq check`"""

from typing import Any

from scenarios.errors import UnstableError
from scenarios.results.formatting import number
from scenarios.results.table import Result
from spectraq import api
from spectraq.cli import options, tables
from spectraq.cli.options import Files, takes

_STEADY = {True: "yes", False: "no", None: "not known"}


@takes(**options.FILES)
def check(files: Files) -> None:
    """Validate a scenario, and show each station's load."""
    output = files.output()
    with files.opened() as model:
        result = api.check(model)
        output.show(result, lambda: _load_table(result))
        if result.run["problem"]:
            raise UnstableError(result.run["problem"])


def _load_table(result: Result) -> list[Any]:
    lines = []
    for name, about in result.run["stations"].items():
        numbers = ["" if v is None else number(v) for v in result[name].metrics.values()]
        lines.append([name, *numbers, _STEADY[about["stable"]]])
    headings = ["station", "arrival rate", "service capacity", "load", "stable"]
    methods = ", ".join(result.run["applicable"]) or "none"
    return [
        *tables.heading(result.model),
        *([tables.table(headings, lines, numeric=[1, 2, 3]), ""] if lines else []),
        f"The scenario is valid. Methods that apply: {methods}.",
        *result.notes,
    ]
