"""Runs every example in the README and in docs/, page by page, from top to bottom.

- A `python` block runs as a doctest if it has `>>>`, and as a script otherwise.
- A `toml` or `python` block whose first line is `# NAME.toml` or `# NAME.py` is saved as that file
  (`csv` blocks are named by the line `<!-- NAME.csv -->` before them). Whole scenarios must load.
- Each `$ spectraq ...` line of a `console` block must exit with 0, or with N if it ends `# exit N`.
  One that ends `# slow` is left to `make studies`.
"""

import doctest
import re
import tomllib
from pathlib import Path

import pytest

import spectraq as sq
from tests.helpers.support import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^(?:<!-- (\S+) -->\n)?```(\w+)\n(.*?)^```", re.M | re.S)


def run_page(page, cli, slow):
    names = {}
    for named, language, text in BLOCK.findall(page.read_text("utf-8")):
        heading = re.match(r"# (\S+\.(?:toml|py))\n", text)
        if file := named or (heading and heading[1]):
            Path(file).write_text(text, "utf-8")
            if language == "toml":
                sq.load(file)
        elif language == "toml":
            tomllib.loads(text)
        elif language == "python" and ">>>" in text:
            test = doctest.DocTestParser().get_doctest(text, names, page.name, str(page), 0)
            runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS)
            assert not runner.run(test, clear_globs=False).failed
            names = test.globs
        elif language == "python":
            exec(compile(text, str(page), "exec"), names)
        elif language == "console":
            for line in re.findall(r"^\$ spectraq (.*)", text.replace("\\\n", ""), re.M):
                command, _, remark = (part.strip() for part in line.partition(" # "))
                if slow or remark != "slow":
                    done = cli(command)
                    status = int(remark[5:]) if remark.startswith("exit ") else 0
                    assert done.status == status, (line, done.err)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_run(page, cli):
    run_page(page, cli, slow=False)


@pytest.mark.study
@pytest.mark.parametrize(
    "page", [page for page in PAGES if "# slow" in page.read_text("utf-8")], ids=lambda p: p.name
)
def test_slow_examples_run(page, cli):
    run_page(page, cli, slow=True)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []
