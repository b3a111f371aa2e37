"""`auto` and the studies with a method that estimates its own error: galerkin."""

from dataclasses import replace

import pytest

import spectraq as sq
from analytic.auto.choose import solve_by_best
from analytic.galerkin.methods import Galerkin
from analytic.registry import METHODS
from scenarios.errors import LimitError
from tests.helpers.support import values

UNRELIABLE = {"service": {"rate": 4}, "breakdowns": {"failure_rate": 0.05, "repair_rate": 0.5}}


def line(station=UNRELIABLE, size=5, **sources):
    """Too long for an exact method to be quick."""
    stations = {f"n{i}": station | {"to": f"n{i + 1}"} for i in range(1, size)}
    stations["n1"].pop("when_full", None)  # Sources cannot be blocked.
    sources = {"jobs": {"rate": 1.5, "to": "n1"}, **sources}
    return sq.Network(sources=sources, stations=stations | {f"n{size}": station})


@pytest.fixture(scope="module")
def chosen():
    return sq.solve(line())


def test_auto_gives_galerkins_numbers_and_its_own_estimate(chosen):
    named = sq.solve(line(), "galerkin")
    assert chosen.notes[:2] == ("auto chose galerkin, an approximation.", named.notes[0])
    assert values(named).items() <= values(chosen).items()
    assert chosen.run["evidence"] == named.run["evidence"]
    assert chosen["n2"].jobs.mean() == named["n2"].jobs.mean()


def test_mean_response_times_are_kept_where_jobs_are_killed():
    result = sq.solve(line(kills={"rate": 0.2, "kills": "tail", "to": "n2"}), percentiles=False)
    assert result.method == "galerkin"
    assert result["system"].mean_response > 5 / 4  # Five services, at the least.


@pytest.mark.parametrize(
    "station",
    [
        {"service": {"rate": 4}, "capacity": 20, "when_full": "block"},
        {"service": {"rate": 2}, "patience_rate": 0.05},
    ],
    ids=["blocking", "patience"],
)
def test_auto_takes_it_on_networks_that_the_atlas_lacks(station):
    result = sq.solve(line(station, size=7), percentiles=False)
    assert result.method == "galerkin"
    assert "estimates the error" in result.notes[1]


def test_auto_goes_on_when_it_is_past_a_limit(monkeypatch):
    def too_large(self, model):
        raise LimitError("It is too large.")

    monkeypatch.setattr(Galerkin, "solve", too_large)
    result = sq.solve(line(), percentiles=False)
    assert result.notes[1].startswith(("Typical error", "The error of"))
    assert result.notes[2] == "galerkin gave no answer: It is too large."


@pytest.mark.parametrize(
    ("run", "reason"),
    [
        ({"evidence": {"estimated_error": {"n1": 1.0}}}, "it estimates its error at up to 100.0%"),
        ({"converged": False}, "it ran out of time"),
    ],
)
def test_a_doubtful_answer_is_the_last_resort(monkeypatch, chosen, run, reason):
    doubtful = replace(chosen, run=chosen.run | run, notes=())
    monkeypatch.setattr(Galerkin, "solve", lambda self, model: doubtful)
    result = sq.solve(line(), percentiles=False)
    assert result.method != "galerkin"
    assert result.notes[2].startswith(f"galerkin was passed over: {reason}")
    assert solve_by_best(line(), [METHODS["galerkin"]], False, None).method == "galerkin"


def test_compare_sweep_and_plan_use_it(chosen):
    model, jobs = line(), chosen["system"].mean_jobs
    comparison = sq.compare(model, "auto", completions=50_000, seed=1, workers=1)
    assert comparison["galerkin"]["system"].mean_jobs == jobs

    sweep = sq.sweep(model, {"sources.jobs.rate": [1.5]}, workers=1)
    found = {(row.method, row.station, row.metric): row.value for row in sweep.rows}
    assert found["galerkin", "system", "mean_jobs"] == jobs

    # By galerkin, one server misses this target narrowly.
    target = f"system.mean_jobs <= {0.999 * jobs}"
    plan = sq.plan(model, target, least="stations.n5.servers", confirm=False)
    assert (plan.value, {row.method for row in plan.rows if row.method}) == (2, {"galerkin"})
