"""The names that a value can refer to while a model is being built."""

from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from scenarios import arithmetic
from scenarios.errors import suggestion
from scenarios.names import find

LONGEST_CHAIN = 30


class _Endless(ValueError):
    """A fault of the chain of parameters as a whole, and not of any one in it."""


class NotYetKnown(Exception):
    """A value needs a parameter that is faulty, or that only the whole model will supply."""


@dataclass
class Scope:
    """Parameters as written, and the names of the other tables. None stands for "not known"."""

    parameters: Mapping[str, Any] | None = None
    stations: Collection[str] | None = None
    environments: Collection[str] | None = None
    _values: dict[str, float] = field(default_factory=dict)
    _open: list[str] = field(default_factory=list)

    def evaluate(self, text: str) -> float:
        return arithmetic.evaluate(text, self._parameter)

    def _parameter(self, written: str) -> float:
        if self.parameters is None:
            raise NotYetKnown
        name = find(written, self.parameters)
        if name is None:
            hint = suggestion(written, self.parameters)
            raise ValueError(f"{written} is not in [parameters]. {hint}")
        if name in self._open:
            raise _Endless(f"{name} is defined in terms of itself. Give it a number.")
        if len(self._open) == LONGEST_CHAIN:
            raise _Endless(
                f"rests on a chain of over {LONGEST_CHAIN} parameters. Give it a number."
            )
        if name not in self._values:
            self._open.append(name)
            try:
                self._values[name] = self._resolve(self.parameters[name])
            finally:
                self._open.pop()
        return self._values[name]

    def _resolve(self, written: Any) -> float:
        if isinstance(written, str):
            try:
                return self.evaluate(written)
            except _Endless:
                raise
            except ValueError:
                pass
        elif type(written) in (int, float) and abs(written) < 1e308:
            return float(written)
        raise NotYetKnown  # The fault is reported once, at the parameter.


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
