"""A Python process that runs functions for this one, as solvers, simulators and studies all need.

Unlike multiprocessing, this neither forks nor imports the user's script again, so scripts need no
`__main__` guard. The process ends when its input closes, even if its parent is killed.
"""

import os
import pickle
import queue
import subprocess
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import Any, BinaryIO, TypeVar

from scenarios.errors import SpectraqError
from scenarios.installation import search_path

T = TypeVar("T")

_ONE_THREAD = dict.fromkeys(
    ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)
#: In the child, the pipe for its messages.
_to_parent: BinaryIO
_sending = threading.Lock()


class WorkerLostError(SpectraqError):
    """A worker ended before it had answered."""


class UnsendableError(Exception):
    """A call or its answer cannot pass between the processes."""


class Subprocess:
    def __init__(self, one_blas_thread: bool = True) -> None:
        code = f"import sys; sys.path[:] = {search_path()!r}; import {__name__} as own; own.serve()"
        self._process = subprocess.Popen(
            [sys.executable, "-c", code],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | _ONE_THREAD if one_blas_thread else None,
            start_new_session=True,  # Ctrl-C is for the parent to handle.
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )

    def call(
        self, function: Callable[..., T], *arguments: Any, told: Callable[[str], None] = print
    ) -> T:
        """Meanwhile, `told` gets whatever the function passes to `tell_parent`."""
        assert self._process.stdin and self._process.stdout
        question = pickle.dumps((function, arguments))
        try:
            pickle.dump(question, self._process.stdin)
            self._process.stdin.flush()
            while (message := pickle.load(self._process.stdout))[0] == "progress":
                told(message[1])
        except (EOFError, OSError, pickle.UnpicklingError):
            problem = "A worker process ended, perhaps for lack of memory. Try --workers 1."
            raise WorkerLostError(problem) from None
        if message[0] == "error":
            raise message[1]
        return message[1]  # type: ignore[no-any-return]

    def kill(self) -> None:
        """End the process, and with it any call that another thread is waiting on."""
        self._process.kill()

    def close(self) -> None:
        self.kill()
        with suppress(OSError), self._process:
            pass


def packed(thing: Any) -> bytes:
    """It may be a lambda or a closure."""
    import cloudpickle  # type: ignore[import-untyped]

    try:
        return bytes(cloudpickle.dumps(thing))
    except Exception as error:
        raise UnsendableError(str(error)) from None


def unpacked(data: bytes) -> Any:
    try:
        return pickle.loads(data)
    except Exception as error:
        raise UnsendableError(str(error)) from None


def tell_parent(content: Any, kind: str = "progress") -> None:
    """From any thread of the child."""
    with _sending, suppress(OSError):
        _to_parent.write(pickle.dumps((kind, content)))
        _to_parent.flush()


def serve() -> None:
    """The other end of a Subprocess."""
    global _to_parent
    _to_parent = os.fdopen(os.dup(1), "wb")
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
            answer, kind = function(*arguments), "answer"
        except Exception as error:
            answer, kind = error, "error"
        tell_parent(answer, kind)
