"""A Dask cluster, as a concurrent.futures executor."""

import logging
from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager, suppress
from typing import Any

from scenarios.errors import UsageError
from scenarios.version import __version__
from sim.parallel.executors import DaskExecutor, within

CONNECT_SECONDS = 10.0
FIRST_WORKER_SECONDS = 60.0
CLOSE_SECONDS = 2.0
#: These print tracebacks when a connection is lost, which we report in one sentence.
_NOISY_LOGGERS = "distributed", "distributed.client", "tornado.application", "concurrent.futures"


@contextmanager
def connected(address: str, max_wait: float | None = None) -> Iterator[Executor]:
    """An executor on the scheduler at `address`, whose workers all have this spectraq.

    `max_wait` shortens the wait for its first worker.
    """
    try:
        import distributed
    except ImportError:
        raise UsageError(
            '--scheduler needs Dask. Install the cluster extra: pip install ".[cluster]".'
        ) from None
    if not address.strip():  # Dask would start a cluster of its own.
        raise UsageError("--scheduler is empty. Give an address, such as tcp://127.0.0.1:8786.")
    if address.lower().startswith(("http://", "https://")):
        raise UsageError(
            f"{address} may be a dashboard, but it is not a scheduler. Give the address that "
            "`dask scheduler` prints, such as tcp://127.0.0.1:8786."
        )
    for name in _NOISY_LOGGERS:
        logging.getLogger(name).setLevel(logging.CRITICAL + 1)
    try:
        client = distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except Exception as error:
        raise UsageError(
            f"There is no Dask scheduler at {address} ({error}). Start one with `dask scheduler`, "
            "and give the address that it prints."
        ) from None
    try:
        patience = min(max_wait or FIRST_WORKER_SECONDS, FIRST_WORKER_SECONDS)
        yield DaskExecutor(client, _checked_threads(client, address, patience), patience)
    finally:
        with suppress(Exception):
            client.close(timeout=CLOSE_SECONDS)


def _checked_threads(client: Any, address: str, patience: float) -> int:
    """How many threads the workers have, once there is one."""

    def version() -> str:  # Nested, so that it is sent whole to a worker that lacks spectraq.
        try:
            from scenarios import version
        except ImportError:
            return "no spectraq"
        return f"spectraq {version.__version__}"

    def first_threads() -> int:
        client.wait_for_workers(1, timeout=patience)
        return sum(client.nthreads().values())

    if not (threads := within(patience + CLOSE_SECONDS, first_threads)):
        raise UsageError(
            f"The scheduler at {address} has no workers. Start some with `dask worker {address}`."
        )
    answers = within(CONNECT_SECONDS, lambda: client.run(version, on_error="ignore"))
    for worker, found in (answers or {}).items():
        if found != f"spectraq {__version__}":
            raise UsageError(
                f"The worker at {worker} has {found}. Install spectraq {__version__} there."
            )
    return threads
