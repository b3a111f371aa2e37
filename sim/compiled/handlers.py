"""Parts of a kernel that are compiled only for a model that needs them.

A handler is compiled and cached by itself, and the kernel calls it by address. So one event loop
serves every model. Addresses hold only in one process, and `link` fills them in before each call.
"""

import inspect
from collections.abc import Callable, Iterable
from typing import Any

from numba import typeof, types
from numba.core import cgutils
from numba.extending import intrinsic

from sim.compiled.jit import Function, entry, prepare_for
from sim.compiled.pointers import Reference
from sim.compiled.records import Rng

_TYPES = {int: types.int64, float: types.float64, None: types.none, Rng: typeof(Rng(0))}


def handler(function: Function) -> Function:
    """For a function of the world, numbers and generators. Its name is a field of HANDLERS."""
    declared, name = inspect.signature(function), function.__name__
    _, *rest = (_TYPES.get(each.annotation) for each in declared.parameters.values())
    result = _TYPES[declared.return_annotation]

    def typed(typing_context: Any, world: Any, *_: Any) -> Any:
        return result(world, *rest), build

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        world, convention = signature.args[0], context.call_conv
        table = world.arrays[world.arrays.fields.index("handlers")].dtype
        first = context.get_getattr(world, "handlers")(
            context, builder, world, arguments[0], "handlers"
        )
        kind = convention.get_function_type(result, signature.args).as_pointer()
        address = builder.load(
            cgutils.pointer_add(builder, first, table.offset(name), kind.as_pointer())
        )
        with cgutils.if_unlikely(builder, cgutils.is_null(builder, address)):
            convention.return_user_exc(builder, RuntimeError, (f"{name} has not been linked",))
        return convention.call_function(builder, address, result, signature.args, arguments)[1]

    context = inspect.Parameter("typing_context", inspect.Parameter.POSITIONAL_OR_KEYWORD)
    typed.__signature__ = inspect.Signature([context, *declared.parameters.values()])  # type: ignore[attr-defined]
    call = intrinsic(typed)
    call.field, call.compiled, call.addresses = name, entry(function), {}
    call.signature_for = lambda world: result(world, *rest)
    return call  # type: ignore[no-any-return]


def link(arrays: Any, needed: Iterable[Any], announce: Callable[[], None] = lambda: None) -> None:
    """Put the addresses of these handlers in a kernel's arrays, compiling them if need be."""
    for each in needed:
        if type(arrays) not in each.addresses:
            signature = each.signature_for(Reference(typeof(arrays)))
            prepare_for(each.compiled, signature, announce)
            code = each.compiled.overloads[signature.args]
            address = code.library.get_pointer_to_function(code.fndesc.llvm_func_name)
            each.addresses[type(arrays)] = address
        arrays.handlers[each.field] = each.addresses[type(arrays)]
