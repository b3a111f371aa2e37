"""Parts of a kernel that are compiled only for a model that needs them.

A handler is compiled and cached by itself, and the kernel calls it by address. So one event loop
serves every model. Addresses hold only in one process, and `link` fills them in before each call.
"""

import inspect
from collections.abc import Callable, Iterable
from typing import Any

from sim.compiled.failure import explaining_failure
from sim.compiled.jit import Function, entry, prepare_for
from sim.compiled.records import Rng, Rngs

with explaining_failure():
    from numba import typeof, types
    from numba.core import cgutils
    from numba.extending import intrinsic

    from sim.compiled.pointers import Reference

_TYPES: dict[Any, Any] = {
    int: types.int64,
    float: types.float64,
    None: types.none,
    Rng: typeof(Rng(0)),
}
_TYPES[Rngs] = types.UniTuple(_TYPES[Rng], 3)
_addresses: dict[tuple[Any, type], int] = {}


@explaining_failure()
def handler(function: Function) -> Function:
    """For a function of the world, numbers and generators. Its name is a field of HANDLERS."""

    def typed(typing_context: Any, world: Any, *_: Any) -> Any:
        return _signature(function, world), build

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        world, name = signature.args[0], function.__name__
        offset = world.arrays[world.arrays.fields.index("handlers")].dtype.offset(name)
        read = context.get_getattr(world, "handlers")
        table = read(context, builder, world, arguments[0], "handlers")
        address = builder.load(
            cgutils.pointer_add(builder, table, offset, cgutils.intp_t.as_pointer())
        )
        with cgutils.if_unlikely(builder, cgutils.is_null(builder, address)):
            context.call_conv.return_user_exc(
                builder, RuntimeError, (f"{name} has not been linked",)
            )
        return _call(context, builder, address, signature, arguments)

    call = _intrinsic_like(function, typed, "typing_context")
    call.compiled = entry(function)
    return call  # type: ignore[no-any-return]


@explaining_failure()
def by_address(model: Any) -> Any:
    """For compiled code: `call(address, *arguments)` runs an entry function declared like `model`.

    A plain call would compile all of that function a second time.
    """

    def typed(typing_context: Any, address: Any, arrays: Any, *_: Any) -> Any:
        callee = _signature(model.py_func, arrays)

        def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return _call(context, builder, arguments[0], callee, arguments[1:])

        return callee.return_type(types.intp, *callee.args), build

    return _intrinsic_like(model.py_func, typed, "typing_context", "address")


def link(arrays: Any, needed: Iterable[Any], announce: Callable[[], None] = lambda: None) -> None:
    """Put the addresses of these handlers in a kernel's arrays."""
    for each in needed:
        arrays.handlers[each.compiled.__name__] = address_of(each.compiled, arrays, announce)


def address_of(function: Any, arrays: Any, announce: Callable[[], None] = lambda: None) -> int:
    """Of a function that takes these `arrays`, or a `world` of them. It is compiled if need be."""
    if (key := (function, type(arrays))) not in _addresses:
        with explaining_failure():
            takes_world = "world" in inspect.signature(function.py_func).parameters
            first = Reference(typeof(arrays)) if takes_world else typeof(arrays)
            signature = _signature(function.py_func, first)
            prepare_for(function, signature.args, announce)
            code = function.overloads[signature.args]
            assert code.signature == signature
            _addresses[key] = code.library.get_pointer_to_function(code.fndesc.llvm_func_name)
    return _addresses[key]


def _signature(function: Any, first: Any) -> Any:
    """The annotations give the types of all but the first argument."""
    declared = inspect.signature(function)
    _, *rest = declared.parameters.values()
    return _TYPES[declared.return_annotation](first, *(_TYPES[each.annotation] for each in rest))


def _intrinsic_like(function: Any, typed: Any, *leading: str) -> Any:
    names = [*leading, *inspect.signature(function).parameters]
    kind = inspect.Parameter.POSITIONAL_OR_KEYWORD
    typed.__signature__ = inspect.Signature([inspect.Parameter(name, kind) for name in names])
    return intrinsic(typed)


def _call(context: Any, builder: Any, address: Any, signature: Any, arguments: Any) -> Any:
    convention, declared = context.call_conv, (signature.return_type, signature.args)
    callee = builder.inttoptr(address, convention.get_function_type(*declared).as_pointer())
    status, value = convention.call_function(builder, callee, *declared, arguments)
    with cgutils.if_unlikely(builder, status.is_error):
        convention.return_status_propagate(builder, status)
    return value
