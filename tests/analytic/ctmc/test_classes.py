"""Classes and disciplines in the chain, against theory and against the chain of plain networks."""

import math

import numpy as np
import pytest

import spectraq as sq
from analytic.ctmc import methods
from analytic.ctmc import result as results
from analytic.ctmc.reachability import kinds, layout, problem
from analytic.registry import METHODS
from tests.helpers.agreement import assert_agree, exact
from tests.helpers.random_models import random_network
from tests.helpers.support import queue

BREAKDOWNS = {"failure_rate": 0.05, "repair_rate": 0.5, "crews": 1}


def two_classes(arrivals, services=(2, 1), **station):
    """The class x has priority over y, at the one station q."""
    own = {name: {"service": {"rate": rate}} for name, rate in zip("xy", services, strict=True)}
    return sq.Network(
        classes={"x": {"priority": 1}, "y": {"priority": 2}},
        sources={
            n: {"class": n, "rate": r, "to": "q"} for n, r in zip("xy", arrivals, strict=True)
        },
        stations={"q": {"classes": own, **station}},
    )


def assert_same_rows(result, reference, rel):
    found = {row.key: row.value for row in result.rows}
    assert found == pytest.approx({row.key: row.value for row in reference.rows}, rel, 1e-12)


@pytest.mark.parametrize(
    ("discipline", "waits"),
    [
        ("fcfs", (0.89 / 0.01,) * 2),
        ("random", (0.89 / 0.01,) * 2),
        ("priority", (0.89 / 0.8, 0.89 / 0.8 / 0.01)),
        ("priority-preemptive", (0.1 / 0.8, 0.89 / 0.8 / 0.01 + 0.2 / 0.8)),
    ],
)
def test_one_server_at_a_load_of_99_percent_has_cobhams_waits(discipline, waits):
    """The mean residual work is 0.4 / 2² + 0.79 / 1² = 0.89, and x has a load of 0.2."""
    found = sq.solve(two_classes((0.4, 0.79), discipline=discipline), "ctmc")["q"]
    assert (found["x"].mean_wait, found["y"].mean_wait) == pytest.approx(waits, rel=1e-7)
    assert found["y"].p_wait == pytest.approx(0.99)
    assert found["x"].p_wait == pytest.approx(0.2 if discipline.endswith("emptive") else 0.99)


def test_priorities_at_an_unreliable_station_add_up_to_one_class():
    """With equal service, the first class is as if alone, and both together are as one."""
    keys = {"servers": 2, "breakdowns": BREAKDOWNS}
    model = two_classes((0.3, 1.5), (1, 1), discipline="priority-preemptive", **keys)
    result = sq.solve(model, tolerance=1e-7)
    assert result.method == "ctmc"
    for found, rate in (result["q"]["x"], 0.3), (result["q"], 1.8):
        alone = exact(queue(rate, 1, **keys), "matrix-geometric")["q"]
        for metric in "mean_jobs", "mean_waiting", "p_empty", "jobs_p95":
            assert found.metrics[metric] == pytest.approx(alone.metrics[metric], rel=1e-6)


@pytest.mark.parametrize("discipline", ["ps", "lcfs-preemptive"])
def test_a_symmetric_queue_with_a_capacity_depends_on_the_loads_alone(discipline):
    found = sq.solve(two_classes((0.6, 0.5), discipline=discipline, capacity=5), "ctmc")["q"]
    pmf = 0.8 ** np.arange(6) / (0.8 ** np.arange(6)).sum()
    assert found["x"].mean_jobs == pytest.approx(pmf @ np.arange(6) * 3 / 8)
    assert found["y"].p_empty == pytest.approx(pmf @ (3 / 8) ** np.arange(6))
    assert (found["y"].loss_probability, found.p_wait) == pytest.approx((pmf[-1], 0))


@pytest.mark.parametrize("horizon", [None, 3])
@pytest.mark.parametrize("discipline", ["fcfs", "lcfs", "random"])
def test_drawing_classes_late_changes_nothing(discipline, horizon, monkeypatch):
    keys = {"servers": 2, "capacity": 4, "patience_rate": 0.2, "breakdowns": BREAKDOWNS}
    model = two_classes((1, 0.7), discipline=discipline, **keys)
    assert kinds.undrawn_jobs(model)
    late = sq.solve(model, "ctmc", horizon=horizon)
    monkeypatch.setattr(layout, "undrawn_jobs", lambda _: {})
    assert_same_rows(late, sq.solve(model, "ctmc", horizon=horizon), 1e-9)


