"""Writes the page of a comparison or of a sweep."""

import os
from collections.abc import Sequence
from pathlib import Path

from scenarios.errors import UsageError
from scenarios.files import write_whole
from validation.compare.result import Comparison
from validation.report.comparison import comparison_page
from validation.report.page import html_of
from validation.report.sweep import sweep_page
from validation.sweep.result import Sweep


def write_report(
    result: Comparison | Sweep,
    path: str | os.PathLike[str],
    command: Sequence[str] | None = None,
    *,
    metrics: Sequence[str] = (),
) -> None:
    """Write a comparison or a sweep as one page that needs no other file.

    `command` is the arguments of the `spectraq` command that made it, if one did. `metrics` are
    shown in place of the headline ones.
    """
    if isinstance(result, Comparison):
        page = comparison_page(result, command, metrics)
    elif isinstance(result, Sweep):
        page = sweep_page(result, command, metrics)
    else:
        raise UsageError("A report needs the result of `compare` or of `sweep`.")
    write_whole(Path(path), html_of(page))
