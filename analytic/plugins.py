"""A user's own method: a function, one in a file, or one that a package registers."""

import inspect
import math
import sys
import traceback
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import cache
from numbers import Real
from pathlib import Path
from types import ModuleType
from typing import Any, Protocol, runtime_checkable

from analytic.method import Family, Method
from analytic.runtime import budget
from analytic.runtime.child import killable
from scenarios.errors import NotApplicableError, SpectraqError, UsageError, suggestion
from scenarios.files import read_text
from scenarios.model.scenario import SYSTEM, Scenario
from scenarios.results.selection import Selector, place_named, require_one_metric, selector_of
from scenarios.results.table import Estimate, Kind, Place, Result, rows_from

ENTRY_POINTS = "spectraq.methods"
#: A user's file is loaded as a module whose name begins with this.
USER_MODULE = "spectraq_user_"
_KINDS = ("exact", "approximate", "bound")
_SHAPES = (
    'Return a mean number of jobs, {"mean_jobs": x, ...}, or {"STATION": {"mean_jobs": x, ...}}.'
)


class MethodError(NotApplicableError):
    """A user's function failed. Unless it was asked for by name, the others carry on."""


@runtime_checkable
class MethodObject(Protocol):
    """The part of `Method` that a user's object must have."""

    @property
    def name(self) -> str: ...
    @property
    def kind(self) -> Any: ...
    def why_not(self, model: Any) -> str | None: ...
    def solve(self, model: Any) -> Result: ...


@dataclass(frozen=True)
class ObjectMethod(Method):
    """A user's object, with the defaults of `Method` for whatever it leaves out."""

    name: str
    kind: Kind
    own: Any

    @property
    def options(self) -> tuple[str, ...]:  # type: ignore[override]
        return tuple(getattr(self.own, "options", ()))

    def why_not(self, model: Scenario) -> Any:
        return self.own.why_not(model)

    def solve(self, model: Scenario) -> Any:
        return self.own.solve(model)

    def seconds(self, model: Scenario) -> float:
        return getattr(self.own, "seconds", super().seconds)(model)

    def twin(self, model: Scenario) -> str | None:
        return getattr(self.own, "twin", super().twin)(model)

    def with_options(self, options: Mapping[str, Any]) -> Method:
        given = {name: options[name] for name in self.options if name in options}
        return replace(self, own=replace(self.own, **given)) if given else self


@dataclass(frozen=True)
class FunctionMethod(Method):
    """A function from a model to a few numbers. It declines a model by returning None."""

    name: str
    function: Callable[[Any], Any]
    kind: Kind = "approximate"
    #: Why it applies to nothing. So a plug-in that cannot be loaded spoils nothing else.
    refusal: str | None = None

    def why_not(self, model: Scenario) -> str | None:
        return self.refusal

    def solve(self, model: Scenario) -> Result:
        try:
            answer = self.function(model)
        except (SpectraqError, MemoryError):
            raise
        except Exception as error:
            raise MethodError(f"{self.name} raised {_described(error)}. Mend it.") from error
        if answer is None:
            raise NotApplicableError(f"{self.name} does not apply: it returned None.")
        if isinstance(answer, Result):
            return Result(
                model, answer.rows, answer.notes, {}, self.name, self.kind, answer.details
            )
        rows = rows_from(self.name, self._by_place(answer, model))
        return Result(model, rows, method=self.name, kind=self.kind)

    def _by_place(self, answer: Any, model: Scenario) -> dict[Place, dict[str, float | None]]:
        only = model.station_names[0] if len(model.station_names) == 1 else SYSTEM
        found: dict[Place, dict[str, float | None]] = {}
        for name, number in _flattened(answer if isinstance(answer, Mapping) else {only: answer}):
            try:
                place = place_named(name, model)
                chosen = Selector("mean_jobs", *place) if place else selector_of(name, model)
                require_one_metric(chosen)
            except UsageError as error:
                raise MethodError(f"{self.name} returned a number for {name}. {error}") from None
            metric, station, job_class = chosen
            found.setdefault((station or only, job_class), {})[metric] = self._number(number)
        if not found:
            raise MethodError(f"{self.name} returned no numbers. {_SHAPES}")
        return found

    def _number(self, value: Any) -> float | None:
        if value is None or isinstance(value, Estimate):
            return value
        number = value.item() if getattr(value, "size", None) == 1 else value
        if not isinstance(number, Real):
            raise MethodError(f"{self.name} returned {value!r:.60}. {_SHAPES}")
        return float(number)


