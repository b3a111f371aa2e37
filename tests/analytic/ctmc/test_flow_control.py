"""Flow control in the chain, against results that are known in closed form."""

import math

import pytest

import spectraq as sq
from analytic.registry import METHODS
from tests.helpers.agreement import network, poisson
from tests.helpers.support import queue

INSTANT = {"time": {"distribution": "deterministic", "mean": 0}}


def forked(rate, needs=2, **station):
    station = {"service": {"rate": 1}, "to": "merge", **station}
    return sq.Network(
        sources={"jobs": poisson(rate, "split")},
        forks={"split": {"to": ["a", "b"], "join": "merge"}},
        joins={"merge": {"needs": needs}},
        stations={"a": station, "b": station},
    )


def test_a_fork_over_two_queues_has_nelson_and_tantawis_response():
    result = sq.solve(forked(0.3), "ctmc", tolerance=1e-7)
    response = (12 - 0.3) / 8 / 0.7
    assert result["system"].mean_response == pytest.approx(response, rel=1e-6)
    assert result["merge"].mean_response == pytest.approx(response - 1 / 0.7, rel=1e-6)


def test_a_quorum_of_one_takes_the_quicker_task():
    result = sq.solve(forked(0.02, needs=1, servers="infinite"), "ctmc", tolerance=1e-6)
    assert result["system"].mean_response == pytest.approx(0.5, rel=1e-6)
    assert result["a"].mean_jobs == pytest.approx(0.02, rel=1e-6)


def test_round_robin_makes_each_copy_an_erlang_queue():
    """In E2/M/1, σ = (λ / (λ + μ (1 - σ)))², and the mean response is 1 / (μ (1 - σ))."""
    model = queue(None, 1, {"jobs": {"rate": 0.6, "dispatch": "round-robin"}}, copies=2)
    sigma = (2.2 - math.sqrt(2.2**2 - 4 * 0.36)) / 2
    found = sq.solve(model, "ctmc", tolerance=1e-7)["q"]
    assert (found.mean_response, found.p_wait) == pytest.approx((1 / (1 - sigma), sigma), rel=1e-6)
    assert (found.p_empty, found.throughput) == pytest.approx((0.7, 0.6), rel=1e-6)


def test_overflow_to_a_second_line_is_erlangs_loss_system():
    line = {"service": 1, "capacity": 1}
    result = sq.solve(network({"jobs": poisson(2, "a")}, a=line | {"overflow_to": "b"}, b=line))
    assert result["a"].loss_probability == pytest.approx(2 / 3)
    assert (result["system"].loss_probability, result["system"].mean_response) == pytest.approx(
        (0.4, 1)
    )


def test_a_batch_that_does_not_fit_is_lost_whole():
    """Pairs enter only an empty station, which they hold for 2 on average."""
    found = sq.solve(
        queue(None, 1, {"jobs": {"rate": 1, "batch": 2}}, capacity=2, when_full="lose-batch")
    )
    assert (found["q"].loss_probability, found["q"].p_wait) == pytest.approx((2 / 3, 0.5))


def test_a_region_with_one_place_is_one_server_with_two_stages():
    """M/E2/1 at a load of 0.999, by the Pollaczek-Khinchine formula."""
    model = sq.Network(
        sources={"jobs": poisson(0.999, "a")},
        stations={"a": {"service": {"rate": 2}, "to": "b"}, "b": {"service": {"rate": 2}}},
        regions={"pool": {"stations": ["a", "b"], "capacity": 1}},
    )
    found = sq.solve(model)["pool"]
    expected = 0.999 * 1.5 / 2 / 0.001, 0.999, 1
    assert (found.mean_wait, found.p_wait, found.mean_response) == pytest.approx(expected, rel=1e-9)


def test_blocking_after_service_behind_an_instant_station_is_one_queue():
    second = {"service": 1, "capacity": 2, "when_full": "block-after-service"}
    result = sq.solve(
        network({"jobs": poisson(0.9, "a")}, a={"service": INSTANT, "to": "b"}, b=second)
    )
    assert (result["system"].mean_jobs, result["a"].mean_jobs) == pytest.approx((9, 9 * 0.81))
    assert result["a"].utilization == 0


def test_a_loop_that_takes_no_time_changes_nothing_over_a_horizon():
    router = {"service": INSTANT, "servers": "infinite", "to": {"router": 0.5, "q": 0.5}}
    model = network({"jobs": poisson(1, "router")}, router=router, q={"service": 2, "capacity": 3})
    found, plain = (sq.solve(each, horizon=2) for each in (model, queue(1, 2, capacity=3)))
    assert found["q"].metrics == pytest.approx(plain["q"].metrics, rel=1e-9)
    assert found["router"].throughput == pytest.approx(2)


def test_an_orbit_is_followed_to_a_high_load():
    found = sq.solve(queue(0.99, 1, capacity=1, when_full="retry", retry_rate=0.5), "ctmc")["q"]
    assert found.mean_retrying == pytest.approx(99 * (0.99 + 0.99 / 0.5), rel=1e-8)


def test_deadlock_names_those_involved():
    stage = {"service": 1, "capacity": 1, "when_full": "block-after-service"}
    model = network(
        {"jobs": poisson(0.1, "a")}, a=stage | {"to": "b"}, b=stage | {"to": {"a": 0.1}}
    )
    with pytest.raises(sq.UnstableError, match="deadlock at a, b"):
        sq.solve(model, "ctmc")


def test_a_roster_is_refused_by_name():
    roster = {"starts": [0, 1], "counts": [2, 1], "period": 2}
    assert "roster" in METHODS["ctmc"].why_not(queue(servers=roster))
