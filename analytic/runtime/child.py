"""Runs a call that Python could not interrupt in a child process, which can be killed.

The child is a fresh interpreter. It is not forked and does not import the user's script, so no
script needs a `__main__` guard. It ends when its input closes, even if its parent is killed.
"""

import atexit
import os
import pickle
import queue
import subprocess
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


class _Unsendable(Exception):
    """The call or its answer cannot pass between the processes."""


def killable(function: Callable[..., T], *arguments: Any, when: bool = True) -> T:
    """`function(*arguments)`, which a deadline or Ctrl-C ends at once, whatever it is doing.

    A child takes about half a second to start, so `when` should say whether the call may take
    longer than that. The function must be pure. One that cannot be sent is called here.
    """
    if when and not in_child:
        budget.check()
        with suppress(_Unsendable):
            return _call(partial(function, *arguments))
    return function(*arguments)


def close_idle() -> None:
    while child := _take_idle():
        child.close()


atexit.register(close_idle)


def _call(work: Callable[[], T]) -> T:
    request = search_path(), Path.cwd(), np.geterr(), budget.seconds_left(), _packed(work)
    child = _take_idle() or _Child()
    try:
        packed = child.ask(request)
    except BaseException:
        child.close()
        raise
    child.rest()
    answer, error = _unpacked(packed)
    if error:
        raise error
    return answer  # type: ignore[no-any-return]


def _take_idle() -> "_Child | None":
    with suppress(IndexError):
        return _idle.get(os.getpid(), []).pop()
    return None


class _Child:
    def __init__(self) -> None:
        code = f"import sys; sys.path[:] = {search_path()!r}; import {__name__} as c; c.serve()"
        try:
            self._process = subprocess.Popen(
                [sys.executable, "-c", code],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                start_new_session=True,  # Ctrl-C is for the parent to handle.
                creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
            )
        except OSError:
            raise _Unsendable from None
        self._timer: threading.Timer | None = None

    def ask(self, request: tuple[Any, ...]) -> bytes:
        """A thread waits on the pipes, so that this one can be interrupted."""
        if self._timer:
            self._timer.cancel()
        messages: queue.SimpleQueue[tuple[str, Any]] = queue.SimpleQueue()
        threading.Thread(target=self._exchange, args=(request, messages), daemon=True).start()
        asked = before = time.monotonic()
        started = False
        while budget.seconds_left() > -budget.GRACE_SECONDS:
            try:
                kind, content = messages.get(timeout=budget.TICK_SECONDS)
            except queue.Empty:
                kind = "nothing"
            if not started and (now := time.monotonic()) < asked + MAX_START_SECONDS:
                budget.extend(now - before)
                before = now
            if kind == "answer":
                return bytes(content)
            if kind == "progress":
                started = True
                if content:
                    budget.report(content)
            elif kind == "ended" and started:
                raise LimitError(
                    "The solver's process ended, perhaps for lack of memory. "
                    "Make the model smaller, or simulate."
                )
            elif kind == "ended":
                raise _Unsendable
        raise budget.Expired

    def rest(self) -> None:
        _idle.setdefault(os.getpid(), []).append(self)
        self._timer = threading.Timer(IDLE_SECONDS, close_idle)
        self._timer.daemon = True
        self._timer.start()

    def close(self) -> None:
        self._process.kill()
        with suppress(OSError), self._process:
            pass

    def _exchange(self, request: Any, messages: "queue.SimpleQueue[tuple[str, Any]]") -> None:
        assert self._process.stdin and self._process.stdout
        try:
            pickle.dump(request, self._process.stdin)
            self._process.stdin.flush()
            while (message := pickle.load(self._process.stdout))[0] != "answer":
                messages.put(message)
        except Exception:
            message = "ended", None
        messages.put(message)


def _packed(thing: Any) -> bytes:
    import cloudpickle  # type: ignore[import-untyped]

    try:
        return bytes(cloudpickle.dumps(thing))
    except Exception:
        raise _Unsendable from None


def _unpacked(packed: bytes) -> Any:
    try:
        return pickle.loads(packed)
    except Exception:
        raise _Unsendable from None


def serve() -> None:
    """The child's end."""
    global in_child
    in_child = True
    pipe, lock, main = os.fdopen(os.dup(1), "wb"), threading.Lock(), threading.get_ident()
    os.dup2(2, 1)  # What a user's function prints must not be taken for an answer.
    sys.stdout = sys.stderr
    requests: queue.SimpleQueue[Any] = queue.SimpleQueue()

    def send(kind: str, content: Any) -> None:
        with lock, suppress(OSError):
            pickle.dump((kind, content), pipe)
            pipe.flush()

    def listen() -> None:
        try:
            while True:
                requests.put(pickle.load(sys.stdin.buffer))
        finally:
            os._exit(0)

    def relay_progress() -> None:
        while True:
            time.sleep(PROGRESS_SECONDS)
            if activity := budget.activity(main):
                send("progress", activity)

    def answer(path: list[str], folder: Path, errors: Any, seconds: float, packed: bytes) -> bytes:
        sys.path[:] = path
        os.chdir(folder)
        work = _unpacked(packed)
        send("progress", "")
        try:
            with np.errstate(**errors):
                # The parent's grace is left for sending back a best answer so far.
                return _packed((budget.run(seconds, "", work, grace=0.0), None))
        except BaseException as error:
            return _packed((None, error))

    for task in listen, relay_progress:
        threading.Thread(target=task, daemon=True).start()
    while True:
        try:
            send("answer", answer(*requests.get()))
        except _Unsendable:
            send("answer", _packed((None, _Unsendable())))
