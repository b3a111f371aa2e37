"""Finite horizons: the exact transient against closed forms, and the engines against it."""

import json
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import expm

import spectraq as sq
from tests.helpers.support import ENGINES, FALSE_ALARM, assert_covers, queue, values
from validation.compare import transient

RUSH = {"starts": [0, 1.3, 2], "rates": [3, 0, 1], "period": 2.5}
RUNS = {"compiled": 20_000, "simpy": 384}


def busy_start():
    """It starts with jobs, a broken server and a chosen phase, and is overloaded at b."""
    breakdowns = {"failure_rate": 0.3, "repair_rate": 0.5, "initial_broken": 1}
    return sq.Network(
        environments={"e": {"generator": [[-1, 1], [0.5, -0.5]], "initial_phase": 1}},
        sources={
            "rush": {"schedule": RUSH, "batch": 2, "to": "a"},
            "kills": {"rate": [0, 0.6], "environment": "e", "kills": "tail", "to": "b"},
        },
        stations={
            "a": {
                "servers": 2,
                "service": {"rate": 1.5},
                "capacity": 5,
                "initial_jobs": 4,
                "patience_rate": 0.2,
                "breakdowns": breakdowns,
                "to": "b",
            },
            "b": {"service": {"rate": 0.5}, "initial_jobs": 14, "to": {"a": 0.3}},
        },
    )


def assert_follows(simulation, exact):
    """Averages and curves. Each of some hundreds of checks fails with the chance FALSE_ALARM."""
    assert_covers(simulation, values(exact))
    for each in exact.run["series"]:
        band = simulation.details[each["station"]].curve(each["metric"], 1 - FALSE_ALARM)
        for value, seen in zip(each["values"], band, strict=True):
            assert (value is None) == (seen is None), each
            assert value is None or seen.low - 1e-9 <= value <= seen.high + 1e-9, (each, seen)


def test_mm1_from_empty_has_the_known_average():
    result = sq.solve(queue(0.9, 1), "ctmc", horizon=100)
    assert result["q"].mean_jobs == pytest.approx(4.7242, abs=5e-5)
    assert result.run["evidence"]["chance_beyond_cuts"] < 1e-9
    assert f"cut off q at {result.run['evidence']['cuts']['q']}" in result.notes[1]


@pytest.mark.parametrize("period", [2.5, None])
def test_a_schedule_at_ample_servers_follows_its_differential_equation(period):
    """In M(t)/M/∞, dm/dt = λ(t) - m."""
    source = {"rush": {"schedule": RUSH | {"period": period}}}
    model = queue(None, 1, source, servers=60, initial_jobs=3)
    curve = sq.solve(model, horizon=7, steps=7).curve()
    mean, expected = 3.0, [3.0]
    for tenth in range(70):
        clock = tenth % 25 if period else tenth
        rate = 3 if clock < 13 else 0 if clock < 20 else 1
        mean = rate + (mean - rate) * np.exp(-0.1)
        expected += [mean] * (tenth % 10 == 9)
    assert curve.values == pytest.approx(expected, rel=1e-8)


def test_a_stiff_model_over_a_long_horizon_is_exact():
    breakdowns = {"failure_rate": 1e-6, "repair_rate": 3e-6, "initial_broken": 1}
    result = sq.solve(queue(500, 1000, capacity=5, breakdowns=breakdowns), horizon=1e6)
    assert result["q"].availability == pytest.approx(0.75 * (1 - (1 - np.exp(-4)) / 4), rel=1e-7)


def test_a_finite_queue_follows_the_matrix_exponential():
    rates = np.diag([2.0] * 3, 1) + np.diag([1.0] * 3, -1)
    generator = rates - np.diag(rates.sum(axis=1))
    curve = sq.solve(queue(2, 1, capacity=3, initial_jobs=1), horizon=2).curve("q", "p_full")
    assert curve.values == pytest.approx([expm(generator * t)[1, 3] for t in curve.times])


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("model", [busy_start(), sq.load("raw-strip")], ids=["network", "strip"])
def test_the_engines_follow_the_exact_transient(model, engine):
    options = {"engine": engine, "replications": RUNS[engine], "seed": 1, "workers": 1}
    simulation = sq.simulate(model, horizon=6, steps=4, **options)
    assert_follows(simulation, sq.solve(model, horizon=6, steps=4))
    assert simulation.run["replications"] == RUNS[engine]


