"""A refutation needs a second run. A right method is refuted with probability 4e-5, nominally."""

import json
from dataclasses import replace
from pathlib import Path
from statistics import NormalDist
from types import SimpleNamespace

import pytest

import spectraq as sq
from sim.settings import Settings
from tests.helpers.support import queue
from tests.validation.compare.test_compare import Skewed
from validation.compare import run as compare
from validation.compare import transient
from validation.compare.confirmation import Dispute, with_second_run
from validation.compare.verdicts import Answer
from validation.sweep import point

RUN = {"seed": 1, "workers": 1}
MODEL = sq.Network(
    parameters={"lam": 1.0},
    sources={"jobs": {"rate": "lam", "to": "q"}},
    stations={"q": {"service": {"rate": 2.0}, "capacity": 5}},
)


@pytest.fixture
def unlucky(monkeypatch):
    """With seed 1 a far busier queue is simulated: a false alarm to order. Gives the seeds used."""
    seeds = []

    def mislead(module, name):
        real = getattr(module, name)

        def simulate(model, settings, **more):
            seeds.append(settings.seed)
            simulated = queue(1.7, 2, capacity=5) if settings.seed == 1 else model
            return replace(real(simulated, settings, **more), model=model)

        monkeypatch.setattr(module, name, simulate)

    mislead(compare, "simulate_steady_state")
    mislead(point, "simulate_steady_state")
    mislead(transient, "simulate_as_asked")
    return seeds


@pytest.mark.parametrize("span", [{}, {"horizon": 10}], ids=["steady", "transient"])
def test_one_false_alarm_refutes_nothing(unlucky, span):
    comparison = sq.compare(MODEL, "ctmc", precision=0.03, **span, **RUN)
    second = comparison.run["second_run"]
    assert comparison.passed and comparison.converged
    assert (second["outcome"], unlucky) == ("not confirmed", [1, second["seed"]])
    assert "differs" not in {row.verdict for row in comparison.rows}
    assert "differs" not in {each["verdict"] for each in comparison.run.get("curves", {}).values()}
    assert "does not confirm" in comparison.notes[0]


def test_one_false_alarm_does_not_fail_a_sweep(unlucky):
    sweep = sq.sweep(MODEL, {"lam": [1.0, 1.7]}, simulate=True, precision=0.03, **RUN)
    (second,) = sweep.run["second_runs"]
    assert not sweep.failures
    assert (second["point"], second["outcome"]) == ({"lam": 1.0}, "not confirmed")
    assert sum("A second run" in note for note in sweep.notes) == 1


def test_agreement_needs_no_second_run():
    assert "second_run" not in sq.compare(MODEL, "ctmc", precision=0.03, **RUN).run


@pytest.mark.parametrize("error", [0.03, -0.03])
def test_a_planted_error_is_confirmed(error, tmp_path):
    comparison = sq.compare(MODEL, Skewed(error), precision=0.005, **RUN)
    second = comparison.run["second_run"]
    assert second["outcome"] == "confirmed"
    assert "A second run gives" in comparison.failures[0]
    for check in second["checks"]:
        assert check["second"] != check["first"]
        assert check["second"] == pytest.approx(sq.solve(MODEL)["q"].mean_jobs, rel=0.02)
    (tmp_path / "c.json").write_text(comparison.to_json())
    assert sq.load_result(tmp_path / "c.json").run["second_run"] == second


@pytest.mark.parametrize(
    ("disputes", "errors_off", "outcome"),
    [
        (1, 2.56, "not confirmed"),
        (1, 2.59, "confirmed"),
        (10, 3.28, "not confirmed"),
        (10, 3.30, "confirmed"),
        (1, -5.0, "not confirmed"),
    ],
)
def test_a_confirmation_is_at_one_per_cent_in_all_and_on_the_same_side(
    disputes, errors_off, outcome
):
    """The normal distribution's two-sided points are 2.576 for 1%, and 3.291 for 0.1%."""

    def at_confidence(confidence):
        value, half = 100 + errors_off, NormalDist().inv_cdf((1 + confidence) / 2)
        return {"mean_jobs": sq.Estimate(value, value - half, value + half)}

    details = {"q": SimpleNamespace(at_confidence=at_confidence)}
    run = sq.Result(MODEL, (), run={"seed": 1, "seconds": 0, "events": 0}, details=details)
    claim = Answer(sq.Row("mine", "q", "mean_jobs", 100), 100, 100, 1e-6)
    checked = with_second_run(run, [Dispute(claim, 110)] * disputes, Settings(), lambda _: run)
    assert checked.run["second_run"]["outcome"] == outcome


def test_the_second_seed_follows_from_the_first():
    one, same, other = (
        sq.compare(MODEL, Skewed(0.3), precision=0.05, seed=seed, workers=1).run["second_run"]
        for seed in (1, 1, 2)
    )
    assert (one["seed"], one["checks"]) == (same["seed"], same["checks"])
    assert len({1, 2, one["seed"], other["seed"]}) == 4


def test_a_planted_error_fails_a_sweep():
    sweep = sq.sweep(MODEL, {"lam": [0.8, 1.2]}, Skewed(0.03), simulate=True, **RUN)
    assert [each["outcome"] for each in sweep.run["second_runs"]] == ["confirmed"] * 2
    assert sweep.failures


@pytest.mark.parametrize("time_left", [0, 1e-9], ids=["no time", "too little"])
@pytest.mark.parametrize("command", ["compare", "sweep --simulate --vary lam=1,1.1"])
def test_what_there_is_no_time_to_confirm_is_no_refutation(cli, monkeypatch, command, time_left):
    def slow(model, settings):
        result = real(queue(1.7, 2, capacity=5), settings)
        return replace(result, model=model, run={**result.run, "seconds": 600 - time_left})

    real = compare.simulate_steady_state
    for module in compare, point:
        monkeypatch.setattr(module, "simulate_steady_state", slow)
    Path("m.toml").write_text(
        'parameters.lam = 1\nsources.jobs = { rate = "lam", to = "q" }\n'
        "stations.q = { service.rate = 2, capacity = 5 }"
    )
    done = cli(f"{command} m.toml --method ctmc --seed 1 --workers 1 --format json")
    result = json.loads(done.out)
    assert (done.status, result["failures"]) == (3, [])
    assert "differs" not in {row["verdict"] for row in result["rows"]}
    assert any("no time to confirm it" in note for note in result["notes"])