def test_a_closed_network_with_switching_has_the_product_form():
    cpu = {"x": {"to": {"disk": {"y": 0.5}, "users": 0.5}}, "y": {"to": {"users": {"x": 1}}}}
    model = sq.Network(
        classes={"x": {"population": 4, "start": "users"}, "y": {}},
        stations={
            "users": {"servers": "infinite", "service": {"rate": 0.5}, "to": "cpu"},
            "cpu": {"service": {"rate": 2}, "servers": 2, "speed": [1, 0.8], "classes": cpu},
            "disk": {"service": {"rate": 1}, "to": "cpu"},
        },
    )
    chain = {row.key: row.value for row in sq.solve(model, "ctmc").rows}
    expected = {row.key: row.value for row in sq.solve(model, "product-form").rows}
    assert {key: expected[key] for key in chain} == pytest.approx(chain, rel=1e-9)


@pytest.mark.parametrize(
    "seed", [1, 2, 3, *(pytest.param(n, marks=pytest.mark.study) for n in range(4, 150))]
)
def test_the_search_finds_the_chain_of_a_plain_network(seed, monkeypatch):
    model = random_network(seed)
    unbounded = [name for name in model.fed if model.stations[name].capacity is None]
    model = model.set({f"stations.{name}.capacity": 3 for name in unbounded})
    try:
        listed = exact(model, "ctmc")
    except sq.UnstableError as error:
        pytest.skip(str(error))
    monkeypatch.setattr(methods, "problem_of", problem.SearchedProblem)
    monkeypatch.setattr(results, "is_plain", lambda _: False)
    assert_agree(exact(model, "ctmc"), listed)


def test_a_plain_queue_waits_with_erlangs_probability():
    found = sq.solve(queue(1, 1, servers=2), "ctmc")["q"]
    assert (found.p_wait, found.mean_waiting) == pytest.approx((1 / 3, 1 / 3))


def test_a_class_that_starves_has_no_response_time_to_pool():
    closed = {"population": 1, "start": "q"}
    model = sq.Network(
        classes={
            "x": {"priority": 1, "population": 2, "start": "q"},
            "y": closed | {"priority": 2},
        },
        stations={"q": {"discipline": "priority-preemptive", "service": {"rate": 1}, "to": "q"}},
    )
    found = sq.solve(model, "ctmc")["q"]
    assert (found["x"].mean_response, found["y"].mean_jobs) == pytest.approx((2, 1))
    assert found["y"].metrics.get("mean_response") is None
    assert "mean_response" not in found.metrics


def test_classes_at_infinite_servers_fill_as_their_differential_equations_say():
    result = sq.solve(two_classes((1, 0.5), servers="infinite"), horizon=1, steps=2)
    for name, rate in ("x", 2), ("y", 1):
        curve = result.curve("q", job_class=name)
        assert curve.values == pytest.approx(0.5 * (1 - np.exp(-rate * curve.times)), abs=1e-8)
        assert result.curve("q", "p_empty", job_class=name).values == pytest.approx(
            np.exp(-curve.values)
        )


def test_what_is_too_large_or_not_markovian_is_refused_at_once():
    assert "shortest job" in METHODS["ctmc"].why_not(queue(discipline="srpt"))
    classes = {name: {"population": 30, "start": "a"} for name in "xy"}
    stations = {here: {"service": {"rate": 1}, "to": there} for here, there in ("ab", "ba")}
    assert METHODS["ctmc"].seconds(sq.Network(classes=classes, stations=stations)) == math.inf


def test_littles_law_is_not_applied_where_one_class_of_a_chain_starves():
    """The urgent jobs come straight back, so the others are present and yet never served."""
    back = {"service": {"rate": 2}, "to": {"q": {"urgent": 1}}}
    model = sq.Network(
        classes={
            "urgent": {"population": 2, "start": "q"},
            "other": {"priority": 2, "population": 3, "start": "q"},
        },
        stations={"q": {"discipline": "priority", "classes": {"urgent": back, "other": back}}},
    )
    result = sq.solve(model, "ctmc")["q"]
    assert "mean_response" not in result.metrics
    assert result["urgent"].mean_response == pytest.approx(result["urgent"].mean_jobs / 2)
