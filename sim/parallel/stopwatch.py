"""Stops a run at its time limit, at Ctrl-C or if its executor fails, without losing what it has."""

import signal
import threading
import time
from typing import Any, Self

from sim.settings import Settings


class Stopwatch:
    """While it is entered, the first Ctrl-C asks the run to stop and a second one aborts it."""

    def __init__(self, settings: Settings) -> None:
        self.limit, self.limit_is_chosen = settings.time_limit, settings.max_time is not None
        self._monitor = settings.monitor
        self._started = time.perf_counter()
        self._previous: Any = None
        #: "max-time", "interrupt" or "executor", once the run has been told to stop.
        self.stopped_by: str | None = None
        #: What went wrong with the executor, and the remedy.
        self.failure = ""

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self._started

    def watch(self, activity: str, share_done: float | None) -> bool:
        """Report progress, and tell whether the run may go on."""
        if self._monitor:
            self._monitor.update(activity, share_done)
        if not self.stopped_by and self.seconds > self.limit:
            self.stopped_by = "max-time"
        return not self.stopped_by

    def give_up(self) -> None:
        """Stop now, as the time would run out first."""
        self.stopped_by = self.stopped_by or "max-time"

    def lose_executor(self, error: Exception) -> None:
        """Stop now, as nothing is left to do the work."""
        if not self.stopped_by:
            self.stopped_by, self.failure = "executor", str(error)

    def __enter__(self) -> Self:
        on_main_thread = threading.current_thread() is threading.main_thread()
        if on_main_thread and signal.getsignal(signal.SIGINT) is signal.default_int_handler:
            self._previous = signal.signal(signal.SIGINT, self._interrupt)
        return self

    def __exit__(self, *_: object) -> None:
        if self._previous:
            signal.signal(signal.SIGINT, self._previous)

    def _interrupt(self, *_: object) -> None:
        if self.stopped_by == "interrupt":
            raise KeyboardInterrupt
        self.stopped_by = "interrupt"
