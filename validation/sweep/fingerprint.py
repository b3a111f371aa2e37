"""A digest of a model, or of a user's method, that changes when its behaviour might."""

import dis
import hashlib
import sysconfig
from collections.abc import Iterator, Mapping
from functools import partial
from numbers import Number
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from scenarios.installation import SOURCE_FOLDERS
from scenarios.model.part import Part, as_written

_LIBRARIES = [
    *(Path(sysconfig.get_path(name)).resolve() for name in ("stdlib", "purelib", "platlib")),
    *SOURCE_FOLDERS,
]


def fingerprint(thing: Any) -> str:
    """The same in every process. A function counts with all of the user's that it refers to."""
    digest = hashlib.sha256()
    for piece in _pieces(thing, {}):
        digest.update(f"{piece}\0".encode(errors="backslashreplace"))
    return digest.hexdigest()[:16]


def _pieces(thing: Any, open_: dict[int, Any]) -> Iterator[str]:
    if isinstance(thing, str | bytes | Number | Path | range | None):
        yield repr(thing)
    elif id(thing) not in open_:
        open_[id(thing)] = thing
        yield type(thing).__name__
        for member in _members(thing):
            yield from _pieces(member, open_)
        if not callable(thing):  # Data counts each time that it is met; code only once.
            del open_[id(thing)]


def _members(thing: Any) -> list[Any]:
    match thing:
        case Part():
            return [as_written(thing), thing.to_dict()]
        case Mapping():
            return list(thing.items())
        case list() | tuple():
            return list(thing)
        case set() | frozenset():
            return sorted(map(fingerprint, thing))
        case np.ndarray():
            return [thing.shape, thing.tolist() if thing.dtype.hasobject else thing.tobytes()]
        case CodeType():
            return [thing.co_code, thing.co_names, thing.co_consts]
        case FunctionType():
            return _of_function(thing)
        case MethodType():
            return [thing.__func__, thing.__self__]
        case partial():
            return [thing.func, thing.args, thing.keywords]
        case property():
            return [thing.fget]
        case ModuleType():
            file = getattr(thing, "__file__", None)
            return [Path(file).read_bytes() if file and _is_own(file) else thing.__name__]
        case type():
            hidden = ("__module__", "__doc__", "__firstlineno__", "_abc_impl")
            own = {k: v for k, v in vars(thing).items() if k not in hidden}
            return [thing.__qualname__, own, thing.__bases__] if _has_own_code(thing) else []
        case np.random.Generator() | np.random.RandomState():
            return []
    if hasattr(thing, "__wrapped__"):
        return [thing.__wrapped__]
    if hasattr(thing, "to_csv"):
        return [thing.to_csv()]
    state = getattr(thing, "__dict__", {})
    if not _has_own_code(type(thing)):  # A library's private state may be a cache.
        state = {key: value for key, value in state.items() if not key.startswith("_")}
    return [type(thing), getattr(thing, "__name__", None), state]


def _of_function(function: FunctionType) -> list[Any]:
    code = function.__code__
    closure = [cell.cell_contents for cell in function.__closure__ or ()]
    if not _is_own(code.co_filename):
        return [function.__qualname__, code, getattr(function, "__wrapped__", None)]
    used = [function.__globals__[name] for name in _names(code) if name in function.__globals__]
    return [code, function.__defaults__, function.__kwdefaults__, closure, used]


def _names(code: CodeType) -> Iterator[str]:
    steps = dis.get_instructions(code)
    yield from (step.argval for step in steps if step.opname in ("LOAD_GLOBAL", "LOAD_NAME"))
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)


def _has_own_code(kind: type) -> bool:
    functions = [f for base in kind.__mro__ for f in vars(base).values() if type(f) is FunctionType]
    files = {function.__code__.co_filename for function in functions}
    return any(_is_own(file) for file in files if not file.startswith(("<string", "<frozen")))


def _is_own(file: str) -> bool:
    return not any(Path(file).resolve().is_relative_to(library) for library in _LIBRARIES)
