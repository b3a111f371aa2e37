"""What every kind of scenario has: a title, parameters, and copies with other values."""

from collections.abc import Iterator, Mapping
from typing import Annotated, Any, Self

from pydantic import AfterValidator, Field

from scenarios.arithmetic import names_in
from scenarios.errors import Fault, ScenarioError, UsageError
from scenarios.model.part import FrozenMap, Part, as_written, rule
from scenarios.model.scope import Scope, reading_from
from scenarios.model.values import Named, Number, whole
from scenarios.names import find, standard_key
from scenarios.overrides import overridden
from scenarios.version import FORMAT

SYSTEM = "system"
#: The kind of a file that names none.
DEFAULT_KIND = "network"


def _readable(version: int) -> int:
    if version > FORMAT:
        raise ValueError(f"is newer than format {FORMAT}, which this version reads. Upgrade.")
    return version


class Scenario(Part):
    """A whole model, as one scenario file describes it. It is frozen, and `set` makes copies.

    Args:
        title: Shown above tables and plots.
        parameters: Named numbers, which any value may use in arithmetic, such as "0.66 * K".
        format: The version of the file format.
        kind: "network", "strip", "terminals" or "availability". Each subclass gives its own.

    Raises:
        ScenarioError: A key or a value is wrong. `faults` lists them all.
    """

    title: str | None = None
    format: Annotated[int, whole(1), AfterValidator(_readable)] = FORMAT
    kind: str
    parameters: Named[Number] = Field(default_factory=FrozenMap)

    @classmethod
    def from_dict(cls, table: Mapping[str, Any], settings: Mapping[str, Any]) -> Self:
        """The model that `table` describes, after `settings` have been applied to it.

        Args:
            table: The keys and values of a scenario file.
            settings: New values, as for `set`.

        Raises:
            ScenarioError: The model is malformed, or a setting has no effect.
        """
        changed, faults = overridden(as_written(table), as_written(settings))
        try:
            model = cls(**changed)
        except ScenarioError as error:
            raise ScenarioError([*faults, *error.faults]) from None
        unused = model.unused_parameters if settings else []
        for name, value in settings.items():
            if find(name.removeprefix("parameters."), model.parameters) in unused:
                problem = "setting it has no effect, as nothing uses it. Use it in a value."
                faults.append(Fault(problem, (name,), value))
        if faults:
            raise ScenarioError(faults)
        return model

    def set(self, settings: Mapping[str, Any] | None = None, /, **parameters: Any) -> Self:
        """A copy with other parameters, or with other values at dotted paths.

        `model.set(arrival_rate=3)`, or `model.set({"stations.cpu.servers": 12})`.

        Args:
            settings: New values, each under the name of a parameter or under a dotted path.
            **parameters: New values for the model's parameters.

        Raises:
            ScenarioError: A name is unknown or unused, or the copy would be malformed.
        """
        with reading_from(self._folder):
            return self.from_dict(self._written, {**(settings or {}), **parameters})

    def to_dict(self) -> dict[str, Any]:
        """The resolved scenario as plain data, which `load` accepts in place of a file."""
        return {"format": self.format, "kind": self.kind, **super().to_dict()}

    def to_toml(self) -> str:
        """The text of a scenario file for this model, with its arithmetic as it was written.

        Raises:
            UsageError: The model holds a Python object, such as a sampler, which no file can.
        """
        import tomlkit

        table = _without_none(as_written(self))
        if self.kind != DEFAULT_KIND and "kind" not in map(standard_key, table):
            table = {"kind": self.kind, **table}
        try:
            return tomlkit.dumps(_laid_out(table))
        except tomlkit.exceptions.ConvertError:
            problem = "The model holds a Python object, which a scenario file cannot."
            raise UsageError(f"{problem} Use a named distribution in its place.") from None

    @property
    def unused_parameters(self) -> list[str]:
        """The names of the parameters that no value mentions."""
        mentioned = {name for text in self._arithmetic() for name in names_in(text)}
        used = {find(name, self.parameters) for name in mentioned}
        return [name for name in self.parameters if name not in used]

    @property
    def station_names(self) -> list[str]:
        """The names that result rows come under, apart from `system`."""
        raise NotImplementedError

    @property
    def row_names(self) -> list[str]:
        """Those, and the other parts that have rows of their own, such as joins and regions."""
        return self.station_names

    @property
    def class_names(self) -> list[str]:
        """The classes of job, if the model has any."""
        return []

    def constants(self, station: str, job_class: str | None = None) -> dict[str, float]:
        """Metrics that the structure fixes in the long run, such as no losses with no capacity."""
        return {}

    def constants_from_start(self, station: str, job_class: str | None = None) -> dict[str, float]:
        """Those of the `constants` that hold from time 0, and so over any horizon."""
        return self.constants(station, job_class)

    @classmethod
    def _scope(cls, table: dict[str, Any], inherited: Mapping[str, Any] | None) -> Scope:
        def named(key: str) -> dict[str, Any] | None:
            value = table.get(key, {})
            return value if isinstance(value, dict) else None

        stations = named("stations") or None
        nodes = stations and stations | (named("forks") or {}) | (named("joins") or {})
        return Scope(named("parameters"), stations, named("environments"), named("classes"), nodes)

    def _arithmetic(self) -> Iterator[str]:
        """Every text, as it was written, that may mention a parameter."""
        return _texts({key: v for key, v in self._written.items() if standard_key(key) != "title"})

    @rule
    def _parameters_can_be_named(self) -> Iterator[Fault]:
        for name in self.parameters:
            if names_in(name) != [name]:
                problem = "cannot be used in arithmetic. Name it with letters, digits and _."
                yield Fault(problem, ("parameters", name))


def _without_none(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _without_none(item) for key, item in value.items() if item is not None}
    return [_without_none(item) for item in value] if isinstance(value, list) else value


def _laid_out(value: Any, path: tuple[str, ...] = ()) -> Any:
    """As a person would write it: a heading for each named part and class, and the rest inline."""
    import tomlkit

    if not isinstance(value, dict):
        return value
    table = {key: _laid_out(item, (*path, key)) for key, item in value.items()}
    if len(path) <= 2 or (path[2] == "classes" and len(path) <= 4):
        return table
    inline = tomlkit.inline_table()
    inline.update(table)
    return inline


def _texts(value: Any) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, dict | list):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _texts(item)
