"""What each command does when a method runs out of time."""

import itertools
import json
import math
import sys
import time
from pathlib import Path

import pytest

import spectraq as sq
from analytic.availability.refinement import Refinement
from analytic.ctmc import truncation
from analytic.dispatch import bounds
from analytic.galerkin.methods import Galerkin
from analytic.response.distribution import Response
from analytic.runtime import budget
from analytic.servers.repair_order import RepairOrders
from analytic.station import qbd_methods
from spectraq import progress
from tests.helpers.support import queue

QUICK = {"precision": 0.1, "seed": 1, "workers": 1}


@pytest.fixture
def time_passes(monkeypatch):
    """The clock stands still, but for a million seconds at each call of this."""
    now = [0.0]
    monkeypatch.setattr(budget, "clock", lambda: now[0])

    def jump():
        now[0] += 1e6

    return jump


@pytest.fixture
def slow(monkeypatch, time_passes):
    """Makes a function take a million seconds, and then look at its budget."""

    def make(owner, name):
        function = getattr(owner, name)

        def slowly(*arguments):
            time_passes()
            budget.check()
            return function(*arguments)

        monkeypatch.setattr(owner, name, slowly)

    return make


def k_out_of_n(count):
    """It is up with at most two components down."""
    names = [f"c{i}" for i in range(count)]
    return sq.Availability(
        kind="availability",
        up=f"at_least({count - 2}, {', '.join(names)})",
        repair={"crews": 1},
        components={name: {"failure_rate": 1e-5, "repair_rate": 1.0} for name in names},
    )


def test_auto_goes_on_to_the_next_method_and_says_so(slow):
    slow(qbd_methods, "solve_qbd")
    result = sq.solve(queue(capacity=2), max_time=100)
    assert (result.method, result["q"].mean_jobs) == ("ctmc", pytest.approx(4 / 7))
    assert "matrix-geometric gave no answer: it ran out of time after 100 s" in result.notes[1]
    assert "spectral gave no answer: it ran out of time after 50 s" in result.notes[2]
    assert sq.solve(queue(capacity=2)).method == "ctmc"


def test_a_named_method_has_no_limit_unless_it_is_given_one(slow, cli):
    slow(qbd_methods, "solve_qbd")
    assert sq.solve(queue(), "spectral")["q"].mean_jobs == pytest.approx(1)
    assert sq.compare(queue(), "spectral", **QUICK).reference == "spectral"
    done = cli("solve mmck --method spectral --max-time 100")
    assert done.status == 3
    assert "spectral ran out of time after 100 s. Raise --max-time" in done.err
    assert cli("solve mmck --method spectral --max-time 2e6").status == 0


@pytest.mark.parametrize("max_time", [0, -1, math.nan, "soon"])
def test_a_bad_limit_is_refused(max_time):
    for span in {}, {"horizon": 1}:
        with pytest.raises(sq.UsageError, match="must be a number of seconds above 0"):
            sq.solve(queue(), max_time=max_time, **span)


@pytest.mark.parametrize("name", ["repair-order", "shortest-queue", "two-generations"])
def test_a_comparison_skips_a_chain_that_takes_longer_than_expected(name, slow, monkeypatch):
    monkeypatch.setattr(truncation, "seconds", lambda *_: 1.8)
    monkeypatch.setattr(Galerkin, "seconds", lambda *_: 100.0)
    slow(truncation, "solve")
    comparison = sq.compare(name, completions=20_000, seed=1, workers=1)
    assert comparison.skipped["ctmc"] == "it ran out of time after 10 s; raise --max-time"
    assert comparison["simulation"].rows


def test_a_diagnosis_and_a_transient_comparison_skip_it_too(slow):
    from analytic.ctmc.transient import solve

    slow(truncation, "solve")
    slow(solve, "follow")
    tandem = sq.Network(
        sources={"jobs": {"rate": 1, "to": "a"}},
        stations={"a": {"service": {"rate": 2}, "to": "b"}, "b": {"service": {"rate": 3}}},
    )
    diagnosis = sq.compare(tandem, ["ctmc", "qna"], diagnose=True, max_time=100, **QUICK)
    assert "ran out of time" in diagnosis.skipped["ctmc"]
    assert {finding.method for finding in diagnosis.findings} == {"qna"}
    over_time = sq.compare(queue(), "ctmc", horizon=1, max_time=100, **QUICK)
    assert "ran out of time" in over_time.skipped["ctmc"]
    with pytest.raises(sq.LimitError, match="ctmc ran out of time"):
        sq.solve(queue(), horizon=1, max_time=100)


def test_a_sweep_leaves_a_gap_and_never_resumes_it_under_another_limit(slow, tmp_path):
    slow(truncation, "solve")
    arguments = queue(), {"sources.jobs.rate": [1]}, ["ctmc", "spectral"]
    sweep = sq.sweep(*arguments, max_time=100, workers=1, out=tmp_path / "s.csv")
    statuses = {(row.method, row.status) for row in sweep.rows}
    assert statuses == {("ctmc", "no answer"), ("spectral", "ok")}
    with pytest.raises(sq.UsageError, match="max-time has changed"):
        sq.sweep(*arguments, max_time=2e6, workers=1, out=tmp_path / "s.csv")


