"""A Python process that runs functions for this one."""

import os
import pickle
import queue
import subprocess
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar

from scenarios.errors import SpectraqError
from scenarios.installation import search_path

T = TypeVar("T")

_ONE_THREAD = dict.fromkeys(
    ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)


class WorkerLostError(SpectraqError):
    """A worker ended before it had answered."""


class Subprocess:
    """Unlike multiprocessing, this neither forks nor imports the user's script again, so scripts
    need no `__main__` guard. The process ends when its input closes, even if we are killed.
    """

    def __init__(self) -> None:
        code = f"import sys; sys.path[:] = {search_path()!r}; import {__name__} as own; own.serve()"
        self._process = subprocess.Popen(
            [sys.executable, "-c", code],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | _ONE_THREAD,
            start_new_session=True,  # Ctrl-C is for the parent to handle.
        )

    def call(self, function: Callable[..., T], *arguments: Any) -> T:
        assert self._process.stdin and self._process.stdout
        question = pickle.dumps((function, arguments))
        try:
            pickle.dump(question, self._process.stdin)
            self._process.stdin.flush()
            answer: T | Exception = pickle.load(self._process.stdout)
        except (EOFError, OSError, pickle.UnpicklingError):
            problem = "A worker process ended, perhaps for lack of memory. Try --workers 1."
            raise WorkerLostError(problem) from None
        if isinstance(answer, Exception):
            raise answer
        return answer

    def kill(self) -> None:
        """End the process, and with it any call that another thread is waiting on."""
        self._process.kill()

    def close(self) -> None:
        self.kill()
        with suppress(BrokenPipeError), self._process:
            pass


def serve() -> None:
    """The other end of a Subprocess."""
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # What a user's function prints must not be taken for an answer.
    sys.stdout = sys.stderr
    questions: queue.SimpleQueue[bytes] = queue.SimpleQueue()

    def listen() -> None:
        try:
            while True:
                questions.put(pickle.load(sys.stdin.buffer))
        finally:
            os._exit(0)

    threading.Thread(target=listen, daemon=True).start()
    while True:
        try:
            function, arguments = pickle.loads(questions.get())
            answer = function(*arguments)
        except Exception as error:
            answer = error
        try:
            pickle.dump(answer, answers)
            answers.flush()
        except BrokenPipeError:
            os._exit(0)
