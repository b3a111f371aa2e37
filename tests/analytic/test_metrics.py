"""The rows that follow from the means of visits, on flows that are worked out on paper."""

import pytest

import spectraq as sq
from analytic.metrics import visits_output
from scenarios.model.visits import VisitKey

SERVICE = {"rate": 10}


def rows(model, means, **options):
    """`means` has, by (station, class), the jobs, those waiting and the throughput."""

    def mean(key, measure):
        jobs, waiting, served = means.get(key, (0, 0, 0))
        known = {"jobs": jobs, "waiting": waiting, "serving": jobs - waiting, "operative": 1}
        flows = {"admitted": served, "served": served, "delayed": served / 4}
        return (known | flows).get(measure, 0.0)

    return visits_output(model, mean, {}, **options).metrics


def test_a_closed_class_is_timed_away_from_its_reference_station():
    model = sq.Network(
        classes={"users": {"population": 5, "start": "think"}, "batch": {}},
        sources={"jobs": {"class": "batch", "rate": 1, "to": "cpu"}},
        stations={
            "think": {"servers": "infinite", "service": {"rate": 1}, "to": "cpu"},
            "cpu": {"service": SERVICE, "classes": {"users": {"to": "think"}}},
        },
    )
    means = {
        ("think", "users"): (4, 0, 4),
        ("cpu", "users"): (1, 0.6, 4),
        ("cpu", "batch"): (0.5, 0.4, 1),
    }
    found = rows(model, means, counts_delayed=True)
    users, whole = found["system", "users"], found["system"]
    assert (users["mean_jobs"], users["throughput"], users["mean_response"]) == (5, 4, 0.25)
    assert (whole["mean_jobs"], whole["throughput"], whole["mean_response"]) == (5.5, 5, 0.3)
    assert found["think"]["utilization"] == 4
    assert (found["cpu"]["mean_wait"], found["cpu"]["p_wait"]) == (0.2, 0.25)
    assert "availability" not in found["cpu", "batch"]
    assert "p_wait" not in whole


def test_a_chain_with_two_origins_needs_their_shares():
    switching = {"a": {"to": {"q": {"b": 1}}}}
    model = sq.Network(
        classes={"a": {}, "b": {}},
        sources={name: {"class": name, "rate": 1, "to": "q"} for name in "ab"},
        stations={"q": {"service": SERVICE, "classes": switching}},
    )
    means = {("q", "a"): (0.2, 0.1, 1), ("q", "b"): (0.4, 0.2, 2)}
    assert set(rows(model, means)["system", "a"].values()) == {None}
    shares = {"a": {VisitKey("q", "a"): 1, VisitKey("q", "b"): 0.5}}
    found = rows(model, means, origins=shares)["system", "a"]
    assert (found["throughput"], found["mean_response"]) == pytest.approx((1, 0.4))
