"""How a run starts, stops and reports."""

import itertools
import json
import math
import os
import signal

import numpy as np
import pytest
import scipy.stats

import spectraq as sq
from sim.engines import estimands_of, maker_for
from sim.parallel.stopwatch import Stopwatch
from sim.replication import Goal, Start, Sum
from sim.settings import Settings
from sim.simulate import simulate as simulate_unchecked
from tests.helpers.support import ENGINES, assert_covers, queue, simulate


@pytest.mark.parametrize("engine", ENGINES)
def test_a_seed_gives_the_same_numbers_with_any_number_of_workers(engine):
    def rows(seed, workers):
        return sq.simulate("mmck", engine=engine, precision=0.05, seed=seed, workers=workers).rows

    assert rows(5, 1) == rows(5, 3) != rows(6, 1)


@pytest.mark.parametrize("engine", ENGINES)
def test_one_seed_gives_the_same_breakdowns_whatever_the_traffic(engine):
    def availability(rate):
        model = queue(rate, 5, breakdowns={"failure_rate": 1, "repair_rate": 4})
        maker = maker_for(model, engine, estimands_of(model).bins)
        replication = maker(Start(np.random.SeedSequence(1)))
        while not replication.advance(Goal(time=200)):
            pass
        return replication.read().sums[0, Sum.OPERATIVE]

    assert availability(1) == pytest.approx(availability(2), rel=1e-12)


def test_a_fresh_seed_is_recorded_so_that_the_run_can_be_repeated():
    first = sq.simulate("mmck")
    assert sq.simulate("mmck", seed=first.run["seed"]).rows == first.rows


def test_the_precision_is_met_at_every_station_and_every_metric_has_an_interval():
    result = simulate(sq.load("jackson"), precision=0.03)
    for name in "abc":
        jobs = result[name].mean_jobs
        assert (jobs.high - jobs.low) / 2 <= 0.03 * jobs
    assert all(row.low <= row.value <= row.high for row in result.rows)


@pytest.mark.parametrize("engine", ENGINES)
def test_a_run_of_fixed_length(engine):
    result = simulate(sq.load("mmck"), engine, completions=30_000)
    assert result.run["completions"] == result.run["jobs"]["pool"]["served"] == 30_000
    assert_covers(result, {"pool.mean_jobs": 2.005954465849})


@pytest.mark.parametrize("completions", [1, 10, 2000])
def test_a_fixed_run_that_is_too_short_says_so(completions):
    result = simulate(sq.load("multiprocessor"), completions=completions)
    assert not result.converged
    assert json.loads(result.to_json())["notes"][0].startswith("Not converged")


@pytest.mark.parametrize("engine", ENGINES)
def test_a_run_out_of_time_returns_what_it_has(engine, monkeypatch):
    """The clock moves on only when it is read, so that a stalled machine still does some work."""
    ticks = itertools.count(step=0.05)
    monkeypatch.setattr(Stopwatch, "seconds", property(lambda _: next(ticks)))
    result = simulate(sq.load("mmck"), engine, precision=1e-7, max_time=0.5)
    assert (result.converged, result.run["stopped_by"]) == (False, "max-time")
    assert result["pool"].mean_jobs == pytest.approx(2.006, rel=0.3)
    assert "--max-time" in result.notes[0]


def test_ctrl_c_returns_what_it_has():
    class Impatient:
        def compiling(self):
            pass

        def update(self, activity, share_done):
            if share_done is not None:
                os.kill(os.getpid(), signal.SIGINT)

    # With no limit of its own, a slow machine would decline this precision before the interrupt.
    settings = Settings(precision=1e-7, max_time=600, workers=1, monitor=Impatient())
    result = simulate_unchecked(sq.load("mmck"), settings)
    assert (result.converged, result.run["stopped_by"]) == (False, "interrupt")
    assert result["pool"].mean_jobs == pytest.approx(2.006, rel=0.1)
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_the_warm_up_outlasts_a_long_start():
    """The 20,000 initial jobs drain at rate 1."""
    result = simulate(queue(1, 2, initial_jobs=20_000))
    assert result.run["warm_up"] > 20_000
    assert_covers(result, {"q.mean_jobs": 1})


def test_a_run_waits_for_failures_that_are_rare_but_matter():
    """Between failures this is M/M/1 with 0.11 jobs. The outages make that ten times more."""
    model = queue(0.1, 1, breakdowns={"failure_rate": 1e-5, "repair_rate": 1e-3})
    assert_covers(simulate(model, precision=0.2), {"q.mean_jobs": sq.solve(model)["q"].mean_jobs})


def test_a_run_that_never_sees_a_failure_does_not_claim_convergence():
    model = queue(breakdowns={"failure_rate": 1e-14, "repair_rate": 1e-9})
    result = simulate(model, max_time=0.3)
    assert not result.converged
    assert "time with 0 of 1 servers working at q (none at all)" in result.notes[0]


def test_a_run_waits_for_services_where_nearly_every_job_is_killed():
    model = queue(1, 5e-4, {"kills": {"rate": 3, "kills": "head"}}, capacity=5)
    result, exact = simulate(model), sq.solve(model)["q"].metrics
    assert result.run["jobs"]["q"]["served"] >= 100
    assert_covers(result, {f"q.{m}": exact[m] for m in ("throughput", "response_p99", "mean_wait")})


def test_a_queue_that_is_all_but_stuck_is_not_taken_for_one_that_is_always_full():
    assert_covers(simulate(queue(1, 1e-4, capacity=1)), {"q.mean_jobs": 1 / (1 + 1e-4)})


def test_a_service_that_was_never_seen_is_not_called_impossible():
    model = queue(1, 1e-9, {"kills": {"rate": 3, "kills": "head"}}, capacity=5)
    result, exact = simulate(model), sq.solve(model)["q"]
    assert (result["q"].throughput, result["q"].mean_response) == (0, None)
    assert_covers(result, {"q.throughput": exact.throughput, "q.kill_probability": 1 - 1e-9 / 3})


def test_an_event_that_was_never_seen_is_not_called_impossible():
    loss = simulate(queue(1, 2, capacity=40))["q"].loss_probability
    assert loss == loss.low == 0
    assert 0.5**41 < loss.high < 0.01


@pytest.mark.parametrize("engine", ENGINES)
def test_a_station_without_jobs_has_no_response_time(engine):
    result = simulate(queue(0), engine)
    assert result.converged
    assert (result["q"].mean_jobs, result["q"].p_empty, result["q"].mean_response) == (0, 1, None)


def test_a_deterministic_model_converges_on_its_exact_value():
    every, takes = ({"distribution": "deterministic", "mean": mean} for mean in (1, 0.7))
    result = simulate(queue(None, {"time": takes}, {"jobs": {"interarrival": every}}))
    assert_covers(result, {"q.mean_jobs": 0.7, "q.mean_response": 0.7, "q.response_p95": 0.7})


def test_overload_that_mean_rates_cannot_prove_is_found_by_the_run():
    model = sq.load("blocking-tandem", {"sources.jobs.rate": 1.3, "stations.second.capacity": 1})
    with pytest.raises(sq.UnstableError, match="first is overloaded"):
        simulate_unchecked(model, Settings(seed=1))


@pytest.mark.parametrize("sampler", [scipy.stats.uniform(0, 1), lambda rng: rng.random()])
def test_simpy_takes_over_for_a_python_sampler(sampler):
    result = simulate(queue(1, {"time": sampler}), precision=0.05)
    assert result.run["engine"] == "simpy"
    assert "Python object" in result.notes[0]
    assert_covers(result, {"q.mean_wait": 1 / 3})


def test_a_sampler_that_draws_a_negative_time_is_refused():
    with pytest.raises(sq.UsageError, match="zero or more"):
        simulate(queue(1, {"time": scipy.stats.norm(0.5, 1)}))


def test_a_moment_that_is_only_too_large_to_hold_gets_no_warning():
    model = queue(1e-91, {"time": {"distribution": "deterministic", "mean": 1e90}})
    result = simulate(model)
    assert not result.notes
    assert_covers(result, {"q.mean_jobs": 0.1 + 0.1**2 / 2 / 0.9})


def test_infinite_variance_gets_a_warning():
    model = queue(0.1, {"time": {"distribution": "pareto", "mean": 1, "shape": 1.5}})
    assert "infinite variance" in " ".join(simulate(model, completions=1000).notes)


@pytest.mark.parametrize(
    "option",
    [{"precision": 0}, {"precision": math.nan}, {"confidence": 95}, {"seed": -1}, {"workers": 0},
     {"completions": 1.5}, {"max_time": 0}, {"engine": "numba"}, {"presicion": 0.1}],
    ids=str,
)  # fmt: skip
def test_a_bad_option_is_named(option):
    with pytest.raises(sq.UsageError, match=next(iter(option)).replace("_", "-")):
        sq.simulate("mmck", **option)
