"""`--set NAME=VALUE`: changes to a scenario as written, before anything is checked."""

import copy
import re
import tomllib
from collections.abc import Mapping
from typing import Any

from scenarios.errors import Fault, UsageError, suggestion
from scenarios.names import find, standard_key

_NAMED_TABLES = (
    *("parameters", "stations", "sources", "environments", "classes", "forks", "joins", "regions"),
    *("components", "modules"),
)
_ROUTE_KEYS = ("to", "overflow_to", "abandon_to")
_BARE_KEYS = ("title", "capacity", "lateral", "up", "down")


def parse_setting(text: str) -> tuple[str, Any]:
    """The name and value in NAME=VALUE. The value is TOML, or else plain text."""
    name, equals, value = (piece.strip() for piece in text.partition("="))
    if not (name and equals and value):
        raise UsageError(f"--set {text}: write NAME=VALUE, such as --set arrival_rate=3.")
    try:
        return name, tomllib.loads(f"value = {value}")["value"]
    except (ValueError, RecursionError):
        return name, value


def overridden(
    table: dict[str, Any], settings: Mapping[str, Any]
) -> tuple[dict[str, Any], list[Fault]]:
    """A copy of `table` with the settings made, and the faults of those that cannot be."""
    table, faults = copy.deepcopy(table), []
    for name, value in settings.items():
        try:
            _assign(table, _path(table, name), value)
        except LookupError as error:
            faults.append(Fault(f"cannot be set: {error.args[0]}", (name,), value))
    return table, faults


def _path(table: dict[str, Any], name: str) -> list[str]:
    parameters = table.get(_existing_key(table, "parameters") or "")
    parameters = parameters if isinstance(parameters, dict) else {}
    if find(name, parameters):
        return ["parameters", name]
    if "." not in name and standard_key(name) not in _BARE_KEYS:
        hint = f"{suggestion(name, parameters)} " if parameters else ""
        raise LookupError(
            f"there is no such parameter. {hint}"
            "Other values take a dotted path, such as stations.cpu.servers."
        )
    return re.sub(r"\[(\d+)\]", r".\1", name).split(".")


def _existing_key(table: dict[str, Any], key: str) -> str | None:
    same = (other for other in table if standard_key(other) == standard_key(key))
    return find(key, table) or next(same, None)


def _assign(node: Any, path: list[str], value: Any) -> None:
    named, at_top = False, True
    while True:
        key, path = _step(node, path, named)
        if not path:
            node[key] = value
            return
        if isinstance(node, dict) and node.get(key) is None:
            node[key] = {}
        elif standard_key(str(key)) in _ROUTE_KEYS and isinstance(node[key], str):
            node[key] = {node[key]: 1.0}
        named, at_top = at_top and standard_key(str(key)) in _NAMED_TABLES, False
        node = node[key]


def _step(node: Any, path: list[str], named: bool) -> tuple[Any, list[str]]:
    """The key or index of `node` that `path` starts with, and the rest of the path."""
    if isinstance(node, list):
        if path[0].isdecimal() and int(path[0]) < len(node):
            return int(path[0]), path[1:]
        if len(node) == 1 and isinstance(node[0], dict):
            return 0, path
        raise LookupError(f"{path[0]} is not a place in the list. Use 0 to {len(node) - 1}.")
    if not isinstance(node, dict):
        raise LookupError(f"there is no table to hold {path[0]}. Set the whole value.")
    for length in range(len(path), 0, -1):  # A name may itself contain dots.
        if key := _existing_key(node, ".".join(path[:length])):
            return key, path[length:]
    if named and len(path) > 1:
        raise LookupError(f"nothing is named {path[0]}. {suggestion(path[0], node)}")
    return path[0], path[1:]
