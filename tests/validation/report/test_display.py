"""Plots, reports and notebook tables."""

import json
import os
import re
import shlex
import shutil
import subprocess
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pytest
from matplotlib import pyplot

import spectraq as sq
from tests.helpers.support import queue
from validation.plots.figure import new_figure
from validation.plots.style import line_style

HOSTILE = "=<script>$\\x$&"
QUICK = {"seed": 1, "precision": 0.1, "workers": 1}


class Parsed(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.addresses, self.text = set(), [], ""
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.addresses += [value for key, value in attributes if key in ("src", "href")]

    def handle_data(self, data):
        self.text += data


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


def hostile_method(model):
    return 1.0


hostile_method.__name__ = f"_{HOSTILE}"
MODEL = sq.Network(
    title=HOSTILE,
    parameters={"rate": 1},
    sources={HOSTILE: {"rate": "rate", "to": HOSTILE}},
    stations={HOSTILE: {"service": {"rate": 2}}},
)


@pytest.fixture(scope="module")
def sweep():
    return sq.sweep(MODEL, {"rate": [1.5, 0.5, 1.0, 2.5]}, hostile_method, simulate=True, **QUICK)


@pytest.fixture(scope="module")
def comparison():
    return sq.compare(MODEL, ["spectral", "geometric", hostile_method], **QUICK)


def test_methods_are_lines_and_the_simulation_has_error_bars(sweep):
    upper, lower = new_figure().subplots(2)
    assert sq.plot_sweep(sweep, ax=upper) is upper
    assert sq.plot_sweep_error(sweep, ax=lower) is lower
    upper.figure.draw_without_rendering()
    own, exact = upper.lines[:2]
    np.testing.assert_allclose(exact.get_xydata().T, [[0.5, 1, 1.5, 2.5], [1 / 3, 1, 3, np.nan]])
    np.testing.assert_allclose(lower.lines[0].get_ydata(), [200, 0, -200 / 3, np.nan], atol=1e-9)
    assert own.get_linestyle() != exact.get_linestyle()
    row = next(r for r in sweep.rows if (r.method, r.metric) == ("simulation", "mean_jobs"))
    bar = upper.containers[0].lines[2][0].get_segments()[2]
    np.testing.assert_allclose(bar, [[1.5, row.low], [1.5, row.high]])
    legend = [text.get_text() for text in upper.get_legend().get_texts()]
    assert len(legend) == 4
    assert "overloaded" in legend
    assert upper.get_xlabel() == "rate"


def test_curves_can_be_chosen_and_a_logarithmic_range_gets_a_logarithmic_axis():
    sweep = sq.sweep(queue(), {"sources.jobs.rate": "0.01:1:5:log", "stations.q.servers": [1, 2]})
    assert len(sq.plot_sweep(sweep).lines) == 2
    ax = sq.plot_sweep(sweep, "utilization", where={"stations.q.servers": 2})
    assert ax.get_xscale() == "log"
    np.testing.assert_allclose(ax.lines[0].get_ydata(), np.geomspace(0.01, 1, 5) / 4)
    assert len(sq.plot_sweep(sweep, x="stations.q.servers").lines) == 5
    for wrong in (
        {"metric": "jobs"},
        {"station": "p"},
        {"x": "y"},
        {"where": {"stations.q.servers": 3}},
    ):
        with pytest.raises(sq.UsageError):
            sq.plot_sweep(sweep, **wrong)
    with pytest.raises(sq.UsageError, match="nothing to compare"):
        sq.plot_sweep_error(sweep)


def test_lines_differ_in_greyscale():
    assert len({str(line_style(i)["linestyle"]) for i in range(8)}) == 8


def test_the_error_of_a_distribution():
    comparison = sq.compare("demo", ["spectral", "geometric"], **QUICK)
    jobs, error = sq.plot_distribution_error(comparison).lines[1].get_data()
    own, exact = (comparison[name]["cpu"].jobs.cdf(jobs) for name in ("geometric", "spectral"))
    np.testing.assert_allclose(error, own - exact, atol=1e-12)


def test_the_dominant_eigenvalue_of_mm1_is_its_load():
    ax = sq.plot_eigenvalues(sq.solve(queue(1.5), "spectral"))
    np.testing.assert_allclose(ax.lines[-1].get_xydata(), [[0.75, 0.0]])
    with pytest.raises(sq.UsageError, match="no eigenvalues"):
        sq.plot_eigenvalues(sq.solve(queue(), hostile_method))


def test_convergence_of_a_decomposition_and_of_bounds():
    iterated = sq.solve("unreliable-feedback", "mmpp", percentiles=False)
    bounded = sq.solve("database", "bounds", tolerance=0.01)
    changes, widths = (line.get_ydata() for line in sq.plot_convergence(iterated, bounded).lines)
    np.testing.assert_allclose(changes, iterated.run["evidence"]["history"], atol=1e-15)
    assert widths[-1] <= 0.01
    with pytest.raises(sq.UsageError, match="no steps"):
        sq.plot_convergence(sq.solve(queue()))


def test_a_legend_gives_the_whole_confidence_level():
    ax = sq.plot_distribution(sq.compare(queue(), "spectral", confidence=0.999, **QUICK))
    assert ax.get_legend().get_texts()[0].get_text() == "simulation, 99.9% band"


@pytest.mark.parametrize(
    ("ending", "start"), [("png", b"\x89PNG"), ("svg", b"<?xml"), ("pdf", b"%PDF")]
)
def test_a_sweep_is_saved_in_each_format(cli, ending, start):
    Path("m.toml").write_text(MODEL.to_toml())
    assert cli(f"sweep m.toml --vary rate=1,1.5 --plot a.{ending}").status == 0
    assert Path(f"a.{ending}").read_bytes().startswith(start)


@pytest.fixture(scope="module", params=["sweep", "comparison"])
def report(request, tmp_path_factory):
    path = tmp_path_factory.mktemp("report") / "report.html"
    sq.write_report(request.getfixturevalue(request.param), path)
    return path


def test_a_report_is_self_contained_and_keeps_text_as_text(report):
    page = Parsed(report.read_text("utf-8"))
    assert not page.tags & {"script", "link"}
    assert len(page.addresses) >= 4
    assert all(address.startswith("data:image/") for address in page.addresses)
    assert f"_{HOSTILE}" in page.text
    positions = [page.text.index(h) for h in ("Conclusion", "The model", "Results", "Repeat this")]
    assert positions == sorted(positions)


@pytest.mark.parametrize(
    "command",
    [
        pytest.param("compare m.toml --precision 0.1 --seed 1", marks=pytest.mark.study),
        "sweep m.toml --vary rate=1,1.5",
    ],
)
def test_a_report_opens_as_the_terminal_does(cli, command):
    Path("m.toml").write_text(MODEL.to_toml())
    opening = cli(f"{command} --method spectral --report a.html").out.partition("\n\n")[0].split()
    shown = Parsed(Path("a.html").read_text("utf-8")).text.partition("Conclusion")[2].split()
    assert len(opening) > 5
    assert shown[: len(opening)] == opening


@pytest.mark.study
@pytest.mark.skipif(not shutil.which("chromium"), reason="needs Chromium")
def test_a_report_fits_wide_and_narrow_screens(report, tmp_path):
    """A page of our own frames the report at both widths, and writes down what it measures."""
    measure = """onload = () => document.body.textContent = JSON.stringify(
        [...document.querySelectorAll("iframe")].map(frame => frame.contentDocument).map(page => [
            page.documentElement.scrollWidth - page.documentElement.clientWidth,
            [...page.images].every(image => image.naturalWidth > 0 && image.width > 250)]))"""
    frames = "".join(f'<iframe src="{report.as_uri()}" width={w}></iframe>' for w in (360, 1300))
    (tmp_path / "frames.html").write_text(f"{frames}<script>{measure}</script>")
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking"
    flags += " disable-component-update disable-sync allow-file-access-from-files dump-dom"
    flags += " no-sandbox" * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command = ["chromium", *(f"--{flag}" for flag in flags.split())]
    command += [f"--user-data-dir={tmp_path / 'profile'}", (tmp_path / "frames.html").as_uri()]
    shown = subprocess.run(command, capture_output=True, text=True, timeout=120).stdout
    assert json.loads(Parsed(shown).text) == [[0, True], [0, True]]


def command_in(file):
    text = Parsed(Path(file).read_text("utf-8")).text
    return shlex.split(re.findall(r"^spectraq (.*)", text, re.M)[-1])


@pytest.mark.parametrize(
    ("name", "options", "words"),
    [
        ("mmck", {"horizon": 2, "steps": 4, "replications": 64}, "averages from time 0 to 2"),
        pytest.param(
            "batch-loop",
            {"methods": "poisson", "diagnose": True, "precision": 0.3},
            "At q2, poisson",
            marks=pytest.mark.study,
        ),
    ],
)
def test_a_report_says_what_was_compared_and_how_to_repeat_it(cli, name, options, words):
    Path("model.toml").write_text(sq.load(name).to_toml())
    first = sq.compare(name, seed=1, workers=1, **options)
    sq.write_report(first, "a.html")
    conclusion = Parsed(Path("a.html").read_text("utf-8")).text.partition("The model")[0]
    assert words in conclusion
    assert "by pdf-driven" not in conclusion  # It is an approximation, so it gives no key figure.
    again = cli(shlex.join([*command_in("a.html"), "--format", "json"]))
    assert json.loads(again.out)["rows"] == first.to_dict()["rows"]


@pytest.mark.study
def test_the_reports_command_repeats_a_sweep(cli):
    model = queue(0.5)
    Path("model.toml").write_text(model.to_toml())
    first = sq.sweep(model, {"sources.jobs.rate": [0.2, 0.4]}, simulate=True, **QUICK)
    sq.write_report(first, "a.html", metrics=["mean_jobs"])
    again = cli(shlex.join([*command_in("a.html"), "--format", "json"]))
    assert json.loads(again.out)["rows"] == first.to_dict()["rows"]
    sq.write_report(first, "b.html", ["sweep", "my model.toml"], metrics=["mean_jobs"])
    assert command_in("b.html") == ["sweep", "my model.toml", "--seed", "1"]


def test_rows_without_distributions_have_a_report_and_a_plot(cli):
    done = cli(
        "sweep database --vary repair.crews=1,2 --tolerance 0.05 --plot a.png --report a.html"
    )
    assert done.status == 0
    assert "unavailability at system runs from" in Path("a.html").read_text("utf-8")


def test_notebook_tables_and_csv_keep_text_as_text(sweep, comparison):
    for result in sweep, comparison, comparison["spectral"]:
        table = Parsed(result._repr_html_())
        assert "table" in table.tags
        assert "script" not in table.tags
        assert HOSTILE in table.text
        assert f",'{HOSTILE}," in result.to_csv()
    assert "mean_jobs" in comparison["simulation"][HOSTILE]._repr_html_()
