"""MkDocs hooks. They add the API reference, and typeset equations so that no script is needed."""

import html
import re
from typing import Any

from latex2mathml.converter import convert

from manual.api import reference

_API_MARKER = "<!-- The reference is generated here. -->"
_EQUATION = re.compile(r'(?<=class="arithmatex">)\\([(\[])(.*?)\\[)\]](?=</)', re.S)


def on_page_markdown(markdown: str, **_: Any) -> str:
    return markdown.replace(_API_MARKER, reference()) if _API_MARKER in markdown else markdown


def on_page_content(content: str, **_: Any) -> str:
    return _EQUATION.sub(_mathml, content)


def _mathml(equation: re.Match[str]) -> str:
    bracket, latex = equation.groups()
    return convert(html.unescape(latex), display="block" if bracket == "[" else "inline")
