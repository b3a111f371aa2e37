"""What people are shown: the conclusion, the one table, and its forms for a paper."""

import re
import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import pytest
import typer
from markdown_it import MarkdownIt

import spectraq as sq
from spectraq.cli import app
from spectraq.progress import TerminalMonitor
from tests.helpers.support import queue

RUN = {"seed": 1, "workers": 1, "precision": 0.03}
NAMES = ["[a]_b & 50% #1", r"*\input{x}$ ~^|<b>", "λ--`q`"]

THINK_TIME = """
[stations.think]
servers = 20
service = { rate = 0.2 }
initial_jobs = 20
to = "cpu"
[stations.cpu]
service = { rate = 20 }
to = { disk = 0.8, think = 0.2 }
[stations.disk]
service = { rate = 15 }
to = "cpu"
"""


def tandem(names=("a", "b"), title=None):
    """Each station is M/M/1 at load 0.5, and so holds one job on average."""
    onward = [*({"to": name} for name in names[1:]), {}]
    stations = {n: {"service": {"rate": 2}, **to} for n, to in zip(names, onward, strict=True)}
    return sq.Network(title=title, sources={"in": {"rate": 1, "to": names[0]}}, stations=stations)


def cells(markdown):
    """The text of each cell as a Markdown parser reads it, which must find no markup there."""
    tokens = MarkdownIt().enable("table").parse(markdown)
    inline = [token.children for token in tokens if token.type == "inline" and token.level > 1]
    assert {child.type for children in inline for child in children} == {"text"}
    return ["".join(child.content for child in children) for children in inline]


def test_the_demo_opens_with_its_conclusion_and_has_one_table(cli):
    shown = cli("compare demo --seed 1 --precision 0.03 --workers 1").out
    conclusion = " ".join(shown.partition("\n\n")[0].split())
    assert "mean_jobs is 4.31464" in conclusion
    assert "the simulation bears it out" in conclusion
    assert "The closest approximation is qna, 6.40% too low." in conclusion
    assert shown.count("\n─") == 1
    assert re.search(r"^matrix-geometric, spectral, ctmc +4.31464 +reference +agrees$", shown, re.M)
    assert "cannot handle" not in shown


def test_a_network_shows_each_methods_worst_station_and_verbose_the_rest():
    def mine(model):
        return {"a": 1.1, "b": 0.7}

    comparison = sq.compare(tandem(), [mine, "qna"], **RUN)
    brief = cells(comparison.to_markdown())
    assert brief[brief.index("mine") :][:5] == ["mine", "b", "0.7", "-30.0%", "differs"]
    assert "mine is 30.0% too low at worst (b)" in comparison.to_markdown()
    assert "+10.0%" not in brief
    assert "+10.0%" in cells(comparison.to_markdown(verbose=True))


def test_an_exact_method_that_is_wrong_outside_the_headline_gets_its_own_row():
    def wrong(model):
        return {"mean_jobs": 1, "p_empty": 0.25}

    wrong.kind = "exact"
    shown = sq.compare(queue(), ["product-form", wrong], **RUN).to_markdown()
    assert "The comparison fails." in shown
    assert re.search(r"\| wrong +\| p_empty +\| +0.25 \| +-50.0% \| differs", shown)


def test_warnings_are_never_hidden():
    def mine(model):
        return replace(sq.solve(model, "qna"), notes=("It ignores the weather.",))

    short = sq.compare(queue(1.9), [mine, "geometric"], seed=1, workers=1, completions=500)
    shown = short.to_markdown()
    assert "but the simulation has not converged" in shown
    assert "Not converged:" in shown
    assert "mine: It ignores the weather." in shown
    assert "dominant eigenvalue" not in shown
    assert "dominant eigenvalue" in short.to_markdown(verbose=True)


def test_a_closed_model_reports_its_throughput_and_response_time(cli):
    """By mean value analysis. A cycle has 5 visits to the cpu and 4 to the disk."""
    queues = [0.0, 0.0]
    for jobs in range(1, 21):
        stays = [demand * (1 + n) for demand, n in zip((5 / 20, 4 / 15), queues, strict=True)]
        throughput = jobs / (5 + sum(stays))
        queues = [throughput * stay for stay in stays]
    Path("m.toml").write_text(THINK_TIME)
    shown = cli("solve m.toml").out
    assert f"throughput is {throughput:.6g} and mean_response is {sum(stays):.6g}" in shown
    assert "undefined" not in shown


@pytest.mark.parametrize(
    ("ending", "words"), [("tex", r"\toprule"), ("md", "| station |"), ("txt", "───")]
)
@pytest.mark.parametrize("command", ["solve", "check", "sweep --vary K=3,4 --workers 1"])
def test_the_ending_of_out_chooses_the_format(cli, command, ending, words):
    assert cli(f"{command} mmck --out t.{ending}").status == 0
    words = words.replace("station", "  K") if "sweep" in command else words
    assert words in Path(f"t.{ending}").read_text("utf-8")