@pytest.mark.parametrize("engine", ENGINES)
def test_every_run_begins_afresh(engine):
    """Nothing here is random, so any state left over from one run would show in the next."""

    def fixed(mean):
        return {"distribution": "deterministic", "mean": mean}

    trace = {"distribution": "empirical", "values": [0.5, 4.25, 100], "replay": True}
    model = queue(
        None,
        {"time": fixed(3)},
        {"jobs": {"interarrival": trace, "batch": 20}},
        initial_jobs=1,
        breakdowns={"failure_time": fixed(4), "repair_time": fixed(2.5)},
    )
    result = sq.simulate(model, engine=engine, horizon=10, steps=5, replications=96, workers=1)
    assert result.curve().values.tolist() == [1, 21, 20, 40, 40, 39]
    assert result["q"].availability == pytest.approx(0.75)


def test_the_numbers_do_not_depend_on_the_workers():
    options = {"horizon": 5, "steps": 2, "seed": 4, "precision": 0.05}
    with ThreadPoolExecutor(2) as executor:
        ways = {"workers": 1}, {"workers": 3}, {"executor": executor}
        first, *others = (sq.simulate(busy_start(), **options, **way) for way in ways)
    assert all((o.rows, o.run["series"]) == (first.rows, first.run["series"]) for o in others)
    jobs = first["a"].mean_jobs
    assert jobs.high - jobs.low <= 2 * 0.05 * jobs


def test_a_horizon_that_no_job_reaches_ends():
    late = {"late": {"schedule": {"starts": [0, 50], "rates": [0, 1]}}}
    comparison = sq.compare(queue(None, 1, late), horizon=10, seed=1)
    assert comparison.passed and comparison.converged
    assert comparison["simulation"]["q"].mean_jobs == comparison["ctmc"]["q"].mean_jobs == 0


def test_a_curve_that_is_right_only_on_average_is_refuted(monkeypatch):
    exact = sq.solve(queue(0.9, 1), horizon=20)
    series = [each | {"values": each["values"][::-1]} for each in exact.run["series"]]
    backwards = replace(exact, run=exact.run | {"series": series})
    monkeypatch.setattr(transient, "solve_over", lambda *_, **__: backwards)
    (failure,) = sq.compare(queue(0.9, 1), horizon=20, seed=1, precision=0.03).failures
    assert "mean_jobs at q, at time" in failure


@pytest.mark.parametrize(
    "command", ["solve", "simulate --precision .05", "compare --precision .05"]
)
def test_the_commands_save_what_opens_again(cli, tmp_path, command):
    seed = "" if command == "solve" else "--seed 1"
    line = f"{command} mmck --horizon 4 --steps 8 {seed}"
    assert cli(f"{line} --out r.json --series s.csv --plot p.svg").status == 0
    saved = sq.load_result("r.json")
    assert json.loads(saved.to_json()) == json.loads((tmp_path / "r.json").read_text())
    assert saved.series_csv() == (tmp_path / "s.csv").read_text()
    assert saved.curve().times.tolist() == saved.series().time[:9].tolist()
    assert "mean_jobs" in (tmp_path / "p.svg").read_text()
    assert max(map(len, cli(line).out.splitlines())) <= 80


def test_a_model_beyond_ctmc_is_still_simulated():
    comparison = sq.compare("gamma-service", horizon=5, seed=1, replications=64)
    assert "service time distribution" in comparison.skipped["ctmc"]
    assert list(comparison.results) == ["simulation"]


@pytest.mark.parametrize(
    ("line", "status", "words"),
    [
        ("simulate mmc --horizon 0", 2, "above 0"),
        ("simulate mmc --horizon nan", 2, "above 0"),
        ("simulate mmc --horizon 5 --steps 0", 2, "whole number"),
        ("simulate mmc --horizon 5 --replications 1.5", 2, "whole number"),
        ("simulate mmc --horizon 5 --completions 100", 2, "replications instead"),
        ("simulate mmc --horizon 5 --variant pdf-driven", 2, "job-driven"),
        ("simulate mmc --replications 5", 2, "without a horizon"),
        ("simulate mmc --plot p.png", 2, "needs --horizon"),
        ("simulate mmc --horizon 5 --out a.csv --series a.csv", 2, "overwrite"),
        ("simulate mmc --horizon 1e12 --max-time 0.01", 3, "before any run"),
        ("solve mmc --horizon 5 --method spectral", 2, "use ctmc"),
        ("solve gamma-service --horizon 5", 2, "simulate"),
        ("compare mmc --horizon 5 --diagnose", 2, "job-driven"),
    ],
)
def test_what_cannot_be_done_is_explained(cli, line, status, words):
    done = cli(line)
    assert (done.status, words in done.err) == (status, True), done.err
