"""All that a command writes as JSON opens again. tests/saved/ has files from the first release."""

import json
from pathlib import Path

import pytest
from matplotlib.figure import Figure

import spectraq as sq
from tests.helpers.support import ROOT

SAVED = ROOT / "tests/saved"


@pytest.mark.parametrize(
    "line",
    [
        "examples",
        "fit times.csv --of arrivals --model batch",
        "atlas --family one-pool --networks 1 --method qna --set servers=2 --workers 1",
        "reproduce sztrik:section-3 --workers 1",
        "reproduce sztrik --list",
    ],
)
def test_a_commands_json_opens_whole(cli, line):
    Path("times.csv").write_text("0\n1.5\n0\n0.2\n3\n0.7\n0\n2\n")
    Path("saved.json").write_text(text := cli(f"{line} --format json").out)
    opened = sq.load_result("saved.json")
    assert opened.to_json() == text
    assert len(opened.to_frame()) == len(json.loads(text)["rows"])


def test_an_examples_json_opens_as_its_model(cli):
    cli("examples mmck --set K=9 --out model.json")
    assert sq.load_result("model.json") == sq.load("mmck", K=9)


def test_a_saved_fit_is_the_same_distribution():
    fit = sq.load_result(SAVED / "fit.json")
    assert isinstance(fit, sq.Fit)
    assert fit.sf([fit.statistics["p95"][1]]) == pytest.approx([0.05], rel=1e-5)
    with pytest.raises(sq.UsageError, match="measured times"):
        fit.figure()


def test_a_saved_atlas_has_the_networks_that_it_measured():
    atlas = sq.load_result(SAVED / "atlas.json")
    network = atlas.worst("one-pool", "qna")
    approximate, exact = (sq.solve(network, name)["n1"].mean_jobs for name in ("qna", "spectral"))
    assert abs(approximate / exact - 1) == pytest.approx(atlas["one-pool", "qna"].worst)


def test_a_saved_plan_has_the_model_with_its_answer(cli):
    cli("plan mmck --target p_full<0.03 --least K --no-confirm --out plan.json")
    plan = sq.load_result("plan.json")
    assert plan.planned == sq.load("mmck", K=plan.value) != plan.model


def test_a_saved_sweep_of_a_parameter_can_be_plotted(cli):
    cli("sweep mmck --vary K=3,4 --out sweep.json")
    (line,) = sq.plot_sweep(sq.load_result("sweep.json"), ax=Figure().subplots()).lines
    expected = [sq.solve(sq.load("mmck", K=room))["pool"].mean_jobs for room in (3, 4)]
    assert line.get_ydata() == pytest.approx(expected)


@pytest.mark.parametrize("text", ["", "[]", '{"format": 1}', '{"format": 1, "kind": "fit"}'])
def test_other_json_is_refused(tmp_path, text):
    (tmp_path / "other.json").write_text(text)
    with pytest.raises(sq.UsageError, match="not a saved result"):
        sq.load_result(tmp_path / "other.json")
