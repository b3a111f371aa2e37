import json
import os
import sys
import tomllib
from pathlib import Path

import numpy as np
import pytest

import spectraq as sq
from spectraq.progress import TerminalMonitor
from tests.helpers.support import run

ONE = '[sources.jobs]\nrate = {rate}\nto = "cpu"\n[stations.cpu]\nservice = {{ rate = 1.0 }}\n'


def test_compare_shows_the_methods_side_by_side_in_80_columns(cli):
    done = cli("compare demo --seed 1 --precision 0.03 --plot demo.svg")
    assert done.status == 0
    assert max(map(len, done.out.splitlines())) <= 80
    for words in "spectral", "matrix-geometric", "geometric-tail", "agrees", "differs", "seed 1":
        assert words in done.out
    assert len(done.out.splitlines()) <= 24
    assert "\x1b" not in done.out + done.err
    assert "<svg" in Path("demo.svg").read_text()


def test_an_exceeded_max_error_exits_with_1(cli):
    done = cli("compare demo --seed 1 --precision 0.05 --method geometric --max-error 0.1")
    assert done.status == 1
    assert "geometric is off by" in done.err


def test_options_may_come_before_or_after_the_scenario(cli):
    before = cli("solve --set arrival_rate=3 --format json multiprocessor")
    after = cli("solve multiprocessor --format JSON --set sources.jobs.rate=6/2")
    rows = json.loads(before.out)["rows"]
    assert rows == json.loads(after.out)["rows"]
    assert rows[0]["value"] == pytest.approx(5.199710420277)


def test_a_run_out_of_time_prints_its_result_and_exits_with_3(cli):
    done = cli("simulate mmck --precision 1e-7 --max-time 0.2 --format json")
    assert (done.status, json.loads(done.out)["converged"]) == (3, False)
    assert "Not converged" in done.err


@pytest.mark.parametrize("command", ["solve", "simulate", "compare", "check"])
@pytest.mark.parametrize(
    ("text", "status", "words"),
    [
        (ONE.format(rate="0,5"), 2, ["line 2"]),
        (ONE.format(rate=-0.5), 2, ["sources.jobs.rate = -0.5"]),
        (ONE.format(rate=0.5) + "sevrers = 2", 2, ["sevrers", "servers"]),
        (ONE.format(rate=0.5) + "breakdowns = { failure_rate = 0.1 }", 2, ["repair_rate"]),
        (ONE.format(rate=1.0), 3, ["cpu is overloaded"]),
        (ONE.format(rate=0.1) + 'to = "cpu"', 3, ["never leave"]),
        (
            ONE.format(rate=0.9) + "breakdowns = { failure_rate = 0.1, repair_rate = 0.4 }",
            3,
            ["cpu", "0.9", "0.8", "Add servers"],
        ),
    ],
    ids=range(7),
)
def test_refusals(cli, command, text, status, words):
    Path("my.toml").write_text(text)
    done = cli(f"{command} my.toml")
    assert done.status == status
    assert [word for word in ["my.toml", *words] if word not in done.err] == []


@pytest.mark.parametrize(
    ("line", "status", "words"),
    [
        ("solve multiprocessor --set arrival_rate=7", 3, "6.66667"),
        ("solve reboot --set processors=6 --set load=0.66", 3, "3.92"),
        ("solve demo --method spectrall", 2, "Did you mean spectral?"),
        ("solve jackson --method spectral", 2, "does not apply"),
        ("solve demo --set processors", 2, "NAME=VALUE"),
        ("solve demo --out nowhere/result.json", 2, "no folder"),
        ("solve demo --format xml", 2, "json"),
        ("solve .", 2, "folder"),
        ("compare demo --plot plot.bmp", 2, ".png"),
        ("compare demo --metric mean_job", 2, "Did you mean mean_jobs?"),
        ("examples nope", 2, "no example"),
    ],
)
def test_bad_requests(cli, line, status, words):
    done = cli(line)
    assert (done.status, done.out) == (status, "")
    assert words in done.err


def test_check_shows_each_stations_load(cli):
    rows = json.loads(cli("check jackson --format json").out)["rows"]
    loads = {row["station"]: row["value"] for row in rows if row["metric"] == "load"}
    assert loads == pytest.approx({"a": 0.8, "b": 0.64, "c": 0.8})


