"""The names that a value can refer to while a model is being built."""

from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from scenarios.arithmetic import TooDeep, evaluate
from scenarios.errors import suggestion
from scenarios.names import find

MAX_CHAIN = 30


class NotYetKnown(Exception):
    """A value needs a parameter that is faulty, or that only the whole model will supply."""


@dataclass
class Scope:
    """Parameters as written, and the names of the other tables. None stands for "not known"."""

    parameters: Mapping[str, Any] | None = None
    stations: Collection[str] | None = None
    environments: Collection[str] | None = None
    classes: Collection[str] | None = None
    #: What a route can name: stations, forks and joins.
    nodes: Collection[str] | None = None
    #: False for a part on its own, which a model may yet give more parameters.
    complete: bool = True
    #: False for what `Part.derive` builds.
    checked: bool = True
    _values: dict[str, float] = field(default_factory=dict)
    _open: list[str] = field(default_factory=list)

    def number(self, written: Any) -> float:
        """The value of a number or of arithmetic. Raises ValueError with a remedy."""
        if isinstance(written, str):
            return evaluate(written, self._parameter)
        if isinstance(written, bool) or not hasattr(written, "__float__"):
            raise ValueError('must be a number, or arithmetic in quotes such as "1/4000".')
        if not abs(written) < 1e308:
            raise ValueError("must be a finite number. Replace it with one.")
        return float(written)

    def _parameter(self, written: str) -> float:
        if self.parameters is None:
            raise NotYetKnown
        name = find(written, self.parameters)
        if name is None and not self.complete:
            raise NotYetKnown
        if name is None:
            hint = suggestion(written, self.parameters)
            raise ValueError(f"{written} is not in [parameters]. {hint}")
        if name in self._open:
            raise TooDeep(f"{name} is defined in terms of itself. Give it a number.")
        if len(self._open) == MAX_CHAIN:
            raise TooDeep(f"rests on a chain of over {MAX_CHAIN} parameters. Give it a number.")
        if name not in self._values:
            self._open.append(name)
            try:
                self._values[name] = self.number(self.parameters[name])
            except TooDeep:
                raise
            except ValueError:  # The fault is reported once, at the parameter.
                raise NotYetKnown from None
            finally:
                self._open.pop()
        return self._values[name]


_CURRENT: ContextVar[Scope | None] = ContextVar("scope", default=None)


def building() -> bool:
    return _CURRENT.get() is not None


def current_scope() -> Scope:
    return _CURRENT.get() or Scope()


@contextmanager
def within(scope: Scope) -> Iterator[None]:
    token = _CURRENT.set(scope)
    try:
        yield
    finally:
        _CURRENT.reset(token)


_FOLDER: ContextVar[Path | None] = ContextVar("folder", default=None)


def current_folder() -> Path:
    """Where a file that the model names is looked for: beside the scenario, if there is one."""
    return _FOLDER.get() or Path.cwd()


@contextmanager
def reading_from(folder: Path) -> Iterator[None]:
    token = _FOLDER.set(folder)
    try:
        yield
    finally:
        _FOLDER.reset(token)
