"""Tasks on someone else's executor, which may be slow, gone, or set up unlike this machine."""

import logging
import math
import platform
import threading
from collections.abc import Callable, Iterable
from concurrent.futures import CancelledError, Executor, Future, wait
from contextlib import suppress
from functools import cache
from typing import Any, TypeVar

from scenarios.errors import SpectraqError
from scenarios.process import WorkerLostError
from scenarios.version import __version__

T = TypeVar("T")

#: What is sent to a worker holds objects of these.
LIBRARIES = "numpy", "scipy", "numba", "pydantic", "simpy", "cloudpickle"
#: The longest wait for a scheduler to hear that tasks are cancelled.
CANCEL_SECONDS = 0.2
#: The longest wait, before work begins, for it to say that it has workers.
GREETING_SECONDS = 2.0


def as_executor(executor: Any) -> Executor:
    """A Dask client may stand for its executor."""
    if not hasattr(executor, "get_executor"):
        return executor  # type: ignore[no-any-return]
    cluster = DaskExecutor(executor)
    if not cluster.has_workers(GREETING_SECONDS):
        logging.getLogger("spectraq").warning(
            "note: The cluster has no workers yet, or does not answer. Waiting for it."
        )
    return cluster


class DaskExecutor(Executor):
    """A client's own executor, which can also be asked whether anything is there to run tasks."""

    def __init__(self, client: Any, threads: int | None = None, max_wait: float = math.inf) -> None:
        self._client, self._executor = client, client.get_executor(pure=False)
        self._max_workers = threads  # As the standard executors tell.
        #: The longest that a study waits while there are no workers, whatever its time limit.
        self.max_wait = max_wait

    def submit(self, function: Callable[..., T], /, *arguments: Any) -> Future[T]:  # type: ignore[override]
        return self._executor.submit(function, *arguments)  # type: ignore[no-any-return]

    def has_workers(self, seconds: float) -> bool:
        """False also if the scheduler does not answer in so long."""
        return bool(within(seconds, self._client.nthreads))


def width(executor: Executor) -> int | None:
    """How many tasks the executor runs at once, if it tells, as the standard ones do."""
    return getattr(executor, "_max_workers", None)


def submit(executor: Executor, function: Callable[..., T], *arguments: Any) -> Future[T]:
    """If the executor refuses the task, the future holds the error."""
    try:
        return executor.submit(_blaming_versions, versions(), function, *arguments)
    except (Exception, CancelledError) as error:
        refused: Future[T] = Future()
        refused.set_exception(error)
        return refused


def result_of(future: Future[T]) -> T:
    """The result of a task that hands back, and does not raise, any error but ours."""
    try:
        return future.result()
    except (SpectraqError, MemoryError):
        raise
    except (Exception, CancelledError) as error:
        cause = str(error).strip().partition("\n")[0][:200] or "it was cancelled"
        raise WorkerLostError(
            f"The executor could not finish a task ({type(error).__name__}: {cause}). "
            "Check that its scheduler and workers are running, and have this version of spectraq."
        ) from error


def cancel(futures: Iterable[Future[Any]]) -> None:
    """Cancelling a Dask task can wait on its scheduler, which may never answer."""
    if pending := [future for future in futures if not future.done()]:
        within(CANCEL_SECONDS, lambda: [future.cancel() for future in pending])


def within(seconds: float, function: Callable[[], T]) -> T | None:
    """None if the function fails or takes longer. It cannot keep the process from ending."""
    answer: Future[T | None] = Future()

    def call() -> None:
        value = None
        with suppress(Exception):
            value = function()
        answer.set_result(value)

    threading.Thread(target=call, daemon=True).start()
    return answer.result() if wait([answer], seconds).done else None


@cache
def versions() -> dict[str, str]:
    from importlib import metadata

    found = {"Python": ".".join(platform.python_version_tuple()[:2]), "spectraq": __version__}
    for name in LIBRARIES:
        with suppress(metadata.PackageNotFoundError):
            found[name] = metadata.version(name)
    return found


def differences(senders: dict[str, str]) -> str:
    """On a worker, how its versions differ from those of the machine that sent the task."""
    return ", ".join(
        f"{name} {versions().get(name, 'missing')} in place of {version}"
        for name, version in senders.items()
        if versions().get(name) != version
    )


def _blaming_versions(senders: dict[str, str], function: Callable[..., T], *arguments: Any) -> T:
    try:
        return function(*arguments)
    except (SpectraqError, MemoryError):
        raise
    except Exception as error:
        if not (unlike := differences(senders)):
            raise
        raise WorkerLostError(
            f"A worker failed ({type(error).__name__}: {error}). It has {unlike}. "
            "Install the same versions there as here."
        ) from None
