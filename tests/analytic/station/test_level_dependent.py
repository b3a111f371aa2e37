"""One station with balking, setup times or retries: against `ctmc`, and against closed forms."""

import math

import numpy as np
import pytest

import spectraq as sq
from analytic.registry import METHODS
from analytic.station.level_dependent.birth_death import log_recursion
from tests.helpers.agreement import assert_agree, exact
from tests.helpers.support import assert_covers, queue, simulate, values

METHOD = "level-dependent"
RETRY = {"when_full": "retry", "retry_rate": 0.7}
STATIONS = [
    {"servers": 3, "balking": [0, 0.1, 0.2, 0.3, 0.6]},
    {"servers": 2, "balking": [0.1, 0.5, 1, 0.2], "speed": [1, 2]},
    {"servers": 2, "balking": [0.2], "patience_rate": 0.3, "capacity": 9},
    {"servers": 3, "setup_rate": 0.4},
    {"servers": 4, "setup_rate": 2, "capacity": 3},
    {"servers": 2, "setup_rate": 0.3, "patience_rate": 0.2, "balking": [0, 0.3], "speed": [2, 1]},
    {"servers": 3, "capacity": 3, **RETRY},
    {"servers": 1, "capacity": 1, "speed": [3], **RETRY},
    {"servers": 2, "capacity": 5, "patience_rate": 0.4, "discipline": "random", **RETRY},
]


@pytest.mark.parametrize("station", STATIONS)
def test_it_agrees_with_the_chain(station):
    model = queue(2.1, 1, **station)
    assert_agree(sq.solve(model, METHOD), exact(model, "ctmc"))


def test_a_named_class_gets_its_rows():
    station = {"servers": 2, "capacity": 2, "classes": {"x": {"service": {"rate": 1}, **RETRY}}}
    sources = {"jobs": {"rate": 1.2, "to": "q"}}
    model = sq.Network(classes={"x": {}}, sources=sources, stations={"q": station})
    found, chain = sq.solve(model, METHOD), exact(model, "ctmc")
    for name in "q", "system":
        assert found[name]["x"].metrics == pytest.approx(chain[name]["x"].metrics, rel=1e-8)


def two_lines_with_retrials(arrival, retry_rate):
    """The mean orbit of M/M/2/2 with μ = 1, as a series (Hanschke 1987)."""
    free, total, orbit = 1.0, 0.0, 0.0  # π(0, j), but for a factor.
    for level in range(round(60 / (1 - arrival / 2))):
        rate = arrival + level * retry_rate
        step = arrival / (level + 1) / retry_rate * (rate**2 + level * retry_rate)
        following = free * step / (2 + 3 * arrival + 2 * (level + 1) * retry_rate)
        both = (level + 1) * retry_rate * following * (1 + rate + retry_rate) / arrival
        mass = free * (1 + rate) + both
        free, total, orbit = following, total + mass, orbit + level * mass
    return orbit / total


@pytest.mark.parametrize("load", [0.3, 0.98, pytest.param(0.999, marks=pytest.mark.study)])
def test_two_lines_with_retrials_follow_their_series(load):
    result = sq.solve(queue(2 * load, 1, servers=2, capacity=2, **RETRY))
    assert result.method == METHOD
    assert result["q"].mean_retrying == pytest.approx(two_lines_with_retrials(2 * load, 0.7), 1e-8)


@pytest.mark.parametrize(("arrival", "retry_rate"), [(0.6, 0.5), (0.6, 0.0005)])
def test_the_recursion_for_retrials_meets_the_closed_form(arrival, retry_rate):
    """A `speed` keeps it from the closed form. Slow retries make π(0) smaller than any float."""
    keys = {"capacity": 1, "when_full": "retry", "retry_rate": retry_rate}
    assert_agree(
        sq.solve(queue(arrival, 0.5, speed=[2], **keys)), sq.solve(queue(arrival, 1, **keys))
    )


@pytest.mark.parametrize("load", [0.2, 0.9])
def test_many_lines_with_retrials_serve_every_job(load):
    found = sq.solve(queue(2000 * load, 1, servers=2000, capacity=2000, **RETRY))["q"]
    assert found.utilization == pytest.approx(load, rel=1e-10)


@pytest.mark.parametrize("load", [0.5, 0.999, 1 - 1e-7])
def test_one_server_with_setup_adds_the_setup_to_the_response(load):
    result = sq.solve(queue(load, 1, setup_rate=0.25))
    assert result.method == METHOD
    assert result["q"].mean_response == pytest.approx(1 / (1 - load) + 4, rel=1e-8)


def test_many_servers_with_setup_approach_erlang_c_as_setups_get_short():
    slow, quick = (sq.solve(queue(499.5, 1, servers=500, setup_rate=r))["q"] for r in (0.5, 1e7))
    plain = sq.solve(queue(499.5, 1, servers=500), percentiles=False)["q"]
    assert quick.mean_jobs == pytest.approx(plain.mean_jobs, rel=1e-5)
    assert slow.mean_jobs > plain.mean_jobs
    assert slow.utilization == pytest.approx(0.999, rel=1e-10)


def test_discouraged_arrivals_give_a_poisson_queue():
    found = sq.solve(queue(3, 1, balking=[n / (n + 1) for n in range(60)]))["q"]
    assert (found.mean_jobs, found.p_empty) == pytest.approx((3, math.exp(-3)), rel=1e-10)


@pytest.mark.study
@pytest.mark.parametrize(
    "keys", [{"capacity": 1, **RETRY}, {"setup_time": {"distribution": "deterministic", "mean": 3}}]
)
def test_the_closed_forms_hold_for_general_times(keys):
    model = queue(0.6, {"time": {"distribution": "gamma", "mean": 1, "scv": 2}}, **keys)
    result = sq.solve(model)
    assert result.method == METHOD
    means = {key: value for key, value in values(result).items() if "_p95" not in key}
    assert_covers(simulate(model, precision=0.005), means)


def test_what_it_cannot_take_is_named():
    method = METHODS[METHOD]
    assert "limit" in method.why_not(queue(capacity=1, max_retries=2, **RETRY))
    breakdowns = {"failure_rate": 0.1, "repair_rate": 1}
    assert "breakdowns" in method.why_not(queue(setup_rate=1, breakdowns=breakdowns))
    with pytest.raises(sq.UnstableError, match="overloaded"):
        sq.solve(queue(3, 1, balking=[0, 0.5]), METHOD)


@pytest.mark.parametrize("station", [STATIONS[0], STATIONS[3], STATIONS[6]])
def test_a_station_with_no_arrivals_is_empty(station):
    found = sq.solve(queue(0, 1, **station), METHOD)["q"]
    assert (found.mean_jobs, found.p_empty) == (0, 1)


@pytest.mark.parametrize("length", [1, 2, 7, 1_000_000])
def test_a_long_recursion_keeps_its_digits_where_a_long_double_is_a_double(monkeypatch, length):
    """x_n = x_(n-1) / 1000 + 1 is a geometric sum."""
    monkeypatch.setattr(np, "longdouble", np.float64)
    logs = log_recursion(np.full(length - 1, np.log(1e-3)), np.zeros(length))
    expected = (1 - 1e-3 ** np.minimum(np.arange(1, length + 1), 10)) / (1 - 1e-3)
    assert abs(np.exp(logs) - expected).max() < 1e-14
