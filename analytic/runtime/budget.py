"""Time budgets, which are enforced while a solver runs.

A solver need do nothing: soon after its deadline, a watchdog thread raises `Expired` in it. Python
cannot interrupt compiled code, so a call that may be long goes through `child.killable`.

A solver that has an answer at every step can do better, and return the last one:

    with suppress(budget.Expired):
        for step in steps:
            best = step
            budget.report(f"residual {step.residual:.1e}")
            budget.check()

It then has `GRACE_SECONDS` to finish, or it can stop earlier by looking at `seconds_left`.
"""

import ctypes
import math
import sys
import threading
import time
import traceback
from collections.abc import Callable
from dataclasses import dataclass
from numbers import Real
from typing import Any, TypeVar

from scenarios.errors import LimitError, UsageError

T = TypeVar("T")

#: The watchdog waits this long after a deadline, and as long again between its interruptions.
GRACE_SECONDS = 0.5
TICK_SECONDS = 0.05

#: Deadlines are read from this clock, which a test may replace. The watchdog keeps real time.
clock: Callable[[], float] = time.monotonic


class Expired(BaseException):
    """Unwinds a solver whose time is up. Like Ctrl-C, it passes through `except Exception`."""


class OutOfTimeError(LimitError):
    """What the caller of a solver sees of `Expired`."""

    def __init__(self, name: str, seconds: float) -> None:
        super().__init__(
            f"{name} ran out of time after {seconds:g} s. Raise --max-time, or simulate."
        )
        self.name, self.seconds = name, seconds

    @property
    def reason(self) -> str:
        """As a clause, for a list of the methods that were skipped."""
        return f"it ran out of time after {self.seconds:g} s; raise --max-time"

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.name, self.seconds)


@dataclass
class _Budget:
    name: str
    deadline: float
    alarm: float
    progress: str = ""


#: For each thread that is solving, its budgets from the outermost in.
_running: dict[int, tuple[_Budget, ...]] = {}
_lock = threading.Lock()
_watchdog: threading.Thread | None = None


def seconds_left() -> float:
    """Infinite if there is no budget, and negative once it is spent."""
    budgets = _running.get(threading.get_ident())
    return budgets[-1].deadline - clock() if budgets else math.inf


def check() -> None:
    """Raise `Expired` if the time is up."""
    if seconds_left() <= 0:
        raise Expired


def report(progress: str) -> None:
    """Say how far the solver has got, as in "12,000 states". A terminal shows it."""
    if budgets := _running.get(threading.get_ident()):
        budgets[-1].progress = progress


def activity(thread: int) -> str:
    """What that thread is solving, and how far it has got."""
    parts = (part for each in _running.get(thread, ()) for part in (each.name, each.progress))
    return ": ".join(dict.fromkeys(filter(None, parts)))


def extend(seconds: float) -> None:
    """Give back time that was not spent on solving."""
    for each in _running.get(threading.get_ident(), ()):
        each.deadline += seconds
        each.alarm += seconds


def within(seconds: float | None, name: str, work: Callable[[], T]) -> T:
    """Do the work, or raise a LimitError if it runs out of time or of memory.

    With None it has no limit of its own. It never outlasts a budget that it is called within.
    """
    left = seconds_left()
    limit = left if seconds is None else min(seconds, left)
    try:
        return run(limit, name, work)
    except Expired:
        if limit == left:  # It was the outer budget that ran out.
            raise
        failure: LimitError = OutOfTimeError(name, limit)
    except MemoryError:
        failure = LimitError(f"{name} ran out of memory. Make the model smaller, or simulate.")
    raise failure  # Out here it holds no traceback, and so none of the solver's arrays.


def run(seconds: float, name: str, work: Callable[[], T], grace: float = GRACE_SECONDS) -> T:
    """Do the work under the watchdog. Raises `Expired` if it takes longer."""
    if seconds <= 0:
        raise Expired
    thread = threading.get_ident()
    outer = _running.get(thread, ())
    own = _Budget(name, clock() + seconds, time.monotonic() + seconds + grace)
    try:
        try:
            _watch(thread, (*outer, own))
            return work()
        finally:
            _watch(thread, outer)
    except Expired:
        _watch(thread, outer)  # It may have been raised in the clause above.
        raise


def require_time_limit(max_time: object) -> None:
    if max_time is not None and not (isinstance(max_time, Real) and float(max_time) > 0):
        raise UsageError(f"max-time = {max_time}: must be a number of seconds above 0.")


def _watch(thread: int, budgets: tuple[_Budget, ...]) -> None:
    global _watchdog
    with _lock:
        if not budgets:
            _running.pop(thread, None)
            return
        _running[thread] = budgets
        if budgets[-1].alarm < math.inf and not (_watchdog and _watchdog.is_alive()):
            _watchdog = threading.Thread(target=_patrol, name="spectraq watchdog", daemon=True)
            _watchdog.start()


def _patrol() -> None:
    """Interrupt every solver that is overdue, and end when none is running."""
    global _watchdog
    spared_until: dict[int, float] = {}
    while True:
        time.sleep(TICK_SECONDS)
        with _lock:
            if not _running:
                _watchdog = None
                return
            now = time.monotonic()
            for thread, budgets in _running.items():
                due = max(budgets[-1].alarm, spared_until.get(thread, -math.inf))
                if now > due and not _is_importing(thread):
                    spared_until[thread] = now + GRACE_SECONDS
                    ctypes.pythonapi.PyThreadState_SetAsyncExc(
                        ctypes.c_ulong(thread), ctypes.py_object(Expired)
                    )


def _is_importing(thread: int) -> bool:
    """Whether the solver is loading a module, which an interruption could leave unusable."""
    innermost = sys._current_frames().get(thread)
    for frame, _ in traceback.walk_stack(innermost) if innermost else ():
        if frame.f_code is run.__code__:
            break
        if frame.f_globals.get("__name__") == "importlib._bootstrap":
            return True
    return False