def test_a_sweep_of_all_methods_marks_one_that_runs_out(slow, cli):
    slow(truncation, "solve")
    line = "sweep mmck --vary K=4,5 --workers 1 --format json"
    done = cli(f"{line} --method all")
    rows = json.loads(done.out)["rows"]
    gaps = {(row["K"], row["method"], row["status"]) for row in rows if row["status"] != "ok"}
    assert (done.status, gaps) == (0, {(4, "ctmc", "no answer"), (5, "ctmc", "no answer")})
    assert all("ran out of time" in row["note"] for row in rows if row["method"] == "ctmc")
    named_too = json.loads(cli(f"{line} --method all --method ctmc").out)["rows"]
    assert {row["status"] for row in named_too if row["method"] == "ctmc"} == {"ok"}


def test_a_plan_passes_on_only_the_users_own_limit(slow):
    slow(truncation, "solve")
    choices = {"least": "servers", "method": "ctmc", "confirm": False}
    assert sq.plan(queue(), "mean_jobs <= 0.6", **choices).value == 2
    with pytest.raises(sq.LimitError, match="ctmc ran out of time"):
        sq.plan(queue(), "mean_jobs <= 0.6", max_time=100, **choices)


def test_a_ranking_is_simulated_if_the_exact_search_runs_out(slow):
    exactly = {row.method: row.value for row in sq.repair_order("unlike-preemptive").rows}
    slow(RepairOrders, "best")
    ranking = sq.repair_order("unlike-preemptive", precision=0.02, seed=1)
    assert "no exact search: it ran out of time" in ranking.notes[0]
    (row,) = (row for row in ranking.rows if row.method == "heuristic-1")
    assert row.low < row.high
    assert row.value == pytest.approx(exactly["heuristic-1"], rel=0.06)  # Six standard errors.


def test_means_are_kept_if_the_percentiles_run_out(slow):
    slow(Response, "quantile")
    result = sq.solve(queue(), "spectral", max_time=100, percentiles=True)
    assert result["q"].mean_jobs == pytest.approx(1)
    assert "percentiles are left out. They ran out of time" in result.notes[0]


@pytest.mark.parametrize("count", [100, pytest.param(1000, marks=pytest.mark.study)])
def test_bounds_on_availability_return_what_they_have(count, monkeypatch, time_passes, cli):
    steps = Refinement.steps

    def slow_after_two(*arguments):
        yield from itertools.islice(remaining := steps(*arguments), 2)
        time_passes()
        yield from remaining

    monkeypatch.setattr(Refinement, "steps", slow_after_two)
    Path("many.toml").write_text(k_out_of_n(count).to_toml())
    done = cli("solve many.toml --format json")
    result = json.loads(done.out)
    assert (done.status, result["converged"], result["stopped_by"]) == (3, False, "max-time")
    assert "still guaranteed" in done.err
    weights = [math.perm(count, failed) * 1e-5**failed for failed in range(20)]
    (row,) = result["rows"]
    assert row["low"] <= sum(weights[3:]) / sum(weights) <= row["high"] < 1e-4


def test_bounds_on_dispatch_return_what_they_have(monkeypatch, time_passes):
    bound = bounds.bound
    monkeypatch.setattr(bounds, "bound", lambda *given: (time_passes(), bound(*given))[1])
    model = sq.load("shortest-queue", {"rho": 0.3})
    result = sq.solve(model, "bounds", max_time=100, tolerance=1e-9)
    jobs = result["system"].mean_jobs
    assert not result.converged
    assert jobs.low < sq.solve(model, "ctmc", tolerance=1e-7)["system"].mean_jobs < jobs.high


def test_a_dead_end_advises_only_what_works():
    names = list("abcdefgh")
    station = {
        "service": {"time": {"distribution": "lognormal", "mean": 1, "scv": 2}},
        "breakdowns": {"failure_rate": 0.001, "repair_rate": 0.1},
    }
    model = sq.Network(
        sources={"requests": {"rate": 5, "dispatch": "shortest-queue", "to": names}},
        stations=dict.fromkeys(names, station),
    )
    with pytest.raises(sq.LimitError, match="spectraq simulate") as refusal:
        sq.solve(model)
    assert "approximation" not in str(refusal.value)
    simulation = sq.simulate(model, completions=50_000, seed=1, workers=1)
    assert simulation["system"].throughput == pytest.approx(5, rel=0.1)


def test_a_terminal_is_shown_what_a_long_solution_is_doing(monkeypatch, capsys):
    monkeypatch.setattr(progress, "QUIET_SECONDS", 0.0)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    monkeypatch.setenv("TERM", "xterm")

    def patient(model):
        budget.report("[halfway]")
        shown, deadline = "", time.monotonic() + 60
        while "patient: [halfway]" not in shown and time.monotonic() < deadline:
            time.sleep(0.05)
            shown += capsys.readouterr().err
        return float("patient: [halfway]" in shown)

    assert sq.solve(queue(), patient)["q"].mean_jobs == 1


@pytest.mark.study
@pytest.mark.parametrize("name", sq.examples())
def test_every_bundled_example_is_compared_within_a_budget(name):
    comparison = sq.compare(name, precision=0.1, max_time=5, seed=1)
    assert not comparison.failures
    assert "simulation" in comparison.methods


def test_a_huge_pool_with_global_failures_is_checked_in_time():
    """Each server is up for a share 0.1 / (0.1 + 0.01 + 0.015) of the time."""
    rules = {"failure_rate": 0.01, "repair_rate": 0.1, "global_failure_rate": 0.015}
    checked = sq.check(queue(service=1, servers=20_000, breakdowns=rules))
    assert checked["q"].service_capacity == pytest.approx(16_000, rel=1e-9)
