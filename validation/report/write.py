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
    """Write a comparison or a sweep as one HTML page that needs no other file.

    Args:
        result: From `compare` or `sweep`.
        path: The file to write.
        command: The arguments of the `spectraq` command that made the result, if one did. By
            default the page works out a command that repeats the run.
        metrics: The metrics to show in place of the headline ones.

    Raises:
        UsageError: The result is of another kind, or the file cannot be written.
    """
    if isinstance(result, Comparison):
        page = comparison_page(result, command, metrics)
    elif isinstance(result, Sweep):
        page = sweep_page(result, command, metrics)
    else:
        raise UsageError("A report needs the result of `compare` or of `sweep`.")
    write_whole(Path(path), html_of(page))