def test_an_example_can_be_printed_changed_and_run(cli):
    assert all(name in cli("examples").out for name in ("demo", "jackson"))
    assert cli("examples mmck --set K=9 --out my.toml").status == 0
    assert sq.load("my.toml") == sq.load("mmck", K=9)


def test_out_takes_its_format_from_its_ending(cli):
    assert cli("solve mmck --out result.csv").out == ""
    assert Path("result.csv").read_text().startswith("method,station,metric,value,low,high\n")


def test_out_never_leaves_a_half_written_file_and_the_result_is_not_lost(cli, monkeypatch):
    def disk_full(descriptor):
        raise OSError(28, "No space left on device")

    Path("result.json").write_text("earlier")
    monkeypatch.setattr(os, "fsync", disk_full)
    done = cli("solve mmck --out result.json")
    assert (done.status, Path("result.json").read_text()) == (2, "earlier")
    assert [path.name for path in Path().iterdir()] == ["result.json"]
    assert json.loads(done.out)["rows"]


@pytest.mark.parametrize(
    "line",
    [
        "solve my.toml --out my.toml",
        "compare my.toml --report ./my.toml",
        "sweep my.toml --vary sources.jobs.rate=0.1,0.2 --report my.toml",
        "sweep my.toml --vary sources.jobs.rate=0.1,0.2 --report a.html --out a.html",
    ],
)
def test_nothing_overwrites_the_scenario_or_another_result(cli, line):
    Path("my.toml").write_text(ONE.format(rate=0.5))
    done = cli(line)
    assert (done.status, "would overwrite" in done.err) == (2, True)
    assert sq.load("my.toml").sources["jobs"].rate == 0.5


def test_the_toml_that_fit_prints_can_be_pasted_however_long_its_line(cli):
    times = np.random.default_rng(1).gamma(9, 1e-5, 500)
    np.savetxt("times.csv", times, header="service", comments="")
    pasted = cli("fit times.csv").out.partition("# Paste")[2].partition("\n")[2]
    assert len(pasted.splitlines()[0]) > 80
    assert tomllib.loads(pasted) == sq.fit("times.csv").keys


def test_notes_are_wrapped_in_a_table_and_on_a_terminal(cli, monkeypatch):
    line = "sweep demo --vary arrival_rate=1,4 --workers 1"
    assert max(map(len, cli(line).out.splitlines())) <= 80
    logged = cli(f"{line} --format csv").err
    monkeypatch.setenv("COLUMNS", "60")
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    monkeypatch.setattr(TerminalMonitor, "update", lambda *_: None)
    shown = cli(f"{line} --format csv").err
    assert shown.split() == logged.split()
    assert max(map(len, shown.splitlines())) <= 60 < max(map(len, logged.splitlines()))


def test_a_title_cannot_steer_the_terminal(cli):
    Path("my.toml").write_text('title = "[red]x[/red] \\u001b[2J"\n' + ONE.format(rate=0.5))
    assert r"[red]x[/red] \x1b[2J" in cli("solve my.toml").out.splitlines()


def test_a_users_own_sim_py_is_named_plainly(tmp_path):
    (tmp_path / "sim.py").write_text("raise SystemExit('the user\\'s file ran')")
    done = run("solve", "demo", cwd=tmp_path)
    assert done.returncode == 2
    assert "sim.py shadows spectraq's own package" in done.stderr
    assert "Traceback" not in done.stderr


def test_a_users_folder_of_scenarios_shadows_nothing(tmp_path):
    (tmp_path / "scenarios").mkdir()
    assert run("check", "demo", cwd=tmp_path).returncode == 0


def test_solve_imports_nothing_heavy(tmp_path):
    imported = run(
        "solve", "multiprocessor", cwd=tmp_path, env={"PYTHONPROFILEIMPORTTIME": "1"}
    ).stderr
    names = {line.rpartition("|")[2].strip() for line in imported.splitlines()}
    assert "numpy" in names
    assert names.isdisjoint({"numba", "pandas", "matplotlib", "simpy", "scipy.optimize"})
