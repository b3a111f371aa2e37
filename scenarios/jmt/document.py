"""A JMT file as XML, and the typed parameters that its simulator's nodes are made of."""

import math
import re
from pathlib import Path
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException, ElementTree

from scenarios.errors import Fault, ScenarioError
from scenarios.files import read_text


class Unsupported(Exception):
    """Something in the file that a scenario cannot express. The message is a noun phrase."""


def read_xml(path: Path) -> Element:
    """The root element. A document type is refused, with its entities and external references."""
    text = read_text(path, _declared_encoding(path))
    try:
        root: Element = ElementTree.fromstring(text.lstrip(), forbid_dtd=True)
    except DefusedXmlException:
        problem = "declares a document type, which JMT never does. Remove the <!DOCTYPE>."
    except ParseError as error:
        problem = f"is cut off, or is not XML ({error}). Save it from JMT again."
    else:
        for element in root.iter():
            element.tag = element.tag.rpartition("}")[2]
        return root
    raise ScenarioError([Fault(problem)])


def _declared_encoding(path: Path) -> str | None:
    """None for Unicode, which the bytes show more reliably than a declaration does."""
    try:
        with path.open("rb") as file:
            found = re.match(rb"\s*<\?xml[^>]*encoding\s*=\s*[\"']([\w.:-]+)", file.read(200))
    except OSError:
        return None
    return found[1].decode() if found and not found[1].lower().startswith(b"utf") else None


def number(text: str | None, default: float | None = None) -> float:
    if text is None and default is not None:
        return default
    try:
        value = float(text or "")
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise Unsupported(f"`{(text or '')[:40]}` in place of a number")
    return value


class Parameter:
    """A section of a node, or a parameter in one. JMT goes by type and position, not by name."""

    def __init__(self, element: Element) -> None:
        self._element = element
        self.name = element.get("name", "")
        self.kind = element.get("classPath", element.get("className", "")).rpartition(".")[2]
        self.is_array = element.get("array") == "true"
        self.text = element.findtext("value")

    @property
    def number(self) -> float:
        return number(self.text)

    @property
    def parts(self) -> list["Parameter"]:
        return [Parameter(e) for e in self._element if e.tag in ("parameter", "subParameter")]

    @property
    def by_class(self) -> dict[str, "Parameter"]:
        """The parts of an array that has one for each class."""
        names = [each.text or "" for each in self._element.findall("refClass")]
        return dict(zip(names, self.parts, strict=False))

    def of_kind(self, *kinds: str) -> list["Parameter"]:
        return [part for part in self.parts if part.kind in kinds]

    def for_class(self, kind: str, job_class: str) -> "Parameter | None":
        """A class's entry in the first array of this kind, if there is one."""
        arrays = [part for part in self.of_kind(kind) if part.is_array]
        return arrays[0].by_class.get(job_class) if arrays else None
