"""A Python process that runs functions for this one, as solvers, simulators and studies all need.

Unlike multiprocessing, this neither forks nor imports the user's script again, so scripts need no
`__main__` guard. The process ends when its input closes, even if its parent is killed.

loky 3.7 cannot stand in for it. In trials on Linux, its worker outlived a parent that was killed,
so a solver would run on with no time limit. It replaced a worker that had grown by 350 MB, which
would lose the replications that live there. The death of one worker failed the tasks of the others.
A script with one worker and one call took 0.42 CPU seconds with loky, and 0.19 with this.
"""

import os
import pickle
import queue
import signal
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
#: The child writes this before its first message. Python's start-up may have printed anything.
_GREETING = b"\0spectraq\0\n"
#: The longest wait for the exit status of a child that has closed its pipe.
EXIT_SECONDS = 2.0
#: In the child, the pipe for its messages.
_to_parent: BinaryIO
_sending = threading.Lock()


class WorkerLostError(SpectraqError):
    """A worker ended before it had answered."""


class UnsendableError(Exception):
    """A call or its answer cannot pass between the processes."""


class Subprocess:
    def __init__(self, one_blas_thread: bool = True) -> None:
        code = (
            f"import sys; sys.path[:] = {search_path()!a}; "
            "import signal; signal.signal(signal.SIGINT, signal.SIG_IGN); "
            f"import {__name__} as own; own.serve()"
        )
        self._greeted = False
        self._process = subprocess.Popen(
            [sys.executable, "-c", code],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | _ONE_THREAD if one_blas_thread else None,
            # Ctrl-C is for the parent. These keep it from the child until that can ignore it.
            start_new_session=True,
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
            if not self._greeted:
                self._await_greeting()
            while (message := pickle.load(self._process.stdout))[0] == "progress":
                told(message[1])
        except (EOFError, OSError, pickle.UnpicklingError):
            problem = f"A worker process ended {self.cause_of_death()}. Try --workers 1."
            raise WorkerLostError(problem) from None
        if message[0] == "error":
            raise message[1]
        return message[1]  # type: ignore[no-any-return]

    def cause_of_death(self) -> str:
        """A phrase to follow "the process ended"."""
        try:
            return _described(self._process.wait(EXIT_SECONDS))
        except subprocess.TimeoutExpired:
            return "its replies, though it is still running"

    def _await_greeting(self) -> None:
        assert self._process.stdout
        for line in self._process.stdout:
            if printed := line.removesuffix(_GREETING):
                print(printed.decode(errors="replace"), end="", file=sys.stderr)
            if line.endswith(_GREETING):
                self._greeted = True
                return
        raise EOFError

    def kill(self) -> None:
        """End the process, and with it any call that another thread is waiting on."""
        self._process.kill()

    def close(self) -> None:
        self.kill()
        with suppress(OSError), self._process:
            pass


def _described(status: int) -> str:
    if status >= 2**31:  # Windows reports a crash so.
        return f"in a crash (code 0x{status:X})"
    if status >= 0:
        return f"with exit status {status}"
    name = {int(known): known.name for known in signal.Signals}.get(-status, f"signal {-status}")
    if name == "SIGKILL":
        return "on SIGKILL, which the system sends when memory runs out"
    return f"on {name} ({signal.strsignal(-status)})"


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
    # The pipes leave the standard streams, where a user's function could print to one or read the
    # other. On Windows, NumPy would also hang in loading while a thread reads the standard input.
    sys.stdout.flush()
    from_parent, _to_parent = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    sys.stdout = sys.stderr
    _to_parent.write(_GREETING)
    questions: queue.SimpleQueue[bytes] = queue.SimpleQueue()

    def listen() -> None:
        try:
            while True:
                questions.put(pickle.load(from_parent))
        finally:
            os._exit(0)

    threading.Thread(target=listen, daemon=True).start()
    while True:
        try:
            function, arguments = pickle.loads(questions.get())
            tell_parent(function(*arguments), "answer")
        except Exception as error:
            tell_parent(_sendable(error), "error")


def _sendable(error: Exception) -> Exception:
    """Some errors cannot be pickled, and some cannot be rebuilt from their pickle."""
    try:
        pickle.loads(pickle.dumps(error))
    except Exception:
        return UnsendableError(f"{type(error).__name__}: {error}")
    return error
