"""Lets the kernel hand a whole tuple of arrays from function to function as one pointer.

Numba passes a tuple by value, at seven words an array, and tests every index for being negative.
For the kernel's twenty arrays that would cost more than the events do. `by_reference(world)`
reads like `world` itself, `world.stations[i].count` and so on, except that its arrays are flat,
have no length, and take no negative index.
"""

import hashlib
import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.imputils import lower_builtin, lower_getattr_generic
from numba.core.typing.templates import AttributeTemplate, infer_getattr
from numba.extending import (
    NativeValue,
    intrinsic,
    lower_getattr,
    models,
    register_model,
    type_callable,
    unbox,
)

_BYTES = ir.IntType(8).as_pointer()


def _digest(kind: Any) -> str:
    """A short name for a type. Record types spell out every field, in every symbol."""
    return hashlib.sha256(str(kind).encode()).hexdigest()[:12]


class Flat(types.Type):  # type: ignore[misc]
    """The address of an array's data."""

    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(f"Flat{_digest(dtype)}")


class Reference(types.Type):  # type: ignore[misc]
    """The address of a table that holds one Flat for each field of a named tuple."""

    def __init__(self, arrays: Any) -> None:
        self.arrays = arrays
        super().__init__(f"Reference{_digest(arrays)}")


class Holder(types.Type):  # type: ignore[misc]
    """The address of the data of an object's `state`, which is an array of 64-bit integers."""


register_model(Holder)(models.OpaqueModel)
register_model(Flat)(models.OpaqueModel)
register_model(Reference)(models.OpaqueModel)


@intrinsic  # type: ignore[untyped-decorator]
def by_reference(typing_context: Any, arrays: Any) -> Any:
    """Valid until the calling function returns."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        table = cgutils.alloca_once(builder, _BYTES, size=len(arrays))
        for i, kind in enumerate(arrays):
            array = context.make_array(kind)(
                context, builder, builder.extract_value(arguments[0], i)
            )
            data = builder.bitcast(array.data, _BYTES)
            _invariant(builder, builder.store(data, cgutils.gep(builder, table, i)))
        return builder.bitcast(table, _BYTES)

    return Reference(arrays)(arrays), build


@infer_getattr
class _Fields(AttributeTemplate):  # type: ignore[misc]
    key = Reference

    def generic_resolve(self, reference: Reference, name: str) -> Flat:
        return Flat(reference.arrays[reference.arrays.fields.index(name)].dtype)


@lower_getattr_generic(Reference)  # type: ignore[untyped-decorator]
def _field(context: Any, builder: Any, kind: Reference, value: Any, name: str) -> Any:
    table = builder.bitcast(value, _BYTES.as_pointer())
    address = cgutils.gep(builder, table, kind.arrays.fields.index(name))
    return _invariant(builder, builder.load(address))


def _invariant(builder: Any, access: Any) -> Any:
    """Tell LLVM that the table never changes, or it would read it again after every store."""
    access.set_metadata("invariant.group", builder.module.add_metadata([]))
    return access


@type_callable(operator.getitem)  # type: ignore[untyped-decorator]
def _type_of_item(context: Any) -> Any:
    return lambda array, index: array.dtype if isinstance(array, Flat) else None


@type_callable(operator.setitem)  # type: ignore[untyped-decorator]
def _type_of_assignment(context: Any) -> Any:
    return lambda array, index, value: types.none if isinstance(array, Flat) else None


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    first = builder.bitcast(
        arguments[0], context.get_data_type(signature.args[0].dtype).as_pointer()
    )
    return builder.gep(first, [context.cast(builder, arguments[1], signature.args[1], types.intp)])


@lower_builtin(operator.getitem, Flat, types.Integer)  # type: ignore[untyped-decorator]
def _item(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    address = _address(context, builder, signature, arguments)
    return context.unpack_value(builder, signature.return_type, address)


@lower_builtin(operator.setitem, Flat, types.Integer, types.Any)  # type: ignore[untyped-decorator]
def _assign(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    dtype, address = signature.args[0].dtype, _address(context, builder, signature, arguments)
    if isinstance(dtype, types.Record):
        cgutils.raw_memcpy(builder, address, arguments[2], cgutils.intp_t(1), dtype.size)
    else:
        builder.store(context.cast(builder, arguments[2], signature.args[2], dtype), address)
    return context.get_dummy_value()


def pass_by_address(cls: Any) -> Any:
    """Have Python hand this class's instances to a kernel as a Holder."""
    cls._numba_type_ = Holder(cls.__name__)
    return Holder


@infer_getattr
class _State(AttributeTemplate):  # type: ignore[misc]
    key = Holder

    def resolve_state(self, holder: Holder) -> Flat:
        return Flat(types.int64)


@lower_getattr(Holder, "state")  # type: ignore[untyped-decorator]
def _state(context: Any, builder: Any, kind: Holder, value: Any) -> Any:
    return value


@unbox(Holder)  # type: ignore[untyped-decorator]
def _unbox(kind: Holder, holder: Any, unboxing: Any) -> Any:
    """No reference is kept, since the caller holds one until the kernel returns."""
    words, state = types.int64[::1], unboxing.pyapi.object_getattr_string(holder, "state")
    array = unboxing.unbox(words, state)
    unboxing.pyapi.decref(state)
    data = unboxing.context.make_array(words)(unboxing.context, unboxing.builder, array.value).data
    return NativeValue(unboxing.builder.bitcast(data, _BYTES), is_error=array.is_error)
