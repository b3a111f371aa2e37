"""Every error that a user can meet. Each gives its cause and a remedy."""

import difflib
import re
from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace
from typing import Any, Literal, Self

Key = str | int
Instability = Literal["overloaded", "deadlock", "infinite mean"]


class SpectraqError(Exception):
    """Base of spectraq's errors. `exit_status` is what the command exits with."""

    exit_status = 3


class UsageError(SpectraqError, ValueError):
    """An argument or option is not acceptable."""

    exit_status = 2


class NotApplicableError(UsageError):
    """The chosen method does not handle this model."""


class UnstableError(SpectraqError):
    """The model has no steady state, or none with finite means. `condition` says why."""

    condition: Instability = "overloaded"


class DeadlockError(UnstableError):
    """Full stations block each other for ever."""

    condition = "deadlock"


class InfiniteMeanError(UnstableError):
    """The queue is stable, but its mean length is infinite."""

    condition = "infinite mean"


class ConvergenceError(SpectraqError):
    """A method could not reach an answer that it can vouch for."""


class LimitError(SpectraqError):
    """The model is past a stated limit of size."""


@dataclass(frozen=True)
class Fault:
    """One thing wrong with a scenario: what, under which key, and with which value."""

    problem: str
    path: tuple[Key, ...] = ()
    value: object = None
    #: Whether a count was wanted there, and the value is not one.
    wants_count: bool = False

    def under(self, *keys: Key) -> Self:
        return replace(self, path=(*keys, *self.path))

    def __str__(self) -> str:
        where = "".join(f"[{key}]" if isinstance(key, int) else f".{key}" for key in self.path)
        where = where.removeprefix(".")
        if self.value is not None:
            where = f"{where} = {_as_written(self.value)}"
        return f"{where}: {self.problem}" if where else self.problem


class ScenarioError(UsageError):
    """A scenario is malformed.

    Attributes:
        faults: Everything that is wrong with it. Each has a `problem`, the `path` of its key and
            its `value`.
        origin: The file or the example that it came from, if any.
    """

    def __init__(self, faults: Iterable[Fault], origin: str | None = None) -> None:
        self.faults = tuple(faults)
        self.origin = origin
        super().__init__(self.faults, origin)

    def __str__(self) -> str:
        if len(self.faults) == 1:
            return f"{self.origin}: {self.faults[0]}" if self.origin else str(self.faults[0])
        heading = f"{self.origin or 'The model'} has {len(self.faults)} faults:"
        return "\n  ".join([heading, *map(str, self.faults)])


def require_probability(probability: float) -> None:
    if not 0 < probability < 1:
        raise UsageError(f"A quantile needs a probability between 0 and 1, not {probability}.")


def require_order(order: int) -> None:
    if order < 0 or order != int(order):
        raise UsageError(f"A moment needs a whole order of 0 or more, not {order}.")


def nearest(word: str, known: Iterable[str]) -> str | None:
    """The known word that `word` is most probably a misspelling of."""
    folded = {name.casefold(): name for name in known}
    matches = difflib.get_close_matches(word.casefold()[:100], folded, n=1)
    return folded[matches[0]] if matches else None


def suggestion(word: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known word, or else lists them."""
    names = list(known)
    if match := nearest(word, names):
        return f"Did you mean {match}?"
    if not names:
        return "None is defined; add one."
    return f"Choose from {', '.join(names[:20])}{', ...' if len(names) > 20 else '.'}"


def require_known(what: str, name: Any, known: Collection[str]) -> None:
    if name not in known:
        raise UsageError(f"There is no {what} {name}. {suggestion(str(name), known)}")


def printable(text: str) -> str:
    """`text` with control characters spelt out, so that it cannot steer a terminal."""
    return re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]", lambda hit: repr(hit[0])[1:-1], text)


def _as_written(value: Any) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, dict):
        text = "{ " + ", ".join(f"{k} = {_as_written(v)}" for k, v in value.items()) + " }"
    elif isinstance(value, int) and value.bit_length() > 200:
        text = "(a huge number)"
    else:
        text = f'"{value}"' if isinstance(value, str) else str(value)
    return text if len(text) <= 60 else f"{text[:57]}..."
