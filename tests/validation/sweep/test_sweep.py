import csv
import io
import json
import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import spectraq as sq
from tests.helpers.support import ROOT, queue
from validation.parallel.map import completed
from validation.sweep.grid import axes_of

RATE = "sources.jobs.rate"
MM1 = 'title = "M/M/1"\n[parameters]\nrate = 1\n[sources.jobs]\nrate = "rate"\nto = "q"\n'
MM1 += "[stations.q]\nservice = { rate = 2 }\n"
COUNTING = """
import pathlib, time

def slow(model):
    rate = model.parameters["rate"]
    with open("calls.txt", "a") as calls:
        print(rate, file=calls)
    while rate > 0.55 and pathlib.Path("hold").exists():
        time.sleep(0.02)
    return rate * 1.0
"""


def jobs(sweep, method=None):
    rows = [row for row in sweep.rows if (row.station, row.metric) == ("q", "mean_jobs")]
    return [row for row in rows if method in (None, row.method)]


@pytest.fixture
def mm1(cli):
    Path("mm1.toml").write_text(MM1)
    return lambda arguments: cli(f"sweep mm1.toml --workers 1 {arguments}")


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("1:2:3", [1.0, 1.5, 2.0]),
        ("0.1:0.4:4", [0.1, 0.2, 0.3, 0.4]),
        ("0.01:1:3:log", [0.01, 0.1, 1.0]),
        ("log:1:100:3", [1, 10, 100]),
        ("6:4", [6, 5, 4]),
        ("4, 5,6,5.0", [4, 5, 6]),
        ("1/4,.5", [0.25, 0.5]),
        ("fcfs,non-preemptive", ["fcfs", "non-preemptive"]),
        ("[1,2],[2,1]", [[1, 2], [2, 1]]),
        ("5,inf", [5, "inf"]),
    ],
)
def test_ranges_and_lists(text, values):
    assert axes_of({"x": text}) == {"x": values}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("", "Nothing is varied"),
        ("--vary rate", "NAME=VALUES"),
        ("--vary rate=1:2:0", "count must be"),
        ("--vary rate=0.5:1", "count is missing"),
        ("--vary rate=0:1:4:log", "above zero"),
        ("--vary rate=1:x:4", "x is not a number"),
        ("--vary rte=1,2", "Did you mean rate?"),
        ("--vary rate=1 --vary rate=2", "twice"),
        ("--vary stations.q.servers=1:2:3", "1.5"),
        ("--vary rate=0:1:1000 --vary stations.q.servers=1:1000", "limit"),
        ("--vary rate=1 --precision 0.1", "Add --simulate"),
        ("--vary rate=1 --method simulation", "Pass --simulate"),
        ("--vary rate=1 --plot a.gif", ".png"),
    ],
)
def test_bad_input_is_refused(mm1, arguments, message):
    done = mm1(arguments)
    assert done.status == 2
    assert message in done.err


def test_one_tidy_table_with_overloads_marked(mm1):
    done = mm1("--vary rate=1:3:3 --vary stations.q.servers=1,2 --format csv")
    assert done.status == 0
    rows = [r for r in csv.DictReader(io.StringIO(done.out)) if r["metric"] == "mean_jobs"]
    rows = {(r["rate"], r["stations.q.servers"]): r for r in rows if r["station"] == "q"}
    assert [row["status"] for row in rows.values()] == ["ok", *["overloaded"] * 2, *["ok"] * 3]
    assert rows["2", "1"]["value"] == ""
    for rate in 1, 2, 3:
        load = rate / 4
        assert float(rows[str(rate), "2"]["value"]) == pytest.approx(2 * load / (1 - load**2))


def test_a_sweep_with_no_answer_fails(mm1):
    done = mm1("--vary rate=3,4")
    assert done.status == 3
    assert done.out.count("overloaded") >= 2


def test_an_infinite_mean_is_not_called_an_overload(cli):
    """A Pareto time of shape 1.5 has a mean, and no variance."""
    model = queue(service={"time": {"distribution": "pareto", "mean": 0.5, "shape": 3}})
    Path("m.toml").write_text(model.to_toml())
    vary = {RATE: [1, 3], "stations.q.service.time.shape": [1.5, 3]}
    sweep = sq.sweep(model, vary, method_options={"percentiles": False}, workers=1)
    assert [r.status for r in jobs(sweep)] == ["infinite mean", "overloaded", "ok", "overloaded"]
    assert "infinite mean" in sq.plot_sweep(sweep).get_legend_handles_labels()[1]
    done = cli("sweep m.toml --vary stations.q.service.time.shape=1.5,3 --no-percentiles")
    assert done.status == 0
    assert "(infinite mean)" in done.out
    assert "verloaded" not in done.out


