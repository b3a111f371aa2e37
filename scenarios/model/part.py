"""The base of every model type: frozen, and checked so that all faults surface in one go.

A value that fails its check does not stop the build. It is kept as `Unresolved`, the rest of
the model is built around it, and the outermost part then reports every fault together.
"""

from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any, Self, TypeVar

from pydantic import BaseModel, ConfigDict, PrivateAttr, ValidationError, field_validator

from scenarios.errors import Fault, Key, ScenarioError, nearest, suggestion
from scenarios.model.scope import (
    NotYetKnown,
    Scope,
    building,
    current_folder,
    current_scope,
    reading_from,
    within,
)
from scenarios.names import find, key_in_files, standard_key

MAX_NESTING = 20

K = TypeVar("K")
V = TypeVar("V")
Rule = Callable[[Any], Iterator[Fault]]


class FrozenMap(Mapping[K, V]):
    """A read-only, hashable dictionary."""

    def __init__(self, items: Mapping[K, V] | None = None) -> None:
        self._items = dict(items or {})

    def __getitem__(self, key: K) -> V:
        return self._items[key]

    def __iter__(self) -> Iterator[K]:
        return iter(self._items)

    def __len__(self) -> int:
        return len(self._items)

    def __hash__(self) -> int:
        return hash(frozenset(self._items.items()))

    def __repr__(self) -> str:
        return repr(self._items)


class Unresolved:
    """Stands in for a value that is faulty, or that waits for the whole model's parameters."""

    def __init__(self, written: Any, *faults: Fault) -> None:
        self.written = written
        self.faults = faults

    def __bool__(self) -> bool:
        raise TypeError(f"{self.written!r} has no value until the part is in a model")

    def __repr__(self) -> str:
        return repr(self.written)


def keep_faults(written: Any, validate: Callable[[Any], Any]) -> Any:
    """Validate `written`; if that fails, hold on to the faults in place of a value."""
    if isinstance(written, Unresolved | Part):
        return written
    if not current_scope().checked:
        return validate(written)
    try:
        return validate(written)
    except NotYetKnown:
        return Unresolved(written)
    except ValidationError as failure:
        return Unresolved(written, *map(_as_fault, failure.errors()))


def rule(check: Rule) -> Rule:
    """Mark a method that yields faults between the keys of a part."""
    vars(check).update(is_rule=True, is_last=False)
    return check


def last_rule(check: Rule) -> Rule:
    """Mark a rule that relies on those before it, and is checked only if they found no fault."""
    vars(check).update(is_rule=True, is_last=True)
    return check