@pytest.mark.parametrize("line", ["solve mmck --out t.xlsx", "examples mmck --out t.tex"])
def test_an_ending_without_a_meaning_is_refused(cli, line):
    assert (cli(line).status, list(Path().iterdir())) == (2, [])


def test_python_gives_the_commands_table(cli):
    result = sq.solve("mmck", metrics="wait_p80")
    assert cli("solve mmck --metric wait_p80 --format latex").out == result.to_latex("wait_p80")


def test_digits_follow_the_interval():
    rows = [sq.Row("m", "q", "mean_jobs", 1.8, 1.783, 1.817), sq.Row("m", "q", "p_empty", 2e-7)]
    table = sq.Result(queue(), tuple(rows), method="m", kind="bound").to_latex()
    assert r"$1.800 \pm 0.017$" in table
    assert r"$2 \times 10^{-7}$" in table


def test_users_text_stays_text():
    result = sq.solve(tandem(NAMES, title="Two\nlines"), percentiles=False)
    assert set(NAMES) <= set(cells(result.to_markdown()))
    body = [line for line in result.to_latex().splitlines() if not line.startswith("%")]
    assert "lines" not in body
    assert body[5].startswith(r"{[}a]\_b \& 50\% \#1 & $1$ &")
    assert r"\input" not in "".join(body)


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="It needs TeX, with booktabs.")
@pytest.mark.study
def test_the_latex_compiles(tmp_path):
    tables = sq.compare(tandem(NAMES), **RUN).to_latex(verbose=True)
    document = (
        rf"\documentclass{{article}}\usepackage{{booktabs,lmodern}}\begin{{document}}{tables}"
    )
    (tmp_path / "t.tex").write_text(document + r"\end{document}", "utf-8")
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "t.tex"]
    assert subprocess.run(command, cwd=tmp_path, capture_output=True).returncode == 0


def test_a_wide_table_is_split_to_fit_80_columns(cli):
    shown = cli("sweep jackson --vary stations.a.servers=1,2 --metric all --workers 1").out
    assert max(map(len, shown.splitlines())) <= 80
    assert "c.wait_p95" in shown


def test_there_is_colour_on_a_terminal_alone(cli, monkeypatch):
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.delenv("NO_COLOR", raising=False)
    assert "\x1b" not in cli("check mmck").out
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    monkeypatch.setattr(TerminalMonitor, "update", lambda *_: None)
    assert "\x1b[32myes" in cli("check mmck").out


@pytest.mark.parametrize("command", typer.main.get_command(app).commands)
def test_help_fits_and_ends_with_an_example(cli, command):
    lines = cli(f"{command} --help").out.splitlines()
    assert lines[-2] == "Example:"
    assert lines[-1].startswith(f"  spectraq {command} ")
    assert "Output:" in lines
    assert max(map(len, lines)) <= 80


@pytest.mark.parametrize(("discipline", "load"), [("priority", 0.4), ("fcfs", 0.4), ("lcfs", 0.9)])
def test_check_names_a_class_that_the_load_leaves_out(discipline, load):
    desk = {"service": {"rate": 1}, "classes": {"routine": {"patience_rate": 1}}}
    model = sq.Network(
        classes={"urgent": {"priority": 1}, "routine": {"priority": 2}},
        sources={
            "a": {"class": "urgent", "rate": 0.4, "to": "desk"},
            "b": {"class": "routine", "rate": 0.5, "to": "desk"},
        },
        stations={"desk": {**desk, "discipline": discipline}},
    )
    checked = sq.check(model)
    assert checked["desk"].load == pytest.approx(load)
    assert ("at desk leave out routine" in checked.to_markdown()) == (discipline != "lcfs")


@pytest.fixture(scope="module")
def short_comparison():
    return sq.compare(queue(0.5), "spectral", engine="simpy", completions=2000, seed=1, workers=1)


@pytest.mark.parametrize("verbose", [False, True])
@pytest.mark.parametrize(("error", "explained"), [(-0.08, True), (0.02, False), (0.08, True)])
def test_agreement_outside_the_interval_is_explained(short_comparison, error, explained, verbose):
    off = {"error": error, "error_low": error - 0.06, "error_high": error + 0.06}
    rows = tuple(
        replace(row, verdict="agrees", **off) if row.method == "simulation" else row
        for row in short_comparison.rows
    )
    text = replace(short_comparison, rows=rows).to_markdown(verbose=verbose)
    assert ("miss by chance" in text) == explained


def test_a_comparison_in_a_notebook_opens_with_its_conclusion(short_comparison):
    opening, _ = short_comparison._repr_html_().split("<table>")
    assert "mean_jobs is 0.333333" in opening  # M/M/1 at load 0.25.
    assert "This is exact" in opening


def test_a_sweep_does_not_let_noise_pass_for_disagreement():
    short = {"engine": "simpy", "completions": 2000, "seed": 1, "workers": 1}
    sweep = sq.sweep(queue(0.5), {"sources.jobs.rate": [1.4, 1.6]}, simulate=True, **short)
    assert "at 0 of 2 points. It is too noisy to tell at 2." in sweep.to_markdown("mean_jobs")
