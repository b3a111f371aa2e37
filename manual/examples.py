"""Runs the examples of a page from top to bottom, in this process and in the current folder.

- In a `console` block, each `$ spectraq ...` or `$ cat FILE` is followed by its output. It must
  exit with 0, or with N if it ends `# exit N`. One that ends `# slow` is left to `make studies`.
- In a `python` block, each `>>>` is followed by its output. A block without any is a script.
  A `py` block is not run.
- A `toml` or `python` block whose first line is `# NAME.toml` or `# NAME.py` is saved as that file.
  So is any block that follows the line `<!-- NAME.csv -->`. Whole scenarios must load.
- The line `<!-- slow -->` before a block leaves all of it to `make studies`.
"""

import io
import logging
import re
import shlex
import sys
import tomllib
from collections.abc import Callable, Iterator
from contextlib import redirect_stderr, redirect_stdout
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any
from unittest.mock import patch

import matplotlib

import spectraq
from manual.outputs import matches
from spectraq.cli import main

_BLOCK = re.compile(
    r"^(?:<!-- (?P<mark>\S+) -->\n)?```(?P<kind>\w+)\n(?P<body>.*?)^```", re.M | re.S
)
_COMMAND = re.compile(r"^\$ (?P<source>(?:.*\\\n)*.*)\n(?P<output>(?:(?!\$ ).*\n)*)", re.M)
_STATEMENT = re.compile(
    r"^(?P<source>>>> .*\n(?:\.\.\. .*\n)*)(?P<output>(?:(?!>>> ).*\n)*)",
    re.M,
)
_FIRST_RUN_NOTICE = re.compile(r"^Compiling the simulator\..*\n", re.M)


class ExampleFailed(Exception):
    """A command ended with another status than its page says."""


@dataclass(frozen=True)
class Example:
    """One command or statement. `span` is where its output stands in the page's text."""

    source: str
    shown: str
    printed: str
    span: tuple[int, int]

    @property
    def is_current(self) -> bool:
        return matches(self.shown, self.printed)


def run_examples(page: str, slow: bool) -> list[Example]:
    with matplotlib.rc_context():  # A page's own style must not reach the next page.
        return list(_examples(page, slow))


def _examples(page: str, slow: bool) -> Iterator[Example]:
    names: dict[str, Any] = {"__name__": "example"}
    for block in _BLOCK.finditer(page):
        mark, kind, body = block.groups()
        if mark == "slow" and not slow:
            continue
        heading = re.match(r"# (\S+\.(?:toml|py))\n", body)
        if file := (mark != "slow" and mark) or (heading and heading[1]):
            Path(file).write_text(body, "utf-8")
            if kind == "toml":
                _captured(partial(spectraq.load, file))
        elif kind == "toml":
            tomllib.loads(body)
        elif kind == "python" and ">>>" not in body:
            _captured(partial(exec, body, names))
        elif kind == "python":
            for found in _STATEMENT.finditer(page, *block.span("body")):
                yield _example(found, partial(_run_statement, found, names))
        elif kind == "console":
            for found in _COMMAND.finditer(page, *block.span("body")):
                if slow or not found["source"].endswith("# slow"):
                    yield _example(found, partial(_run_command, found["source"]))


def _example(found: re.Match[str], run: Callable[[], None]) -> Example:
    shown, start = re.sub(r"(?<![^\n])\n+\Z", "", found["output"]), found.start("output")
    return Example(found["source"].strip(), shown, _captured(run), (start, start + len(shown)))


def _captured(run: Callable[[], object]) -> str:
    """Both streams, interleaved as on a terminal."""
    text = io.StringIO()
    try:
        # Without a test runner's handlers, logged notes go to standard error, as for a user.
        with (
            redirect_stdout(text),
            redirect_stderr(text),
            patch.object(logging.root, "handlers", []),
        ):
            run()
    except Exception as error:
        error.add_note(text.getvalue())
        raise
    lines = _FIRST_RUN_NOTICE.sub("", text.getvalue()).rstrip().splitlines()
    return "".join(f"{line.rstrip()}\n" for line in lines)


def _run_statement(found: re.Match[str], names: dict[str, Any]) -> None:
    source = "".join(f"{line[4:]}\n" for line in found["source"].splitlines())
    try:
        with patch.object(sys, "displayhook", sys.__displayhook__):
            exec(compile(source, "<example>", "single"), names)
    except Exception as error:
        if not found["output"].startswith("Traceback"):
            error.add_note(found["source"])
            raise
        print(f"Traceback (most recent call last):\n  ...\n{type(error).__name__}: {error}")


def _run_command(line: str) -> None:
    program, *arguments = shlex.split(line.replace("\\\n", ""), comments=True)
    if program == "cat":
        print(*(Path(file).read_text("utf-8") for file in arguments), sep="")
        return
    if program != "spectraq":
        raise ExampleFailed(f"Only spectraq and cat are run. Put `{line}` in an `sh` block.")
    expected = int(remark[1]) if (remark := re.search(r"# exit (\d+)", line)) else 0
    try:
        with patch.object(sys, "argv", [program, *arguments]):
            main()
    except SystemExit as ending:
        if (ending.code or 0) != expected:
            raise ExampleFailed(f"`{line}` exited with {ending.code}.") from None
