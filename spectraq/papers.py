"""The source papers' tables and figures, regenerated."""

import os
from collections.abc import Sequence
from concurrent.futures import Executor
from pathlib import Path
from typing import TYPE_CHECKING

from spectraq.api import as_list
from spectraq.progress import terminal_monitor

if TYPE_CHECKING:
    from validation.reproduce.outcome import Reproduction

__all__ = ["reproduce"]


def reproduce(
    items: str | Sequence[str] = (),
    out: str | os.PathLike[str] = "reproduction",
    *,
    seed: int = 1,
    effort: float = 1.0,
    workers: int | None = None,
    executor: Executor | None = None,
) -> "Reproduction":
    """Regenerate the papers' tables and figures into the folder `out`, with an index page.

    `items` picks papers ("lui"), chapters ("chakka:8") or single items ("chakka:table-5.1"); by
    default all. `effort` multiplies the length of every simulation. An item that fails is named in
    the result's `notes`, and the others are kept.
    """
    from validation.reproduce import run
    from validation.reproduce.items import Effort

    with terminal_monitor() as monitor:
        choices = as_list(items)
        return run.reproduce(choices, Path(out), Effort(seed, effort), workers, executor, monitor)
