"""The dial, the budgets, and what the method refuses."""

import json

import pytest

import spectraq as sq
from analytic.galerkin import refinement
from analytic.registry import METHODS
from analytic.runtime import budget
from tests.helpers.support import queue, values

#: Zatschler 2004, section 5.10, and its means from the whole chain.
BATCHES = {"rate": 1.0, "batch": {"geometric": 0.5}}
BATCH_LOOP = sq.Network(
    sources={"jobs": {"rate": 0.9, "to": "q1"}},
    stations={
        "q1": {"service": BATCHES, "to": "q2"},
        "q2": {"service": BATCHES, "to": {"q1": 0.5}},
    },
)
UNRELIABLE = {"service": {"rate": 2.5}, "breakdowns": {"failure_rate": 0.03, "repair_rate": 0.1}}
TANDEM = sq.Network(
    sources={"jobs": {"rate": 0.6, "to": "a"}},
    stations={"a": UNRELIABLE | {"to": "b"}, "b": UNRELIABLE | {"to": {"a": 0.3}}},
)


@pytest.fixture(scope="module")
def exact():
    return sq.solve(TANDEM, "ctmc", tolerance=1e-6)


def test_two_batch_servers_in_a_loop():
    result = sq.solve(BATCH_LOOP, "galerkin")
    assert (result["q1"].mean_jobs, result["q2"].mean_jobs) == pytest.approx(
        (20.0634, 22.229), 1e-3
    )


@pytest.mark.study
def test_a_smaller_tolerance_takes_more_equations_and_is_met(exact):
    equations = []
    for tolerance in 0.05, 1e-4:
        result = sq.solve(TANDEM, "galerkin", tolerance=tolerance)
        assert result.run["evidence"]["stopped_by"] == "tolerance"
        assert "met the tolerance" in result.notes[0]
        for name in "ab":
            assert result[name].mean_jobs == pytest.approx(exact[name].mean_jobs, tolerance)
        equations.append(result.run["evidence"]["equations"])
    assert equations[0] < equations[1]


@pytest.mark.study
def test_percentiles_of_a_long_tail(exact):
    result = sq.solve(TANDEM, "galerkin")
    for name in "ab":
        for level in 0.5, 0.95, 0.99:
            wanted = exact[name].jobs.quantile(level)
            assert result[name].jobs.quantile(level) == pytest.approx(wanted, abs=1)


def test_when_the_work_is_spent_it_gives_the_same_best_answer_every_time(monkeypatch, exact):
    monkeypatch.setattr(refinement, "WORK_PER_SECOND", 1.0)
    first, second = (sq.solve(TANDEM, "galerkin", tolerance=1e-6) for _ in range(2))
    assert values(first) == values(second)
    assert first.run["evidence"]["stopped_by"] == "work"
    assert "stopped short" in first.notes[0]
    assert first["b"].mean_jobs == pytest.approx(exact["b"].mean_jobs, 0.01)


def test_when_time_is_up_it_gives_its_answer_so_far(monkeypatch, exact):
    finished = []  # Each stage reports once, and takes 600 s by this clock.
    monkeypatch.setattr(budget, "report", finished.append)
    monkeypatch.setattr(budget, "clock", lambda: 600.0 * len(finished))
    result = sq.solve(TANDEM, "galerkin", tolerance=1e-6, max_time=1000)
    assert not result.converged
    assert len(result.run["evidence"]["stages"]) == 2
    assert "ran out of time" in result.notes[0]
    assert result["b"].mean_jobs == pytest.approx(exact["b"].mean_jobs, 0.05)


def test_the_command_takes_the_tolerance_and_shows_the_estimate(cli, tmp_path):
    (tmp_path / "tandem.toml").write_text(TANDEM.to_toml())
    command = "solve tandem.toml --method galerkin --tolerance 0.05"
    evidence = json.loads(cli(f"{command} --format json").out)["evidence"]
    assert evidence["tolerance"] == 0.05
    assert f"{evidence['estimated_error']['b']:.2%}" in cli(command).out


@pytest.mark.parametrize("tolerance", [0, 1, -0.1, float("nan"), "small"])
def test_a_bad_tolerance(tolerance):
    with pytest.raises(sq.UsageError, match="tolerance"):
        sq.solve(TANDEM, "galerkin", tolerance=tolerance)


