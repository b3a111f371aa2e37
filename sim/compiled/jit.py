"""How the kernel's functions are compiled."""

import gc
import hashlib
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import cache, wraps
from pathlib import Path
from typing import Any, TypeVar

from scenarios.errors import UsageError
from sim.compiled import disk_cache
from sim.compiled.failure import explaining_failure

with explaining_failure():
    import numba
    from numba.core import event
    from numba.extending import intrinsic, overload_method

    from sim.compiled import pointers
    from sim.compiled.pipeline import Pipeline

    if numba.config.DISABLE_JIT:
        raise UsageError(
            "NUMBA_DISABLE_JIT is set, so the compiled engine cannot run. "
            "Unset it, or use --engine simpy."
        )

Function = TypeVar("Function", bound=Callable[..., Any])

# The kernel allocates nothing, so it can do without reference counts.
_OPTIONS = {
    "nogil": True,
    "error_model": "numpy",
    "_nrt": False,
    "no_cfunc_wrapper": True,
    "pipeline_class": Pipeline,
}
_INNER = {**_OPTIONS, "no_cpython_wrapper": True}


def hot(function: Function) -> Function:
    """For a function on the path of most events: it is copied into its callers."""
    return numba.njit(forceinline=True, **_INNER)(function)  # type: ignore[no-any-return]


def cold(function: Function) -> Function:
    """For any other function that only the kernel calls. It is never copied."""
    return numba.njit(forceinline=False, **_INNER)(function)  # type: ignore[no-any-return]


def entry(function: Function) -> Function:
    """For a function that Python calls. It is cached on disk, with all that it calls.

    Numba notices a change only in the file that defines the function. Putting a digest of the
    kernels' sources, and of the enumerations that they read, in its name covers the rest.
    """
    function.__qualname__ += f"_{_digest()}"
    compiled = numba.njit(**_OPTIONS)(function)
    disk_cache.keep_on_disk(compiled, _digest())
    return compiled  # type: ignore[no-any-return]


@explaining_failure()
def compile_methods(cls: Function) -> Function:
    """For a class whose `state` is an array of 64-bit integers: kernels can call its methods."""
    kind = pointers.pass_by_address(cls)
    options = {**_INNER, "forceinline": True}
    for name, method in vars(cls).items():
        if not name.startswith("_"):
            choose = wraps(method)(lambda *_, method=method: method)
            overload_method(kind, name, jit_options=options)(choose)
    return cls


def by_kernel(functions: Mapping[type, Any]) -> Any:
    """For compiled code: given a kernel's arrays, the function for the type of their tuple."""

    def choose(typing_context: Any, arrays: Any) -> Any:
        chosen = numba.typeof(functions[arrays.instance_class])
        return chosen(arrays), lambda context, *_: context.get_dummy_value()

    return intrinsic(choose)


@cache
def _digest() -> str:
    sim, digest = Path(__file__).parent.parent, hashlib.sha256()
    for path in sorted(sim.rglob("*.py")):
        source = path.read_bytes()
        if "compiled" in path.relative_to(sim).parts or b"(IntEnum)" in source:
            digest.update(source)
    return digest.hexdigest()[:10]


def prepare(function: Any, arguments: tuple[Any, ...], announce: Callable[[], None]) -> None:
    """Load an entry function, or compile it; in that case `announce` is called first."""
    with explaining_failure():
        prepare_for(function, tuple(map(numba.typeof, arguments)), announce)


def prepare_for(function: Any, types: tuple[Any, ...], announce: Callable[[], None]) -> None:

    class Announcer(event.Listener):  # type: ignore[misc]
        announced = False

        def on_start(self, _: Any) -> None:
            if not self.announced:
                self.announced = True
                announce()

        def on_end(self, _: Any) -> None:
            pass

    announcer = Announcer()
    with explaining_failure(), event.install_listener("numba:compile", announcer), _without_gc():
        function.compile(types)
    if announcer.announced:
        disk_cache.warn_if_not_kept()


@contextmanager
def _without_gc() -> Iterator[None]:
    """Compiling makes millions of objects that stay alive, and the collector would scan them."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if not gc.get_freeze_count():  # This moves them to the oldest generation, unscanned.
            gc.freeze()
            gc.unfreeze()
        if was_enabled:
            gc.enable()
