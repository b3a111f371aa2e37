"""Ends the command at Ctrl-C even while a solver is in compiled code.

Python handles a signal only between its own instructions. The built-in solvers keep long calls in
a child process, but a user's method with no time limit runs in this one.
"""

import os
import signal
import socket
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

from analytic.runtime import budget
from spectraq.progress import clear_terminal

INTERRUPTED = 130
#: A solver that has not moved for this long after Ctrl-C is not waited for.
MAX_EXPECTED_SECONDS = 0.6


@contextmanager
def prompt_interrupts() -> Iterator[None]:
    with ExitStack() as stack:
        with suppress(OSError, ValueError):  # Only the main thread is told of signals.
            reader, writer = socket.socketpair()  # Windows accepts no pipe here.
            threading.Thread(target=_listen, args=[reader], daemon=True).start()
            stack.enter_context(writer).setblocking(False)
            stack.callback(signal.set_wakeup_fd, signal.set_wakeup_fd(writer.fileno()))
        yield


def _listen(signals: socket.socket) -> None:
    with signals:
        while received := signals.recv(1):
            if received[0] == signal.SIGINT and (before := _solver_position()):
                time.sleep(MAX_EXPECTED_SECONDS)
                if _solver_position() == before:
                    clear_terminal()
                    os._exit(INTERRUPTED)


def _solver_position() -> tuple[int, int] | None:
    """The instruction that the main thread is at, if it is solving."""
    main = threading.main_thread().ident or 0
    frame = sys._current_frames()[main]
    return (id(frame), frame.f_lasti) if budget.activity(main) else None
