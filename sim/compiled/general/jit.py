"""How the general kernel's functions are compiled: once each.

Its records have integers of 32 and of 64 bits, and Numba would compile a function again for every
mixture of widths, and of constants, that it is called with.
"""

from typing import Any

from numba import types

from sim.compiled import jit
from sim.compiled.jit import Function


def hot(function: Function) -> Function:
    return _with_wide_arguments(jit.hot(function))  # type: ignore[no-any-return]


def cold(function: Function) -> Function:
    return _with_wide_arguments(jit.cold(function))  # type: ignore[no-any-return]


def _with_wide_arguments(compiled: Any) -> Any:
    """If a later Numba resolves calls in another way, compiling only takes longer."""

    def resolve(arguments: Any, keywords: Any) -> Any:
        widened = tuple(map(_widened, arguments))
        return type(compiled).get_call_template(compiled, widened, keywords)

    compiled.get_call_template = resolve
    return compiled


def _widened(kind: Any) -> Any:
    kind = types.unliteral(kind)
    return types.int64 if kind == types.int32 else kind