def test_a_deadlock_is_not_called_an_overload():
    blocking = {"service": {"rate": 1}, "capacity": 2, "when_full": "block"}
    stations = {"q": blocking | {"to": "b"}, "b": blocking | {"to": {"q": 0.1}}}
    model = sq.Network(sources={"jobs": {"rate": 0.1, "to": "q"}}, stations=stations)
    sweep = sq.sweep(model, {"stations.b.when_full": ["block", "lose"]}, "ctmc", workers=1)
    assert [row.status for row in jobs(sweep)] == ["deadlock", "ok"]


def test_auto_may_lack_an_answer_at_some_points(mm1, monkeypatch):
    def solve_auto(model, *_):
        if model.parameters["rate"] == 1:
            raise sq.LimitError("It is too large.")
        return sq.solve(model)

    monkeypatch.setattr("validation.sweep.point.solve_auto", solve_auto)
    assert mm1("--vary rate=0.5,1").status == 0
    assert mm1("--vary rate=1").status == 3


def test_a_bad_combination_is_marked():
    sweep = sq.sweep(queue(), {"stations.q.initial_jobs": [0, 3], "stations.q.capacity": [2, 4]})
    assert [row.status for row in jobs(sweep)] == ["ok", "invalid", "ok", "ok"]


def test_a_parameter_may_share_a_columns_name():
    model = sq.load({**queue().to_dict(), "parameters": {"value": 1}}, {RATE: "value"})
    frame = sq.sweep(model, {"value": np.array([0.5, 1.0])}).to_frame()
    means = frame.query("metric == 'mean_jobs' and station == 'q'")
    assert list(means["parameters.value"]) == [0.5, 1.0]
    assert list(means["value"]) == pytest.approx([1 / 3, 1.0])


def test_an_approximation_gets_an_exact_reference_and_its_failures_are_marked():
    def fluid(model):
        rate = model.sources["jobs"].rate
        return None if rate == 0.5 else rate / 2 + 0 / (rate - 1.5)

    rows = jobs(sq.sweep(queue(), {RATE: [0.5, 1.0, 1.5]}, fluid), "fluid")
    assert [row.status for row in rows] == ["not applicable", "ok", "failed"]
    assert (rows[1].error, rows[1].verdict) == (pytest.approx(-0.5), "differs")
    assert "ZeroDivisionError" in rows[2].note


def test_every_point_has_the_same_seed_and_so_common_random_numbers():
    options = {"seed": 5, "completions": 20_000, "workers": 1}
    rates = [1.0, 1.001]
    rows = jobs(sq.sweep(queue(), {RATE: rates}, simulate=True, **options), "simulation")
    assert [row.value for row in rows] == [
        sq.simulate(queue(rate), **options)["q"].mean_jobs for rate in rates
    ]


