"""What to say when Numba cannot build the kernel."""

from collections.abc import Iterator
from contextlib import contextmanager

from scenarios.errors import SpectraqError

#: The kernel uses Numba's internals, which any release may change.
TESTED_NUMBA = "numba>=0.60,<0.69"


class CompilationError(SpectraqError):
    """The compiled engine cannot run with the Numba that is installed."""


@contextmanager
def explaining_failure() -> Iterator[None]:
    try:
        yield
    except (SpectraqError, MemoryError):
        raise
    except Exception as error:
        cause = " ".join(str(error).split())[:200]
        raise CompilationError(
            f"This Numba cannot compile the simulator ({type(error).__name__}: {cause}). "
            f'Use --engine simpy, or pip install "{TESTED_NUMBA}".'
        ) from error
