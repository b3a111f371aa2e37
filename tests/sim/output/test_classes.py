"""Estimates for classes and waits, against formulas. `assert_covers` has the false-alarm rate."""

import math

import numpy as np
import pytest
from scipy.stats import poisson

import spectraq as sq
from scenarios.errors import UnstableError
from sim.settings import Settings
from sim.simulate import simulate as simulate_unchecked
from tests.helpers.support import FALSE_ALARM, assert_covers, queue, simulate

SURE = 1 - FALSE_ALARM


def priorities(discipline="priority", **rates):
    """One server of rate 1, and a class for each rate, in order of priority."""
    return sq.Network(
        classes={name: {"priority": i + 1} for i, name in enumerate(rates)},
        sources={name: {"class": name, "rate": rate, "to": "q"} for name, rate in rates.items()},
        stations={"q": {"service": {"rate": 1}, "discipline": discipline}},
    )


def lu_kumar(slow):
    """It is stable if the two slow services take less than the time between arrivals together."""
    quick, slow = {"rate": 10}, {"rate": 1 / slow}
    at_a = {"one": {"service": quick, "to": {"b": {"two": 1}}}, "four": {"service": slow}}
    at_b = {
        "two": {"service": slow, "to": {"b": {"three": 1}}},
        "three": {"service": quick, "to": {"a": {"four": 1}}},
    }
    return sq.Network(
        classes={"one": {"priority": 2}, "two": {}, "three": {"priority": 2}, "four": {}},
        sources={"jobs": {"class": "one", "rate": 1, "to": "a"}},
        stations={
            "a": {"discipline": "priority-preemptive", "classes": at_a},
            "b": {"discipline": "priority-preemptive", "classes": at_b},
        },
    )


def believing_the_loads(model):
    """As if the solvers' check had found the model stable."""
    settings = Settings(seed=1, workers=1, precision=0.05)
    return simulate_unchecked(model, settings, may_be_overloaded=False)


def erlang_c(servers, load):
    blocking = poisson.pmf(servers, load) / poisson.cdf(servers, load)
    return blocking / (1 - load / servers * (1 - blocking))


def holds(estimate, value):
    return estimate.low <= value <= estimate.high


def test_the_run_waits_for_a_rare_class():
    """The waits are those of Cobham (1954)."""
    result = simulate(priorities(common=0.5, rare=0.002), precision=0.05)
    assert result.converged
    for name, rate, wait in ("common", 0.5, 0.502 / 0.5), ("rare", 0.002, 0.502 / 0.5 / 0.498):
        jobs = result["q"][name].mean_jobs
        assert jobs.high - jobs.low <= 2 * 0.05 * jobs
        exact = {"mean_jobs": rate * (wait + 1), "mean_wait": wait, "mean_waiting": rate * wait}
        for place in "q", "system":
            found = result[place][name].at_confidence(SURE)
            assert all(holds(found[metric], value) for metric, value in exact.items())
        own = result["q"][name]
        assert holds(own.at_confidence(SURE)["p_wait"], 0.502)
        low, high = own.wait.sf_band(0, SURE)
        assert low <= 0.502 <= high
        counts = result.run["jobs_by_class"]["q"][name]
        assert counts["arrived"] == counts["served"] + counts["present"] > 0


def test_a_class_that_is_too_rare_is_named_and_spoils_no_other(counted_clock):
    result = simulate(priorities(common=0.5, rare=1e-12), precision=0.05, max_time=60)
    assert not result.converged
    assert "arrivals from rare (none at all)" in result.notes[0]
    jobs = result["q"]["common"].at_confidence(SURE)["mean_jobs"]
    assert 0.5 < jobs.low <= 1 <= jobs.high < 2


def test_the_top_class_under_preemption_has_a_queue_of_its_own():
    high = simulate(priorities("priority-preemptive", high=0.5, low=0.2))["q"]["high"]
    assert holds(high.response.quantile(0.9, SURE), math.log(10) / 0.5)
    assert holds(high.wait.quantile(0.9, SURE), math.log(5) / 0.5)
    low, most = high.jobs.sf_band(2, SURE)
    assert low <= 0.5**3 <= most


def test_the_wait_has_an_atom_at_zero():
    result, delayed = simulate(queue(8, 1, servers=10)), erlang_c(10, 8)
    p95 = math.log(delayed / 0.05) / 2
    assert_covers(result, {"q.p_wait": delayed, "q.mean_waiting": 4 * delayed, "q.wait_p95": p95})
    wait, times = result["q"].wait, np.array([0, 0.001, 0.3, 2])
    low, high = wait.sf_band(times, SURE)
    assert (low <= delayed * np.exp(-2 * times)).all()
    assert (delayed * np.exp(-2 * times) <= high).all()
    assert wait.sf(-1) == 1
    median = wait.quantile(0.5)
    assert (median, median.low, median.high) == (0, 0, 0)


def test_a_wait_that_was_never_seen_is_still_allowed_for():
    station = simulate(queue(1, 1, servers=15))["q"]
    assert station.p_wait == station.mean_waiting == station.wait_p95 == 0
    assert holds(station.p_wait, erlang_c(15, 1))
    assert station.mean_waiting.high > 0
    assert station.wait.quantile(0.999).high > 0


def test_a_closed_class_is_timed_from_its_reference_station():
    """Two customers and one server, with all rates 1: 0, 1 or 2 are there in the ratio 1:2:2."""
    model = sq.Network(
        classes={"users": {"population": 2, "start": "think"}},
        stations={
            "think": {"servers": "infinite", "service": {"rate": 1}, "to": "cpu"},
            "cpu": {"service": {"rate": 1}, "to": "think"},
        },
    )
    result = simulate(model)
    exact = {"throughput": 0.8, "mean_response": 1.5, "mean_wait": 0.5, "mean_waiting": 0.4}
    assert_covers(result, {f"system.{metric}": value for metric, value in exact.items()})
    assert_covers(result, {"think.utilization": 0.8})
    counts = result.run["jobs"]["system"]
    assert counts["arrived"] == counts["present"] == 2 * result.run["replications"]


def test_a_starved_class_is_told_from_the_stable_ones():
    with pytest.raises(
        UnstableError, match="At q, class c starves while classes a and b are stable"
    ):
        believing_the_loads(priorities(a=0.3, b=0.4, c=5))
    with pytest.raises(UnstableError, match="q is overloaded"):
        believing_the_loads(priorities("fcfs", a=0.3, b=0.4, c=5))


def test_a_closed_class_that_is_never_served_is_named(counted_clock):
    classes = {
        name: {"priority": i, "population": 1, "start": "q"} for i, name in ((1, "a"), (2, "b"))
    }
    station = {"service": {"rate": 1}, "discipline": "priority-preemptive", "to": "q"}
    result = simulate(sq.Network(classes=classes, stations={"q": station}), max_time=30)
    assert not result.converged
    assert "class b was never served at q, and may starve" in result.notes[0]
    assert result.run["seconds"] < 15


def test_queues_that_swing_ever_wider_are_unstable_though_every_load_is_below_one():
    with pytest.raises(UnstableError, match="the jobs at a and b grow without bound"):
        believing_the_loads(lu_kumar(0.85))
    assert_covers(believing_the_loads(lu_kumar(0.35)), {"a.utilization": 0.45})


@pytest.mark.study
def test_a_call_centre_of_five_thousand_agents():
    delayed = erlang_c(5000, 4900)
    exact = {"q.p_wait": delayed, "q.wait_p95": math.log(delayed / 0.05) / 100}
    assert_covers(simulate(queue(4900, 1, servers=5000), precision=0.01), exact)