class Part(BaseModel):
    """One table of a scenario file. The constructor takes the table's keys."""

    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True)

    _written: dict[str, Any] = PrivateAttr()
    _key_faults: tuple[Fault, ...] = PrivateAttr()
    _folder: Path = PrivateAttr()
    #: The parameters, as written, with which its arithmetic was worked out.
    _parameters: Mapping[str, Any] | None = PrivateAttr()

    def __init__(self, /, **table: Any) -> None:
        if building():
            self._build(table, current_scope())
        else:
            self._build_and_check(table, None)

    def replace(self, **changes: Any) -> Self:
        """A checked copy with some keys changed. None removes a key.

        Arithmetic stays as it was written, and is worked out with the same parameters.

        Raises:
            ScenarioError: The copy would be malformed.
        """
        kept = {k: v for k, v in self._written.items() if standard_key(k) not in changes}
        copy = type(self).__new__(type(self))
        with reading_from(self._folder):
            copy._build_and_check(kept | changes, self._parameters)
        return copy

    def derive(self, **changes: Any) -> Self:
        """A sub-model for a method's own use: the resolved values, with some keys changed.

        It is `unchecked`, so it cannot fail where this part did not. None removes a key.
        """
        values = {key: getattr(self, key) for key in self.model_fields_set}
        derived = self.unchecked(**values | changes)
        derived._parameters = self._parameters
        return derived

    @classmethod
    def unchecked(cls, **table: Any) -> Self:
        """A part that a method makes up from numbers, and from parts that it takes as they are.

        The rules and ranges of a scenario file are there to catch a user's slips, and do not
        apply. So it may have a key with no effect, or a rate of 1e-200.
        """
        with within(Scope(checked=False)):
            return cls(**_plain(table, lambda part: part))

    def _build(self, written: dict[str, Any], scope: Scope) -> None:
        known, key_faults = self._sort_keys(written)
        with within(scope):
            super().__init__(**known)
        self._written, self._key_faults = written, tuple(key_faults)
        self._folder, self._parameters = current_folder(), scope.parameters

    def _build_and_check(self, table: dict[str, Any], inherited: Mapping[str, Any] | None) -> None:
        scope = self._scope(self._sort_keys(as_written(table))[0], inherited)
        self._build(_plain(table, lambda part: part._written_for(scope)), scope)
        if faults := list(self._faults()):
            raise ScenarioError(faults)

    def _written_for(self, scope: Scope) -> Any:
        """Its table; but its values, if it has come to a model that has none of its parameters."""
        own, there = self._parameters, scope.parameters
        if own and there is not None and not any(find(name, there) for name in own):
            return self.to_dict()
        return as_written(self)

    def to_dict(self) -> dict[str, Any]:
        """The table as plain data, with all arithmetic worked out."""
        fields = type(self).model_fields
        return {
            key_in_files(key): _plain(value, Part.to_dict)
            for key, value in self._values().items()
            if value != fields[key].get_default(call_default_factory=True)
        }

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and self._values() == other._values()

    def __hash__(self) -> int:
        return hash(tuple(self._values().values()))

    def _values(self) -> dict[str, Any]:
        return {key: getattr(self, key) for key in type(self).model_fields}

    @field_validator("*", mode="wrap")
    @classmethod
    def _keep_faults(cls, written: Any, validate: Callable[[Any], Any]) -> Any:
        return keep_faults(written, validate)

    @classmethod
    def _scope(cls, table: dict[str, Any], inherited: Mapping[str, Any] | None) -> Scope:
        return Scope(inherited, complete=False)

    @classmethod
    def _sort_keys(cls, written: dict[str, Any]) -> tuple[dict[str, Any], list[Fault]]:
        """The values under their standard keys, and the faults of the keys themselves."""
        fields, faults = cls.model_fields, []
        known: dict[str, Any] = {}
        excused: set[str] = set()
        for spelling, value in written.items():
            key = standard_key(spelling)
            if key in known:
                problem = f"repeats {key}. Keep one of the two."
            elif key in fields:
                if value is not None:
                    known[key] = value
                continue
            else:
                problem = f"unknown key. {suggestion(key, list(map(key_in_files, fields)))}"
                excused.add(nearest(key, fields) or key)
            faults.append(Fault(problem, (spelling,), value))
        for key, spec in fields.items():
            if key not in known and key in excused:
                known[key] = Unresolved(None)
            elif key not in known and spec.is_required():
                known[key] = Unresolved(None, Fault(f"is missing. Give {spec.description}."))
        return known, faults

    def _faults(self) -> Iterator[Fault]:
        faults = list(self._key_faults)
        for key, value in self._values().items():
            faults += [fault.under(key_in_files(key)) for fault in _faults_in(value)]
        for owner in reversed(type(self).__mro__):
            for check in list(vars(owner).values()):
                if getattr(check, "is_rule", False) is True and not (faults and check.is_last):
                    faults += self._tolerating(check(self))
        return iter(faults)

    def _tolerating(self, faults: Iterator[Fault]) -> Iterator[Fault]:
        """A rule's faults, as far as it gets before it meets a value that is unresolved."""
        try:
            # What follows from a faulty value, or from a misspelt key, is not a fault of its own.
            yield from (fault for fault in faults if not isinstance(fault.value, Unresolved))
        except (TypeError, AttributeError, KeyError):
            if not _is_unresolved(self):  # A rule cannot judge a value that is not there.
                raise


def as_written(value: Any) -> Any:
    """`value` as the dictionaries, lists and scalars that a file would hold."""
    return _plain(value, lambda part: as_written(part._written))


def _plain(value: Any, of_part: Callable[[Part], Any], depth: int = 0) -> Any:
    if depth > MAX_NESTING:
        raise ScenarioError([Fault(f"is nested over {MAX_NESTING} deep. Check the brackets.")])
    if isinstance(value, Part):
        return of_part(value)
    if isinstance(value, Unresolved):
        return value.written
    if isinstance(value, Mapping):
        return {str(key): _plain(item, of_part, depth + 1) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        if all(type(item) is float for item in value):
            return list(value)
        return [_plain(item, of_part, depth + 1) for item in value]
    return value.tolist() if hasattr(value, "tolist") else value


def _members(value: Any) -> Iterator[tuple[Key, Any]]:
    if isinstance(value, Mapping):
        yield from ((str(key), item) for key, item in value.items())
    elif isinstance(value, Part):
        yield from value._values().items()
    elif isinstance(value, tuple):
        yield from ((i, item) for i, item in enumerate(value) if not isinstance(item, float))


def _faults_in(value: Any) -> Iterator[Fault]:
    if isinstance(value, Unresolved):
        yield from value.faults
    elif isinstance(value, Part):
        yield from value._faults()
    elif isinstance(value, tuple) and len(value) == 1:
        yield from _faults_in(value[0])  # One table may stand for a list of one.
    else:
        for key, member in _members(value):
            yield from (fault.under(key) for fault in _faults_in(member))


def _is_unresolved(value: Any) -> bool:
    return isinstance(value, Unresolved) or any(_is_unresolved(v) for _, v in _members(value))


_WANTED = {
    "model_type": "must be a table, such as { key = value }.",
    "dict_type": "must be a table, such as { name = value }.",
    "tuple_type": "must be a list, such as [1, 2].",
    "string_type": "must be text, in quotes.",
    "bool_type": "must be true or false.",
    "bool_parsing": "must be true or false.",
}


class CountError(ValueError):
    """A value is not a whole number in its range."""


def _as_fault(error: Any) -> Fault:
    path = tuple(key for key in error["loc"] if not str(key).startswith(("<", "[key]")))
    problem = _WANTED.get(error["type"]) or error["msg"].removeprefix("Value error, ")
    value = None if "[key]" in error["loc"] else error["input"]
    return Fault(problem, path, value, isinstance(error.get("ctx", {}).get("error"), CountError))
