"""A Dask cluster, as a concurrent.futures executor."""

import logging
from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager
from typing import Any

from scenarios.errors import UsageError
from scenarios.version import __version__

CONNECT_SECONDS = 10.0
FIRST_WORKER_SECONDS = 60.0


@contextmanager
def connected(address: str) -> Iterator[Executor]:
    """An executor on the scheduler at `address`, whose workers all have this spectraq."""
    try:
        import distributed
    except ImportError:
        raise UsageError(
            '--scheduler needs Dask. Install the cluster extra: pip install ".[cluster]".'
        ) from None
    if not address.strip():  # Dask would start a cluster of its own.
        raise UsageError("--scheduler is empty. Give an address, such as tcp://127.0.0.1:8786.")
    logging.getLogger("distributed").setLevel(logging.ERROR)
    try:
        client = distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise UsageError(
            f"There is no Dask scheduler at {address} ({error}). Start one with `dask scheduler`, "
            "and give the address that it prints."
        ) from None
    with client:
        _require_workers(client, address)
        executor = client.get_executor(pure=False)
        executor._max_workers = sum(client.nthreads().values())  # As the standard executors tell.
        yield executor


def _require_workers(client: Any, address: str) -> None:
    def version() -> str:  # Nested, so that it is sent whole to a worker that lacks spectraq.
        try:
            from scenarios import version
        except ImportError:
            return "no spectraq"
        return f"spectraq {version.__version__}"

    try:
        client.wait_for_workers(1, timeout=FIRST_WORKER_SECONDS)
    except TimeoutError:
        raise UsageError(
            f"The scheduler at {address} has no workers. Start some with `dask worker {address}`."
        ) from None
    for worker, found in client.run(version, on_error="ignore").items():
        if found != f"spectraq {__version__}":
            raise UsageError(
                f"The worker at {worker} has {found}. Install spectraq {__version__} there."
            )
