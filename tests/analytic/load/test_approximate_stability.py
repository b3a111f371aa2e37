"""Only the user's model is called overloaded, and no approximation hides that it is."""

import json
import math

import pytest
from scipy import stats

import spectraq as sq
from analytic.load.blocking import line_capacity
from tests.helpers.support import queue
from tests.helpers.times import erlang, line, time

FIXED = time("deterministic", 1)
LONG_TAILED = time("lognormal", 1, scv=4)
EXPONENTIAL = time("exponential", 1)


def test_a_blocked_line_past_its_capacity_gets_no_number():
    """The two servers move in step, and E[max] of two lognormals is 2 Φ(σ / √2)."""
    model = line(0.62, [LONG_TAILED] * 2, capacity=2)
    capacity = 1 / (2 * stats.norm.cdf(math.sqrt(math.log(5) / 2)))
    assert sq.check(model)["a"].service_capacity == pytest.approx(capacity, rel=1e-5)
    for run in sq.solve, sq.simulate, sq.compare, lambda m: sq.solve(m, "exponential"):
        with pytest.raises(sq.UnstableError, match=r"a is overloaded.* 0\.613"):
            run(model)


@pytest.mark.parametrize(
    ("times", "capacity", "exact"),
    [
        ([LONG_TAILED, time("pareto", 2, shape=1.5)], 1, 1 / 3),
        ([FIXED, EXPONENTIAL], 2, 1 / (1 + math.exp(-1))),
        ([stats.uniform(0, 1)] * 2, 2, 3 / 2),
        ([EXPONENTIAL, time("exponential", 2)], 3, 7 / 15),
        ([erlang(1, 1), EXPONENTIAL], 4, 4 / 5),
        ([FIXED] * 4, 3, 1),
    ],
)
def test_the_capacity_of_a_line(times, capacity, exact):
    least, most = line_capacity(line(0.1, times, capacity), "a")
    assert 0.98 * exact < least <= exact * (1 + 1e-6)
    assert exact * (1 - 1e-6) <= most < 1.02 * exact


def test_the_capacity_of_a_longer_line_is_what_its_markov_chain_carries():
    model = line(0.1, [EXPONENTIAL] * 3, capacity=2)
    flooded = {f"stations.{name}.service": {"rate": 1} for name in "abc"}
    flooded |= {"sources.jobs.rate": 1e4, "stations.a.capacity": 3}
    exact = sq.solve(model.set(flooded), "ctmc", percentiles=False)["c"].throughput
    least, most = line_capacity(model, "a")
    assert 0.98 * exact < least < exact < most < 1.02 * exact


def test_what_else_slows_a_line_leaves_only_the_upper_bound():
    failing = {"stations.b.breakdowns": {"failure_rate": 0.1, "repair_rate": 1}}
    assert line_capacity(line(0.1, [FIXED] * 2, 1).set(failing), "a") == (0, 0.5)


def test_an_overload_beyond_a_blocking_station_is_found():
    model = line(0.5, [FIXED, FIXED, time("deterministic", 3)], capacity=2)
    model = model.set({"stations.c.capacity": None, "stations.c.when_full": None})
    with pytest.raises(sq.UnstableError, match="c is overloaded"):
        sq.solve(model)


def test_a_stand_in_without_a_steady_state_is_no_overload():
    """With exponential times this line could carry only 2/3."""
    model = line(0.8, [time("deterministic", 0.9), FIXED], capacity=2)
    assert sq.check(model).run["stable"] is True
    with pytest.raises(sq.ConvergenceError, match="your own model are stable") as caught:
        sq.solve(model, "exponential")
    assert "overloaded" not in str(caught.value)

    sweep = sq.sweep(model, {"sources.jobs.rate": [0.5, 0.8, 1.1]}, ["exponential"], workers=1)
    statuses = {row.point["sources.jobs.rate"]: row.status for row in sweep.rows}
    assert statuses == {0.5: "ok", 0.8: "no answer", 1.1: "overloaded"}


def test_a_plan_passes_over_values_where_the_stand_in_saturates():
    model = line(0.7, [FIXED] * 2, capacity=2)
    plan = sq.plan(
        model, "a.mean_jobs < 8", least="stations.b.capacity", method="exponential", confirm=False
    )
    outcomes = {row.tried: row.outcome for row in plan.rows}
    assert (outcomes[1], outcomes[2]) == ("overloaded", "no answer")
    assert plan.value > 2


def test_a_users_approximation_cannot_call_the_model_overloaded():
    def timid(model):
        raise sq.UnstableError("q is overloaded")

    with pytest.raises(sq.ConvergenceError, match="timid solves a simpler model"):
        sq.solve(queue(0.5, 1.0), timid)


def test_unknown_stability_is_said_beside_the_number():
    model = line(0.5, [LONG_TAILED] * 2, capacity=3).set({"stations.b.servers": 2})
    result = sq.solve(model, "exponential")
    saved = json.loads(result.to_json())
    assert (saved["stable"], saved["stability_unknown"]) == (None, ["a"])
    assert any(note.startswith("Stability is not known at a") for note in saved["notes"])
    assert "exponential, with stability not known." in result.to_markdown().splitlines()[0]
    sweep = sq.sweep(model, {"sources.jobs.rate": [0.5]}, ["exponential"], workers=1)
    assert {row.note for row in sweep.rows} == {"stability not known"}
    assert sq.solve(queue(0.5, {"time": FIXED}), "qna").run["stable"] is True


def test_an_overload_that_an_exact_method_finds_silences_the_approximations():
    model = line(1.5, [EXPONENTIAL] * 2, capacity=2)
    model = model.set({"stations.a.servers": 2, "stations.b.servers": 2})
    model = model.set({f"stations.{name}.service": {"rate": 1} for name in "ab"})
    assert sq.check(model).run["stable"] is None
    sweep = sq.sweep(model, {"sources.jobs.rate": [1.5]}, [lambda model: 1.0], workers=1)
    assert {row.status for row in sweep.rows} == {"overloaded"}


def restarting(service, uptime, rule="restart", **station):
    rules = {"failure_time": uptime, "repair_rate": 2, "interrupted": rule}
    return queue(0.01, {"time": service}, breakdowns=rules, **station)


@pytest.mark.parametrize(
    "model",
    [
        restarting(EXPONENTIAL, time("deterministic", 18)),
        restarting(EXPONENTIAL, time("deterministic", 18), servers=3, capacity=5),
        restarting(time("deterministic", 20), time("deterministic", 18), "resample"),
        restarting({"distribution": "empirical", "values": [1, 9]}, stats.uniform(2, 6)),
        restarting(EXPONENTIAL, time("weibull", 100, scv=0.5)),
        restarting(time("weibull", 1, scv=2), erlang(100)),
        restarting(LONG_TAILED, time("lognormal", 100, scv=1)),
        restarting(time("pareto", 1, shape=3), time("lognormal", 100, scv=9)),
        restarting(time("pareto", 1, shape=3), time("pareto", 100, shape=3)),
        restarting(stats.lognorm(0.5), time("exponential", 100)),
    ],
)
def test_a_job_that_restarts_for_ever(model):
    for run in sq.solve, sq.simulate:
        with pytest.raises(sq.UnstableError, match="mean time to finish one is infinite"):
            run(model)


@pytest.mark.parametrize(
    "model",
    [
        restarting(FIXED, time("deterministic", 18)),
        restarting(EXPONENTIAL, time("deterministic", 18), "resample"),
        restarting(EXPONENTIAL, time("weibull", 100, scv=2)),
        restarting(EXPONENTIAL, erlang(3, 3)),
        restarting(time("lognormal", 1, scv=1), time("lognormal", 100, scv=4)),
        restarting(LONG_TAILED, time("pareto", 100, shape=3)),
    ],
)
def test_restarts_that_end_are_not_refused(model):
    assert sq.check(model).run["stable"] is not False


def test_restarts_of_a_scipy_time_have_gavers_capacity():
    model = restarting(stats.gamma(2, scale=0.5), time("exponential", 4))
    mean = (4 + 0.5) * ((1 - 0.5 / 4) ** -2 - 1)
    assert sq.check(model)["q"].service_capacity == pytest.approx(1 / mean)
