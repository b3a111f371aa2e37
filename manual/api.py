"""The reference for the Python API, in Markdown, from the docstrings of what spectraq exports.

It reads the imported objects and not their source, since some signatures and docstrings are
completed on import.
"""

import inspect
import re
import textwrap
from collections.abc import Iterator
from typing import Any

import spectraq
from scenarios.model.part import Part

#: The members that are described. Those that several classes share stand under one of them.
MEMBERS = {
    "Scenario": ("set", "replace", "to_dict", "to_toml"),
    "Result": ("to_frame", "to_json", "to_csv", "to_latex", "to_markdown"),
    "Transient": ("curve", "series_csv"),
    "Atlas": ("worst", "save_worst"),
    "Fit": ("figure",),
    "Method": ("why_not", "solve", "seconds", "twin", "with_options"),
}
GROUPS = "Functions", "Plots", "Models", "Results and methods", "Errors"
#: These lead their groups, and the other names follow in alphabetical order.
FIRST = "load", "solve", "simulate", "compare", "sweep", "Network", "Source", "Station", "Result"
LINE_LENGTH = 80

_TABLE_HEADINGS = {
    "Args:": "Argument | Meaning",
    "Attributes:": "Attribute | Meaning",
    "Raises:": "Raises | When",
}
_SECTION = re.compile(r"^([A-Z]\w+:)\n((?:    .*\n?)+)", re.M)
_ENTRY = re.compile(r"^(\S.*?): (.*(?:\n .*)*)", re.M)


def reference() -> str:
    exported = {name: getattr(spectraq, name) for name in (*FIRST, *spectraq.__all__)}
    pieces = []
    for group in GROUPS:
        pieces.append(f"## {group}")
        for name, item in exported.items():
            if callable(item) and _group_of(name, item) == group:
                pieces += _entry(name, item)
    return "\n\n".join(pieces)


def _group_of(name: str, item: Any) -> str:
    if not inspect.isclass(item):
        return "Plots" if name.startswith("plot_") else "Functions"
    if issubclass(item, Exception):
        return "Errors"
    return "Models" if issubclass(item, Part) else "Results and methods"


def _entry(name: str, item: Any) -> Iterator[str]:
    yield f"### `{name}`"
    if not inspect.isclass(item):
        yield _signature(f"spectraq.{name}", item)
    elif (parent := item.__mro__[1].__name__) in spectraq.__all__:
        yield f"A kind of [`{parent}`](#{parent.lower()})."
    yield _markdown(item)
    for member in MEMBERS.get(name, ()):
        value = getattr(item, member)
        yield f"#### `{name}.{member}`"
        if callable(value):
            yield _signature(member, value)
        yield _markdown(value)


def _signature(name: str, function: Any) -> str:
    """Without annotations, which name internal types. The arguments' table says what each is."""
    parameters = inspect.signature(function).parameters.values()
    bare = [each.replace(annotation=each.empty) for each in parameters if each.name != "self"]
    text = f"{name}{inspect.Signature(bare)}"
    lines = textwrap.fill(text, LINE_LENGTH, subsequent_indent="    ", break_on_hyphens=False)
    return f"```python\n{lines}\n```"


def _markdown(item: Any) -> str:
    return _SECTION.sub(_section, inspect.getdoc(item) or "")


def _section(section: re.Match[str]) -> str:
    title, body = section[1], textwrap.dedent(section[2])
    if title not in _TABLE_HEADINGS:
        return f"**{title}** {body}"
    rows = [
        f"| `{names.replace(', ', '`, `')}` | {' '.join(meaning.split())} |\n"
        for names, meaning in _ENTRY.findall(body)
    ]
    return f"| {_TABLE_HEADINGS[title]} |\n|---|---|\n{''.join(rows)}"
