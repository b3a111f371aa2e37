"""Runs every example in the README and in docs/. `manual/examples.py` has the conventions."""

import json
import os
import re
from pathlib import Path

import pytest

from manual import NOTEBOOK, PAGES
from manual.examples import run_examples
from manual.outputs import matches
from spectraq.cli.output import Output


@pytest.fixture(autouse=True)
def empty_folder_and_one_core(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: {0}, raising=False)


def check_examples(page, slow):
    for example in run_examples(page.read_text("utf-8"), slow):
        assert example.is_current, (
            f"{example.source}\nprinted\n{example.printed}\nbut the page shows\n{example.shown}\n"
            "If the change is meant, run `make renew-docs`."
        )


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_print_what_the_page_shows(page, monkeypatch):
    """Drawing takes most of a command's time, so `--plot` is left to the test below."""
    monkeypatch.setattr(Output, "plot", lambda output, _: output.file("plot", Path.touch))
    check_examples(page, slow=False)


@pytest.mark.study
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_with_the_slow_ones_and_the_plots(page):
    check_examples(page, slow=True)


def test_the_notebook_runs_and_prints_what_it_shows(capsys):
    """Its cells run in this process, as a kernel would load the simulator all over again."""
    names = {}
    for cell in json.loads(NOTEBOOK.read_text("utf-8"))["cells"]:
        if cell["cell_type"] == "code":
            exec("".join(line for line in cell["source"] if not line.startswith("%")), names)
            shown = [line for output in cell["outputs"] for line in output.get("text", ())]
            assert matches("".join(shown), capsys.readouterr().out)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []
