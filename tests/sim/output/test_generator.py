"""Control variates from the generator: their means are zero, and they catch a faulty engine."""

from contextlib import suppress

import numpy as np
import pytest

import spectraq as sq
from sim import simulate as job_driven
from sim.compiled.fcfs.layout import HANDLED
from sim.engines import estimands_of, maker_for
from sim.output import generator
from sim.output.generator import generator_of
from sim.output.generator_controls import GeneratorSampler, imbalance
from sim.parallel.workers import Worker
from sim.replication import Goal, Start
from tests.helpers.random_models import random_network, random_station
from tests.helpers.support import ENGINES, assert_covers, queue

HALTS = {"coverage": 0.7, "reconfiguration_rate": 2, "reboot_rate": 0.5}
#: Every kind of jump that the generator knows.
EVERYTHING = sq.Network(
    environments={"weather": {"generator": [[0, 1, 0.5], [0.5, 0, 1], [2, 0, 0]]}},
    sources={
        "bursts": {
            "d0": [[0, 0.5], [1, 0]],
            "d1": [[0.2, 0.6], [0, 1.5]],
            "batch": {"pmf": [0.5, 0, 0.5]},
            "to": {"a": 0.7, "b": 0.3},
        },
        "modulated": {
            "environment": "weather",
            "rate": [0.1, 1, 0],
            "batch": {"geometric": [0, 0.6, 0.3]},
            "to": "b",
        },
        "head": {"kills": "head", "rate": 0.5, "batch": 2, "to": "a"},
        "tail": {"kills": "tail-safe", "environment": "a", "rate": [1, 0, 0.2, 0.4], "to": "b"},
    },
    stations={
        "a": {
            "servers": 3,
            "capacity": 7,
            "service": [{"rate": 0.7}, {"rate": 0.4, "batch": {"geometric": 0.5}}],
            "breakdowns": {"failure_rate": 0.2, "repair_rate": 1, "crews": 1, **HALTS},
            "to": {"a": 0.2, "b": 0.4},
            "signals": {"b": {"probability": 0.2, "kills": "tail"}},
        },
        "b": {
            "servers": 2,
            "capacity": 5,
            "environment": "weather",
            "service": {"rate": [1, 2, 0.5], "batch": 2},
            "patience_rate": 0.3,
            "to": {"a": 0.3},
        },
    },
)


def snapshot_sums(model, engine, horizon, spacing):
    """Of 32 replications that run `model`, after a tenth of the horizon."""
    seeds = np.random.SeedSequence(1).spawn(32)
    worker = Worker(maker_for(model, engine, estimands_of(model).bins), list(map(Start, seeds)))
    sampler = GeneratorSampler(generator_of(model), spacing, 10)
    worker.assign([[Goal(horizon / 10), Goal(horizon, sampler=sampler)]] * 32)
    while worker.work() < 1:
        pass
    return np.array([segment.readings[-1].sampled for segment in worker.collect()])


def test_one_server_has_the_textbook_generator():
    """Q n = λ - μ b and Q n² = λ (2n + 1) + μ b (1 - 2n), where b is 1 if n > 0."""
    found = generator_of(queue(2, 3))(np.array([[0, 1, 4]]))
    assert found.tolist() == [[0, 1, 4], [2, -1, -1], [2, 3, -3]]


@pytest.mark.parametrize(("engine", "horizon"), [("compiled", 5000), ("simpy", 60)])
def test_every_polynomial_has_a_mean_of_zero(engine, horizon):
    """The false-alarm rate is nominally 1e-8."""
    sums = snapshot_sums(EVERYTHING, engine, horizon, spacing=1.0)
    assert sums[:, 0, 0].tolist() == [0.9 * horizon] * 32
    assert imbalance(sums, stations=2) < 1


def test_the_kernel_that_takes_snapshots_runs_every_model_with_a_generator():
    assert generator.KNOWN_FEATURES <= HANDLED


@pytest.mark.parametrize(
    "more",
    [
        {"discipline": "ps"},
        {"service": {"time": {"distribution": "deterministic", "mean": 0.5}}},
        {"breakdowns": {"failure_rate": 0.1, "repair_rate": 1, "only_when_busy": True}},
    ],
    ids=str,
)
def test_a_model_with_other_rates_has_no_generator(more):
    assert generator_of(queue(**more)) is None


def test_an_engine_that_serves_too_fast_fails_the_run(monkeypatch):
    """The control alone would hide this, as it gives M/M/1 its exact mean whatever was run."""
    monkeypatch.setattr(
        job_driven, "maker_for", lambda _, engine, bins: maker_for(queue(0.5, 1.1), engine, bins)
    )
    result = sq.simulate(queue(0.5, 1), seed=1, workers=1)
    assert not result.converged
    assert "do not balance" in result.notes[0]


def test_a_failure_too_rare_to_be_seen_is_no_fault():
    rules = {"failure_rate": 1, "repair_rate": 50, "global_failure_rate": 1e-12}
    result = sq.simulate(queue(0.5, 1, breakdowns=rules), precision=0.05, seed=1, workers=1)
    assert result.converged


def test_a_heavy_load_is_known_sooner_and_the_plain_estimate_is_kept():
    """Each interval misses with a probability of FALSE_ALARM."""
    model = queue(1.5, 1, servers=2, breakdowns={"failure_rate": 0.1, "repair_rate": 0.9})
    result = sq.simulate(model, seed=1, workers=1)
    exact = sq.solve(model)["q"]
    assert_covers(result, {"q.mean_jobs": exact.mean_jobs, "q.mean_response": exact.mean_response})
    plain = result.run["without_control_variates"]["q"]["mean_jobs"]
    sharpened = result["q"].mean_jobs
    assert plain["high"] - plain["low"] > 5 * (sharpened.high - sharpened.low)
    assert plain["value"] == pytest.approx(exact.mean_jobs, abs=plain["high"] - plain["low"])


@pytest.mark.parametrize("engine", ENGINES)
def test_without_them_the_mean_is_as_it_was_measured(engine):
    """Then the mean is that of the histogram."""
    options = {"precision": 0.2, "seed": 1, "workers": 1, "engine": engine}
    result = sq.simulate(queue(0.3, 1), control_variates=False, **options)
    jobs = np.arange(100)
    assert result["q"].mean_jobs == pytest.approx(jobs @ result["q"].jobs.pmf(jobs), rel=1e-9)
    assert result.run["control_variates"] is False
    assert "without_control_variates" not in result.run


@pytest.mark.parametrize("metrics", [(), ("response_p99",)])
def test_a_run_is_long_enough_to_judge_what_compare_shows(metrics):
    result = sq.compare(queue(0.9, 1), methods="spectral", metrics=metrics, seed=1, workers=1)
    shown = metrics or ("mean_jobs", "mean_response", "response_p95")
    rows = [row for row in result.rows if row.method == "simulation" and row.metric in shown]
    assert {row.verdict for row in rows if row.station == "q"} == {"agrees"}


@pytest.mark.study
@pytest.mark.parametrize("make", [random_station, random_network])
def test_random_models_balance(make):
    """The false-alarm rate is nominally 1e-8 for each model."""
    tried = 0
    for model in map(make, range(300)):
        if generator_of(model):
            with suppress(sq.UnstableError):
                result = sq.simulate(model, precision=0.02, seed=1, workers=1, max_time=2)
                assert not any("do not balance" in note for note in result.notes), model
                tried += result.converged
    print(f"{tried} converged")
    assert tried >= 30