def _flattened(answer: Mapping[Any, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Each number under its dotted name. A key may be a (station, class) pair."""
    for key, value in answer.items():
        parts = key if isinstance(key, tuple) else (key,)
        name = prefix + ".".join(str(part) for part in parts if part is not None)
        yield from _flattened(value, f"{name}.") if isinstance(value, Mapping) else [(name, value)]


def call(method: Method, model: Scenario) -> Result:
    """Any method's answer. A user's may do anything, so under a deadline it runs in a child."""
    if math.isinf(budget.seconds_left()) or not isinstance(method, FunctionMethod | ObjectMethod):
        return method.solve(model)
    code = method.function if isinstance(method, FunctionMethod) else method.own
    with _sent_by_value(inspect.getmodule(getattr(code, "func", code))):
        return replace(killable(method.solve, model), model=model)


def is_built_in(method: Method) -> bool:
    return not isinstance(method, FunctionMethod | ObjectMethod)


@contextmanager
def _sent_by_value(module: ModuleType | None) -> Iterator[None]:
    """The child gets a user's module as it is now. An import would miss what has been set in it."""
    import cloudpickle  # type: ignore[import-untyped]

    file = getattr(module, "__file__", None)
    if not (module and file) or {"site-packages", "dist-packages"} & set(Path(file).parts):
        yield
        return
    already = module.__name__ in cloudpickle.list_registry_pickle_by_value()
    cloudpickle.register_pickle_by_value(module)
    try:
        yield
    finally:
        if not already:
            with suppress(ValueError):  # Another thread was first.
                cloudpickle.unregister_pickle_by_value(module)


def as_method(thing: Any, name: str | None = None) -> Method:
    if isinstance(thing, type):
        thing = thing()
    if isinstance(thing, Family | FunctionMethod | ObjectMethod):
        return thing
    if isinstance(thing, MethodObject):
        return ObjectMethod(thing.name, thing.kind, thing)
    if not callable(thing):
        raise UsageError(
            f"{name or thing!r} is not a method. Give a name, a function of a model, or an object "
            "with name, kind, why_not and solve."
        )
    inner = getattr(thing, "func", thing)  # Of a functools.partial.
    name = name or getattr(thing, "__name__", getattr(inner, "__name__", type(thing).__name__))
    kind: Any = getattr(thing, "kind", "approximate")
    if kind not in _KINDS:
        raise UsageError(f"{name} has kind {kind!r}. {suggestion(str(kind), _KINDS)}")
    return FunctionMethod(str(name).strip("<>"), thing, kind)


def from_file(reference: str) -> Method:
    """The method at "path/to/file.py:name". Loading it runs the file."""
    file, _, name = reference.rpartition(":")
    path = Path(file).resolve()
    if not path.is_file():
        raise UsageError(f"There is no file {file}. Write --method path/to/file.py:function.")
    if path.suffix.lower() != ".py":
        raise UsageError(f"{file} is not a Python file. Name one that ends in .py.")
    module = _module(path, read_text(path))
    if not hasattr(module, name):
        own = [key for key, value in vars(module).items() if callable(value)]
        raise UsageError(f"{file} defines no {name}. {suggestion(name, own)}")
    return as_method(getattr(module, name), name)


@cache
def installed() -> dict[str, Method]:
    """The methods that other packages register under the entry point group spectraq.methods."""
    from importlib.metadata import entry_points

    found: dict[str, Method] = {}
    for entry in entry_points(group=ENTRY_POINTS):
        try:
            found[entry.name] = as_method(entry.load(), entry.name)
        except Exception as error:
            reason = f"it failed to load: {_described(error)}"
            found[entry.name] = FunctionMethod(entry.name, lambda _: None, refusal=reason)
    return found


@cache
def _module(path: Path, source: str) -> ModuleType:
    """Compiled afresh: Python's cached bytecode can miss an edit made within a second."""
    name = USER_MODULE + path.stem.replace(".", "_")
    module = sys.modules[name] = ModuleType(name)
    module.__file__ = str(path)
    if str(path.parent) not in sys.path:
        sys.path.append(str(path.parent))  # So that it can import its neighbours.
    try:
        exec(compile(source, path, "exec"), vars(module))
    except (Exception, SystemExit) as error:
        raise UsageError(f"{path.name} cannot be loaded: {_described(error)}. Mend it.") from error
    return module


def _described(error: BaseException) -> str:
    own = [  # Code that was sent to another process has its file's name only in its globals.
        (frame.f_globals.get("__file__") or frame.f_code.co_filename, line)
        for frame, line in list(traceback.walk_tb(error.__traceback__))[1:]
        if not frame.f_code.co_filename.startswith("<frozen")
    ]
    where = f" at {Path(own[0][0]).name}, line {own[0][1]}" if own else ""
    return f"{type(error).__name__}: {error}{where}"
