"""Runs a call that Python could not interrupt in a child process, which can be killed."""

import atexit
import os
import queue
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from analytic.runtime import budget
from scenarios.errors import LimitError
from scenarios.installation import search_path
from scenarios.process import (
    Subprocess,
    UnsendableError,
    WorkerLostError,
    packed,
    tell_parent,
    unpacked,
)

T = TypeVar("T")

#: A child that has answered is kept for this long, as the next call is seldom far behind.
IDLE_SECONDS = 5.0
#: Up to this much of the time that a child takes to start is not charged to the budget.
MAX_START_SECONDS = 10.0
PROGRESS_SECONDS = 0.25

#: Whether this process is such a child.
in_child = False
#: By the id of the parent, since a fork inherits this but must not share the child.
_idle: dict[int, list["_Child"]] = {}


def killable(function: Callable[..., T], *arguments: Any, when: bool = True) -> T:
    """`function(*arguments)`, which a deadline or Ctrl-C ends at once, whatever it is doing.

    A child takes about half a second to start, so `when` should say whether the call may take
    longer than that. The function must be pure. One that cannot be sent is called here.
    """
    if when and not in_child:
        budget.check()
        with suppress(UnsendableError):
            return _call(partial(function, *arguments))
    return function(*arguments)


def close_idle() -> None:
    while child := _take_idle():
        child.close()


atexit.register(close_idle)


def _call(work: Callable[[], T]) -> T:
    request = search_path(), Path.cwd(), np.geterr(), budget.seconds_left(), packed(work)
    try:
        child = _take_idle() or _Child(one_blas_thread=False)
    except OSError:
        raise UnsendableError from None
    try:
        reply = child.ask(request)
    except BaseException:
        child.close()
        raise
    child.rest()
    answer, error = unpacked(reply)
    if error:
        raise error
    return answer  # type: ignore[no-any-return]


def _take_idle() -> "_Child | None":
    with suppress(IndexError):
        return _idle.get(os.getpid(), []).pop()
    return None


class _Child(Subprocess):
    _timer: threading.Timer | None = None

    def ask(self, request: tuple[Any, ...]) -> bytes:
        """A thread waits on the pipes, so that this one can be interrupted."""
        if self._timer:
            self._timer.cancel()
        messages: queue.SimpleQueue[str | bytes | Exception] = queue.SimpleQueue()

        def exchange() -> None:
            try:
                messages.put(self.call(_answer, *request, told=messages.put))
            except Exception as error:
                messages.put(error)

        threading.Thread(target=exchange, daemon=True).start()
        asked = before = time.monotonic()
        started = False
        while budget.seconds_left() > -budget.GRACE_SECONDS:
            try:
                message = messages.get(timeout=budget.TICK_SECONDS)
            except queue.Empty:
                message = None
            if not started and (now := time.monotonic()) < asked + MAX_START_SECONDS:
                budget.extend(now - before)
                before = now
            match message:
                case bytes(reply):
                    return reply
                case str(activity):
                    started = True
                    if activity:
                        budget.report(activity)
                case WorkerLostError() if started:
                    raise LimitError(
                        f"The solver's process ended {self.cause_of_death()}. "
                        "Make the model smaller, try another method, or simulate."
                    )
                case Exception():
                    raise UnsendableError
        raise budget.Expired

    def rest(self) -> None:
        _idle.setdefault(os.getpid(), []).append(self)
        self._timer = threading.Timer(IDLE_SECONDS, close_idle)
        self._timer.daemon = True
        self._timer.start()


def _answer(path: list[str], folder: Path, errors: Any, seconds: float, work: bytes) -> bytes:
    """In the child: the answer and the error, of which one is None."""
    global in_child
    if not in_child:
        in_child = True
        threading.Thread(target=_relay_progress, args=[threading.get_ident()], daemon=True).start()
    sys.path[:] = path
    os.chdir(folder)
    try:
        function = unpacked(work)
        tell_parent("")
        with np.errstate(**errors):
            # The parent's grace is left for sending back a best answer so far.
            return packed((budget.run(seconds, "", function, grace=0.0), None))
    except BaseException as error:
        with suppress(UnsendableError):
            return packed((None, error))
        return packed((None, UnsendableError()))


def _relay_progress(thread: int) -> None:
    while True:
        time.sleep(PROGRESS_SECONDS)
        if activity := budget.activity(thread):
            tell_parent(activity)
