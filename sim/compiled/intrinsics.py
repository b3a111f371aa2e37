"""Instructions that Python has no words for."""

from typing import Any

from sim.compiled.failure import explaining_failure

with explaining_failure():
    from numba import types
    from numba.extending import intrinsic


@intrinsic  # type: ignore[untyped-decorator]
def select(typing_context: Any, condition: Any, chosen: Any, other: Any) -> Any:
    """`chosen if condition else other` for integers, with no branch to mispredict."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        value = builder.select(*arguments)
        value.set_metadata("unpredictable", builder.module.add_metadata([]))
        return value

    return types.int64(types.boolean, types.int64, types.int64), build


def _reinterpret(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.bitcast(arguments[0], context.get_value_type(signature.return_type))


@intrinsic  # type: ignore[untyped-decorator]
def bits_of(typing_context: Any, value: Any) -> Any:
    """Those of floats that are not negative compare as the floats do."""
    return types.int64(types.float64), _reinterpret


@intrinsic  # type: ignore[untyped-decorator]
def float_of(typing_context: Any, bits: Any) -> Any:
    return types.float64(types.int64), _reinterpret
