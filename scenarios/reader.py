"""From a path, the name of a bundled example or a dictionary, to a checked model."""

import os
import re
import tomllib
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from scenarios.errors import Fault, ScenarioError, UsageError, nearest, suggestion
from scenarios.files import read_text, tell
from scenarios.kendall import Kendall, is_kendall
from scenarios.model.availability import Availability
from scenarios.model.network import Network
from scenarios.model.scenario import DEFAULT_KIND, Scenario
from scenarios.model.scope import reading_from
from scenarios.model.strip import Strip
from scenarios.model.terminals import Terminals
from scenarios.names import find, standard_key

KINDS: dict[str, type[Scenario]] = {
    "network": Network,
    "strip": Strip,
    "terminals": Terminals,
    "availability": Availability,
}
JMT_ENDINGS = (".jsimg", ".jsimw", ".jsim", ".jmva")
EXAMPLES = Path(__file__).parent / "examples"


def load(
    scenario: str | os.PathLike[str] | Mapping[str, Any],
    settings: Mapping[str, Any] | None = None,
    /,
    **parameters: Any,
) -> Scenario:
    """Read a model, and check it.

        load("multiprocessor", {"stations.cpu.capacity": 50}, arrival_rate=3)

    Args:
        scenario: The path of a scenario file, the name of a bundled example, or a dictionary of
            the same shape as a file. A path may also be that of a .jsimg, .jsimw or .jmva file.
            One queue may be given in Kendall's notation, such as "M/M/3", with its parameters.
        settings: New values, each under the name of a parameter or under a dotted path.
        **parameters: New values for the scenario's parameters.

    Returns:
        A frozen `Network`, `Strip`, `Terminals` or `Availability`.

    Raises:
        ScenarioError: The scenario cannot be read, or is malformed. `faults` lists all its faults.
    """
    changes = {**(settings or {}), **parameters}
    if isinstance(scenario, Mapping):
        return _kind_of(scenario).from_dict(scenario, changes)
    try:
        if names_a_queue(scenario):
            queue = Kendall(str(scenario), changes)
            queue.require_complete()
            return Network.from_dict(queue.table, queue.unused)
        path = _locate(os.fspath(scenario))
        with reading_from(path.absolute().parent):
            if path.suffix.lower() in JMT_ENDINGS:
                return _load_jmt(path, changes)
            table = _parse(read_text(path))
            return _kind_of(table).from_dict(table, changes)
    except ScenarioError as error:
        raise ScenarioError(error.faults, os.fspath(scenario)) from None


def names_a_queue(scenario: object) -> bool:
    """Whether it is in Kendall's notation. A file that has such a path comes first."""
    return is_kendall(scenario) and not os.path.isfile(str(scenario))  # noqa: PTH113 - As below.


def load_to_vary(scenario: Any, settings: Mapping[str, Any], varied: Mapping[str, Any]) -> Scenario:
    """As `load`. Kendall's notation needs no value for what a study varies: `varied` gives one."""
    if names_a_queue(scenario):
        with suppress(ScenarioError):  # Then `load` reports it.
            unused = Kendall(scenario, {**varied, **settings}).unused
            settings = {k: v for k, v in varied.items() if k not in unused} | dict(settings)
    return load(scenario, settings)


def _load_jmt(path: Path, changes: Mapping[str, Any]) -> Network:
    from scenarios.jmt.reader import read_jmt

    table, measures, notes = read_jmt(path)
    network = Network.from_dict(table, changes)
    if not changes:
        network.saved_measures.extend(measures)
    tell(path, *notes)
    return network


def examples() -> dict[str, str]:
    """List the bundled examples.

    Returns:
        The title of each example, under the name that `load` takes.
    """
    return {
        name: tomllib.loads(read_text(example_path(name)))["title"] for name in _example_names()
    }


def example_path(name: str) -> Path:
    """The scenario file of a bundled example."""
    found = find(name.removesuffix(".toml"), _example_names())
    if found is None:
        raise UsageError(f"There is no example {name}. {suggestion(name, _example_names())}")
    return EXAMPLES / f"{found}.toml"


def _example_names() -> list[str]:
    return sorted(path.stem for path in EXAMPLES.glob("*.toml"))


def _locate(scenario: str) -> Path:
    exists = os.path.exists(scenario)  # noqa: PTH110 - Path.exists raises on an over-long name.
    if exists and not Path(scenario).is_dir():
        return Path(scenario)
    if name := find(scenario, _example_names()):
        return EXAMPLES / f"{name}.toml"
    match = nearest(Path(scenario).stem, _example_names())
    hint = f"Did you mean the example {match}?" if match else "`spectraq examples` lists those."
    what = "is a folder, not a file" if exists else "there is no such file"
    raise ScenarioError([Fault(f"{what} or bundled example. {hint}")])


def _parse(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise ScenarioError([Fault("is nested too deeply. Check the brackets.")]) from None
    except ValueError as error:
        raise ScenarioError([Fault(_syntax_problem(text, str(error)))]) from None


def _syntax_problem(text: str, message: str) -> str:
    location = re.search(r" \(at line (\d+), column \d+\)", message)
    lines = text.rstrip("\n").split("\n")
    number = min(int(location[1]), len(lines)) if location else len(lines)
    line = lines[number - 1].strip()
    if re.search(r"=\s*-?\d+,\d", line):
        remedy = "Write decimals with a point: 0.5, not 0,5."
    elif re.search("[“”‘’]", line):
        remedy = 'Use straight quotes: "cpu".'
    elif re.search(r"=\s*-?\.\d", line):
        remedy = "Put a zero before the point: 0.5, not .5."
    elif re.search(r"[^\S \t]", line):
        remedy = "Retype its spaces: one is a non-breaking or other special space."
    elif line.startswith("```"):
        remedy = "Remove the Markdown fence."
    elif "twice" in message or "overwrite" in message:
        remedy = "Give each key and table once."
    else:
        remedy = 'Write key = value, with names and arithmetic in quotes: rate = "1/4000".'
    cause = message.split(" (at ")[0]
    return f"line {number} is not valid TOML ({cause}): `{line[:80]}`. {remedy}"


def _kind_of(table: Mapping[str, Any]) -> type[Scenario]:
    keys = {standard_key(str(key)): value for key, value in table.items()}
    written = keys.get("kind", DEFAULT_KIND)
    kind = find(str(written), KINDS)
    if kind is None:
        problem = f"is not a kind that this version reads. {suggestion(str(written), KINDS)}"
        raise ScenarioError([Fault(problem, ("kind",), written)])
    return KINDS[kind]
