"""Progress on standard error: a bar on a terminal, and nothing but news of compiling elsewhere."""

import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from analytic.runtime import budget, child
from scenarios.errors import printable
from sim.compiled import disk_cache

#: Work that has reported nothing is shown after this long. With start-up, that is two seconds.
QUIET_SECONDS = 1.5

#: Under "owner", the one monitor that may draw. A user's method may start others inside it.
_terminal: dict[str, "TerminalMonitor"] = {}


class TerminalMonitor:
    """It shows what it is told, and beside that what any solver in its thread is doing."""

    def __init__(self, draws: bool) -> None:
        self._draws, self._activity = draws, ""
        self._thread, self._started = threading.get_ident(), time.monotonic()
        self._bar: Any = None
        self._lock = threading.Lock()

    def compiling(self) -> None:
        once = "" if disk_cache.problems else ", once for each kind of model"
        message = f"Compiling the simulator. This can take half a minute{once}."
        print(message, file=sys.stderr, flush=True)

    def update(self, activity: str, share_done: float | None) -> None:
        self._activity = activity
        if self.show():
            task = self._bar.tasks[0]
            task.total = None if share_done is None else 1.0  # With no total, the bar pulses.
            self._bar.update(task.id, completed=share_done or 0.0)

    def show(self) -> bool:
        """Start the bar, if there may be one, and tell whether there is."""
        with self._lock:
            if self._draws and self._bar is None:
                self._bar = _new_bar(self, self._started)
            return self._draws

    def close(self) -> None:
        with self._lock:
            self._draws = False
            if self._bar is not None:
                self._bar.stop()

    def __str__(self) -> str:
        parts = self._activity, budget.activity(self._thread)
        return printable(", ".join(filter(None, parts)) or "Working")


@contextmanager
def terminal_monitor() -> Iterator[TerminalMonitor]:
    on_terminal = sys.stderr and sys.stderr.isatty() and not child.in_child
    monitor = TerminalMonitor(draws=True)
    if not on_terminal or _terminal.setdefault("owner", monitor) is not monitor:
        yield TerminalMonitor(draws=False)
        return
    timer = threading.Timer(QUIET_SECONDS, monitor.show)
    timer.daemon = True
    try:
        timer.start()
        yield monitor
    finally:
        timer.cancel()
        clear_terminal()


def clear_terminal() -> None:
    """Take the bar away, and give the cursor back."""
    if monitor := _terminal.pop("owner", None):
        monitor.close()


def _new_bar(description: object, started: float) -> Any:
    """The description is turned into text afresh whenever the bar is drawn."""
    from rich import progress
    from rich.console import Console

    bar = progress.Progress(
        progress.TextColumn("{task.fields[doing]}", markup=False),
        progress.BarColumn(bar_width=20),
        progress.TaskProgressColumn(),
        progress.TimeElapsedColumn(),
        console=Console(stderr=True),
        transient=True,
        redirect_stdout=False,
        get_time=time.monotonic,
    )
    bar.add_task("", total=None, doing=description)
    bar.tasks[0].start_time = started
    bar.start()
    return bar
