"""`amva` against product-form, and against the formulas that it must reproduce."""

import pytest

import spectraq as sq
from tests.helpers.class_networks import closed_classes, open_classes, rate, relative_errors

FIXED = {"service": {"time": {"distribution": "deterministic", "mean": 0.8}}}


@pytest.mark.parametrize(
    ("cpu", "tolerance"),
    [({}, 0.01), ({"servers": 4}, 0.04), ({"servers": 2, "speed": [1, 1, 0.9, 0.8]}, 0.04)],
)
@pytest.mark.parametrize("web", [0.0, 0.2])
def test_it_is_close_to_the_product_form(cpu, tolerance, web):
    """Linearizer is known to stay within 1% or so at single servers (Chandy and Neuse 1982)."""
    own = {"a": rate(1.0, to="disk"), "b": rate(0.4, to="users"), "web": rate(2.0)}
    model = sq.Network(
        classes=closed_classes(a=12, b=5) | {"web": {}},
        sources={"web": {"class": "web", "rate": web, "to": "cpu"}},
        stations={
            "users": rate(0.1, servers="inf", to="cpu"),
            "cpu": {"discipline": "ps", "classes": own, **cpu},
            "disk": rate(1.2, to="users"),
        },
    )
    errors = relative_errors(sq.solve(model, "amva"), sq.solve(model, "product-form"))
    assert max(errors.values()) < tolerance


def test_auto_takes_it_for_large_populations_which_saturate_the_bottleneck():
    """The queue then holds all but the thinkers, whom Little's law counts."""
    model = sq.Network(
        classes=closed_classes(a=40_000, b=30_000, c=20_000, d=10_000),
        stations={
            "users": rate(0.001, servers="inf", to="cpu"),
            "cpu": rate(1.0, servers=16, to="disk"),
            "disk": rate(32.0, to="users"),
        },
    )
    result = sq.solve(model)
    assert result.method == "amva"
    assert result["system"].throughput == pytest.approx(16, rel=1e-4)
    assert result["disk"].mean_jobs == pytest.approx(1, rel=1e-3)
    assert result["cpu"]["d"].mean_jobs == pytest.approx((100_000 - 16_001) / 10, rel=1e-4)


@pytest.mark.parametrize("discipline", ["fcfs", "priority", "priority-preemptive", "ps"])
def test_one_open_server_follows_the_m_g_1_formulas(discipline):
    own = {"a": FIXED, "b": rate(2.0), "c": FIXED}
    model = open_classes({"q": {"discipline": discipline, "classes": own}}, a=0.3, b=0.5, c=0.4)
    assert max(relative_errors(sq.solve(model, "amva"), sq.solve(model, "mg1")).values()) < 1e-6


def test_equal_rates_at_several_servers_follow_cobham():
    model = open_classes({"q": rate(1.0, servers=2, discipline="priority")}, a=1.0, b=0.5)
    station, delayed = sq.solve(model, "amva")["q"], 9 / 14
    waits = [station[name].mean_wait for name in "ab"]
    assert waits == pytest.approx([delayed / 2 / 0.5, delayed / 2 / 0.5 / 0.25], rel=1e-4)


@pytest.mark.parametrize(("speed", "warned"), [([1, 0.6], False), ([1, 0.6, 0.5], True)])
def test_it_warns_of_a_station_that_serves_less_as_it_fills(speed, warned):
    stations = {"users": rate(1.0, to="cpu"), "cpu": rate(1.0, servers=2, speed=speed, to="users")}
    result = sq.solve(sq.Network(classes=closed_classes(a=5), stations=stations), "amva")
    assert any("far off" in note for note in result.notes) is warned


def test_it_refuses_to_serve_short_jobs_first():
    with pytest.raises(sq.NotApplicableError, match="short jobs first at q"):
        sq.solve(open_classes({"q": rate(2.0, discipline="sjf")}, a=1.0), "amva")