def test_workers_give_the_same_rows_with_a_lambda_and_no_main_guard(tmp_path):
    script = """
import spectraq as sq
scale = 3
methods = [lambda model: print("hello") or scale * model.parameters["arrival_rate"]]
one, two = (sq.sweep("demo", {"arrival_rate": "1:2:4"}, methods, workers=n) for n in (1, 2))
assert one.rows == two.rows and one.notes == two.notes
"""
    (tmp_path / "script.py").write_text(script)
    done = subprocess.run(
        [sys.executable, tmp_path / "script.py"],
        env=os.environ | {"PYTHONPATH": str(ROOT)},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr


def test_a_long_sweep_starts_its_workers_early_and_has_each_point_once(monkeypatch):
    monkeypatch.setattr("validation.sweep.run.POINTS_WORTH_A_WORKER", 10)
    rates = np.linspace(0.1, 1.9, 30)
    rows = jobs(sq.sweep(queue(), {RATE: rates}, workers=2))
    assert [row.value for row in rows] == pytest.approx(rates / (2 - rates))


def test_what_cannot_be_sent_runs_here():
    lock = threading.Lock()
    sweep = sq.sweep(queue(), {RATE: [0.5, 1.0]}, lambda model: 7 + lock.locked(), workers=2)
    assert [row.value for row in jobs(sweep, "lambda")] == [7, 7]
    assert "ran in one process" in sweep.notes[0]


def test_a_worker_that_dies_is_replaced_and_has_one_blas_thread(tmp_path):
    def work(item):
        from threadpoolctl import threadpool_info

        if item == 2 and not (tmp_path / "died").exists():
            (tmp_path / "died").touch()
            os._exit(1)
        return item, {pool["num_threads"] for pool in threadpool_info()}

    assert sorted(completed(work, range(6), workers=2)) == [(i, (i, {1})) for i in range(6)]
    assert (tmp_path / "died").exists()


def test_each_item_is_answered_once_and_errors_come_back():
    with ThreadPoolExecutor(3) as pool:
        assert sorted(completed(abs, range(-700, 0), executor=pool)) == [
            (i, 700 - i) for i in range(700)
        ]
        with pytest.raises(ZeroDivisionError):
            list(completed(lambda item: 1 / item, [2, 1, 0], executor=pool))


def test_a_killed_sweep_resumes_with_nothing_lost_or_repeated(mm1):
    Path("mine.py").write_text(COUNTING)
    Path("hold").touch()
    arguments = "--vary rate=0.1:1:10 --method mine.py:slow --out a.csv"
    command = [sys.executable, "-m", "spectraq", "sweep", "mm1.toml", "--workers=1"]
    with subprocess.Popen(
        command + arguments.split(), env=os.environ | {"PYTHONPATH": str(ROOT)}
    ) as process:
        try:
            calls = Path("calls.txt")
            while not (calls.exists() and "0.6" in calls.read_text()):
                assert process.poll() is None
                time.sleep(0.02)
            assert "0.1,slow" in Path("a.csv").read_text()
            assert "Another sweep" in mm1(arguments).err
        finally:
            process.send_signal(signal.SIGKILL)
    Path("hold").unlink()
    calls.unlink()
    assert "5 of 10 points were already done" in mm1(arguments).err
    assert calls.read_text().split() == ["0.6", "0.7", "0.8", "0.9", "1.0"]
    mm1(arguments.replace("a.csv", "b.csv"))
    assert Path("a.csv").read_text() == Path("b.csv").read_text()


def test_a_journal_cut_anywhere_resumes_with_its_seed(mm1):
    arguments = "--vary rate=0.5,1,1.5 --simulate --completions 20000 --no-percentiles --out a.json"
    mm1(f"{arguments} --seed 1")
    assert "the seed has changed" in mm1(f"{arguments} --seed 2").err
    whole, journal = json.loads(Path("a.json").read_text()), Path("a.json.points.jsonl")
    lines = journal.read_bytes().splitlines(keepends=True)
    heading, first = len(lines[0]), len(lines[0] + lines[1])
    for cut in heading, heading + 9, first - 1, first, first + 500:
        journal.write_bytes(b"".join(lines)[:cut])
        assert mm1(arguments).status == 0
        again = json.loads(Path("a.json").read_text())
        assert (again["seed"], again["rows"]) == (whole["seed"], whole["rows"])
        assert len(journal.read_bytes().splitlines()) == 4
    journal.write_bytes(lines[0][:20])
    assert mm1(f"{arguments} --seed 1").status == 0


@pytest.mark.parametrize(
    ("file", "old", "new", "more", "what"),
    [
        ("mm1.toml", "rate = 2", "rate = 3", "", "the scenario"),
        ("mine.py", "* 1.0", "* 1.1", "", "the method slow"),
        ("mm1.toml", "", "", "--set stations.q.capacity=9", "the scenario"),
        ("mm1.toml", "", "", "--method spectral", "the choice of methods"),
        ("mm1.toml", "", "", "--no-percentiles", "an option of the methods"),
        ("mm1.toml", "", "", "--simulate", "an option of the simulation"),
        ("mm1.toml", "", "", "--vary stations.q.servers=1", "the list of points"),
    ],
)
def test_a_change_is_noticed_and_destroys_nothing(mm1, file, old, new, more, what):
    Path("mine.py").write_text(COUNTING)
    arguments = "--vary rate=0.5,1 --method mine.py:slow --out a.csv"
    mm1(arguments)
    before = [path.read_bytes() for path in sorted(Path().glob("a.csv*"))]
    Path(file).write_text(Path(file).read_text().replace(old, new))
    done = mm1(f"{arguments} {more}")
    assert done.status == 2
    assert f"{what} has changed" in done.err
    assert [path.read_bytes() for path in sorted(Path().glob("a.csv*"))] == before
    if "simulate" not in more:
        Path("a.csv").unlink()
        assert mm1(f"{arguments} {more}").status == 0


def test_a_finished_sweep_can_be_extended_from_python(tmp_path):
    out = tmp_path / "a.csv"
    sq.sweep(queue(), {RATE: [0.5, 1.0]}, out=out)
    longer = sq.sweep(queue(), {RATE: [0.5, 0.75, 1]}, out=out)
    assert longer.run["resumed"] == 2
    assert [row.value for row in jobs(longer)] == pytest.approx([1 / 3, 0.6, 1.0])
    assert out.read_text() == longer.to_csv()


def test_a_point_that_did_not_converge_gives_its_reason_and_keeps_it_when_resumed(tmp_path):
    run = {"simulate": True, "seed": 1, "workers": 1, "completions": 300}
    for resumed in 0, 1:
        table = sq.sweep("multiprocessor", {"arrival_rate": [6.6]}, out=tmp_path / "a.csv", **run)
        simulated = [row for row in table.rows if row.method == "simulation"]
        assert table.run["resumed"] == resumed
        assert {row.status for row in simulated} == {"not converged"}
        assert simulated[0].note.startswith("Not converged: the simulation ended too soon")