BLOCKS = {"service": {"rate": 2}, "capacity": 2, "when_full": "block"}
REFUSED = {
    "a closed loop": sq.Network(
        stations={"a": {"service": {"rate": 1}, "to": "a", "initial_jobs": 2}}
    ),
    "dispatching": TANDEM.replace(
        sources={"jobs": {"rate": 0.5, "to": ["a", "b"], "dispatch": "shortest-queue"}}
    ),
    "blocking in a loop": TANDEM.replace(
        stations={"a": BLOCKS | {"to": "b"}, "b": BLOCKS | {"to": {"a": 0.5}}}
    ),
    "infinite": queue(0.1, {"time": {"distribution": "pareto", "mean": 1, "shape": 1.5}}),
}


@pytest.mark.parametrize("words", REFUSED)
def test_it_refuses_by_name(words):
    with pytest.raises(sq.NotApplicableError, match=words):
        sq.solve(REFUSED[words], "galerkin")


def test_a_source_of_rate_zero_leaves_the_network_empty():
    model = queue(None, 2.0, {"jobs": {"rate": 0}})
    assert sq.solve(model, "galerkin")["q"].mean_jobs == pytest.approx(0, abs=1e-9)


def test_a_single_station_is_left_to_an_exact_method():
    assert METHODS[METHODS["galerkin"].twin(queue(1.0, 2.0))].kind == "exact"
    assert METHODS["galerkin"].twin(TANDEM) is None


def test_general_patience_keeps_its_mean_and_the_result_says_so():
    result = sq.solve(
        queue(1.0, 1.0, patience={"distribution": "deterministic", "mean": 1}), "galerkin"
    )
    assert result["q"].mean_jobs == pytest.approx(1)  # Every job leaves at rate 1, as in M/M/∞.
    assert result.notes[0].startswith("The error of galerkin on your model is unknown")
    assert any("only the mean" in note for note in result.notes)


def test_reneging_at_unlike_servers_agrees_with_the_whole_chain():
    servers = [{"service_rate": 2, "failure_rate": 0.2, "repair_rate": 1}, {"service_rate": 0.5}]
    model = sq.Network(
        sources={"jobs": {"rate": 2, "to": "q"}},
        stations={"q": {"servers": servers, "patience_rate": 0.4, "capacity": 12}},
    )
    result, exact = (sq.solve(model, method)["q"].metrics for method in ("galerkin", "ctmc"))
    assert {metric: result[metric] for metric in exact} == pytest.approx(exact, rel=1e-6)


@pytest.mark.parametrize("rules", [{}, {"only_when_busy": True}, {"global_failure_rate": 0.1}])
def test_unlike_servers_that_lose_interrupted_jobs(rules):
    servers = [
        {"service_rate": 2, "failure_rate": 0.2, "repair_rate": 1},
        {"service_rate": 0.5, "failure_rate": 0.4, "repair_rate": 0.5},
    ]
    station = {"servers": servers, "breakdowns": {"interrupted": "lost", **rules}, "capacity": 6}
    model = sq.Network(sources={"jobs": {"rate": 1, "to": "q"}}, stations={"q": station})
    result, exact = (sq.solve(model, method)["q"].metrics for method in ("galerkin", "ctmc"))
    assert {metric: result[metric] for metric in exact} == pytest.approx(exact, rel=1e-6)


def test_a_blocking_loop_that_reneging_frees():
    stations = {"a": BLOCKS | {"to": "b"}, "b": BLOCKS | {"to": {"a": 0.5}, "patience_rate": 0.3}}
    model = TANDEM.replace(stations=stations)
    result, exact = (sq.solve(model, method) for method in ("galerkin", "ctmc"))
    for name in "ab":
        assert result[name].mean_jobs == pytest.approx(exact[name].mean_jobs, 1e-3)


@pytest.mark.study
def test_a_stable_station_that_independence_would_overload():
    """Fed by a Poisson stream, b would be full too often. False alarms: 1 in 1,000 at most."""
    service = {"time": {"distribution": "erlang", "mean": 1, "stages": 4}}
    stations = {"a": {"service": service, "to": "b"}, "b": BLOCKS | {"service": service}}
    model = sq.Network(sources={"jobs": {"rate": 0.7, "to": "a"}}, stations=stations)
    simulated = sq.simulate(model, completions=10_000_000, confidence=0.999, seed=1, workers=1)
    interval = simulated["a"].mean_jobs
    assert interval.low <= sq.solve(model, "galerkin")["a"].mean_jobs <= interval.high
