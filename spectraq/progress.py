"""Progress on standard error: a bar on a terminal, and nothing but news of compiling elsewhere."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from scenarios.errors import printable


class TerminalMonitor:
    def __init__(self) -> None:
        self._bar: Any = None

    def compiling(self) -> None:
        message = "Compiling the simulator. This takes some 15 seconds, and happens only once."
        print(message, file=sys.stderr, flush=True)

    def update(self, activity: str, share_done: float | None) -> None:
        if not (sys.stderr and sys.stderr.isatty()):
            return
        if self._bar is None:
            self._bar = _new_bar()
        task = self._bar.tasks[0]
        task.total = None if share_done is None else 1.0  # With no total, the bar pulses.
        self._bar.update(task.id, description=printable(activity), completed=share_done or 0.0)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.stop()


@contextmanager
def terminal_monitor() -> Iterator[TerminalMonitor]:
    monitor = TerminalMonitor()
    try:
        yield monitor
    finally:
        monitor.close()


def _new_bar() -> Any:
    from rich import progress
    from rich.console import Console

    bar = progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(bar_width=20),
        progress.TaskProgressColumn(),
        progress.TimeElapsedColumn(),
        console=Console(stderr=True),
        transient=True,
        redirect_stdout=False,
    )
    bar.add_task("", total=None)
    bar.start()
    return bar
