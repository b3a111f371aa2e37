"""Lets a kernel without reference counts borrow a NumPy generator.

Numba takes a reference to each generator that Python passes in, and leaves its release to the
reference counts. A kernel has none, so the generator would never be freed. It needs no reference
of its own, since its caller holds one until it returns.
"""

from typing import Any

from numba import types
from numba.core import boxing, cgutils, pythonapi


def lend_generators() -> None:
    """Functions that do count references, such as a user's own, are compiled as before."""
    pythonapi._unboxers.functions[types.NumPyRandomGeneratorType] = _unbox


def _unbox(kind: Any, generator: Any, unboxing: Any) -> Any:
    if unboxing.context.enable_nrt:
        return boxing.unbox_numpy_random_generator(kind, generator, unboxing)
    borrowed = cgutils.create_struct_proxy(kind)(unboxing.context, unboxing.builder)
    source = unboxing.pyapi.object_getattr_string(generator, "bit_generator")
    bits = unboxing.unbox(types.NumPyRandomBitGeneratorType("bit_generator"), source)
    unboxing.pyapi.decref(source)
    borrowed.bit_generator, borrowed.parent = bits.value, generator
    return pythonapi.NativeValue(borrowed._getvalue(), is_error=bits.is_error)
