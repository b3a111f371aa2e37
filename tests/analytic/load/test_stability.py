"""Loads and capacities, against theory and against simulations of stations that never idle."""

import math

import numpy as np
import pytest
from scipy import integrate, stats

import spectraq as sq
from analytic.load import stability
from analytic.load.completion_time import completions_afresh, completions_on_restart
from analytic.load.mean_rates import MeanRates
from analytic.load.stability import station_loads
from analytic.servers.saturated import saturated
from scenarios.model.features import Feature
from tests.helpers.processors import HALTS, POLICIES, TOGETHER, drawn, processors
from tests.helpers.support import FALSE_ALARM, queue

FIXED = {"distribution": "deterministic", "mean": 1.0}
BURSTY = {"distribution": "hyperexponential", "mean": 1.0, "scv": 6.0}
FAILING = {"failure_rate": 0.5, "repair_rate": 2.0}


def flooded(model):
    """A short run with the station kept all but full."""
    busy = model.set({"sources.jobs.rate": 25.0, "stations.q.capacity": 60})
    return sq.simulate(busy, completions=60_000, seed=1, workers=1)


def loads(sources, stations):
    return {x.station: x for x in station_loads(sq.Network(sources=sources, stations=stations))}


@pytest.mark.parametrize(
    ("table", "law"),
    [
        ({"distribution": "gamma", "scv": 0.3}, lambda t: stats.gamma(t.form, scale=t.scale)),
        ({"distribution": "weibull", "scv": 0.4}, lambda t: stats.weibull_min(t.form, 0, t.scale)),
        ({"distribution": "weibull", "scv": 3}, lambda t: stats.weibull_min(t.form, 0, t.scale)),
        ({"distribution": "lognormal", "scv": 2}, lambda t: stats.lognorm(t.form, scale=t.scale)),
        ({"distribution": "pareto", "scv": 2}, lambda t: stats.pareto(t.form, scale=t.scale)),
        ({"distribution": "uniform", "low": 0.5, "high": 1.5}, lambda t: stats.uniform(0.5, 1)),
        (
            {"distribution": "phase-type", "initial": [1, 0], "generator": [[-5, 5], [0, -5]]},
            lambda t: stats.gamma(2, scale=0.5),
        ),
    ],
)
def test_interrupted_jobs_against_quadrature(table, law):
    time = sq.Distribution(mean=1.0, **table)
    density = law(time)

    def transform(s):
        ends = density.support()
        return integrate.quad(lambda x: math.exp(density.logpdf(x) - s * x), *ends)[0]

    success = transform(0.7)
    assert completions_afresh(time, 0.7) == pytest.approx(0.7 * success / (1 - success), rel=1e-7)
    assert completions_afresh(time, 1e-13) == pytest.approx(1.0, rel=1e-7)
    heavy = table.get("scv", 0) > 1
    expected = 0.0 if heavy else 0.7 / (transform(-0.7) - 1)
    assert completions_on_restart(time, 0.7) == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize(
    ("time", "servers", "rules", "kills"),
    [
        (FIXED, 1, {**FAILING, "interrupted": "restart"}, 0),
        (FIXED, 3, {**FAILING, "interrupted": "restart", "crews": 1, **HALTS, **TOGETHER}, 0),
        (BURSTY, 1, {"failure_rate": 0.5, "repair_time": FIXED, "interrupted": "resample"}, 0),
        (BURSTY, 2, {**FAILING, "interrupted": "lost", **TOGETHER}, 0.8),
        (BURSTY, 1, {}, 0.8),
        (FIXED, 2, FAILING, 0.8),
    ],
)
def test_capacity_is_what_a_flooded_station_serves(time, servers, rules, kills):
    sources = {"virus": {"rate": kills, "kills": "head"}}
    model = queue(0.1, {"time": time}, sources, servers=servers, breakdowns=rules)
    least, most = MeanRates(model).service("q")
    found = flooded(model)["q"].at_confidence(1 - FALSE_ALARM)["throughput"]
    assert found.low < least == most < found.high


def test_restarts_overload_what_resuming_would_not():
    def model(service, rule):
        return queue(0.7, service, breakdowns={**FAILING, "interrupted": rule})

    assert sq.check(model(1.0, "resume")).run["stable"]
    assert sq.check(model(1.0, "restart"))["q"].service_capacity == pytest.approx(0.8 * (1 - 0.5))
    with pytest.raises(sq.UnstableError, match="mean time to finish one is infinite"):
        sq.simulate(model({"time": {**BURSTY, "distribution": "lognormal"}}, "restart"))


def test_head_kills_do_not_simply_add_to_a_general_service_rate():
    """They cut long jobs short, which removes more than 1 + 1 here and less there."""
    virus = {"virus": {"rate": 1.0, "kills": "head"}}
    assert sq.check(queue(2.2, {"time": BURSTY}, virus)).run["stable"] is True
    assert sq.check(queue(1.8, {"time": FIXED}, virus)).run["stable"] is False


@pytest.mark.parametrize("crews", [1, 3])
def test_general_repairs_bound_the_operative_servers(crews):
    rules = {"failure_time": {**BURSTY, "mean": 4.0}, "repair_time": FIXED, "crews": crews, **HALTS}
    model = queue(0.1, 1.0, servers=4, breakdowns=rules)
    least, most = MeanRates(model).service("q")
    assert 1 < least < flooded(model)["q"].throughput < most < 4


@pytest.mark.parametrize("policy", POLICIES)
@pytest.mark.parametrize("rules", [{}, HALTS, TOGETHER])
@pytest.mark.parametrize("crews", [1, 2, 4])
def test_unlike_servers_means_and_their_bounds(policy, rules, crews):
    model = processors(drawn(4, seed=crews), 0.2, crews=crews, policy=policy, **rules)
    exact, bounds = (saturated(model.stations["q"], most) for most in (1000, 1))
    for (value, _), (least, most) in zip(exact[:3], bounds[:3], strict=True):
        assert 0 < least <= value * (1 + 1e-12) and value <= most * (1 + 1e-12)
    if policy == "shared":
        availability = sq.solve(model, percentiles=False)["q"].availability
        assert exact.operative == pytest.approx(4 * availability)
        assert exact.distribution @ np.arange(5) == pytest.approx(4 * availability)


def test_a_hundred_unlike_servers_are_judged_from_bounds():
    verdicts = [sq.check(sq.load("hundred-processors", arrival_rate=r)) for r in (50, 300, 490)]
    assert [verdict.run["stable"] for verdict in verdicts] == [True, None, False]


def test_unlike_servers_that_lose_their_jobs():
    model = processors(drawn(3), crews=1, interrupted="lost", **TOGETHER)
    means = MeanRates(model)
    served, lost = means.service("q")[0], means.lost_to_failures("q")[0]
    assert sq.check(model)["q"].service_capacity == pytest.approx(served + lost)
    found = flooded(model)["q"].at_confidence(1 - FALSE_ALARM)["kill_probability"]
    assert found.low < lost / (served + lost) < found.high


@pytest.mark.parametrize(
    ("first", "kills"),
    [({"capacity": 3}, None), ({"patience_rate": 0.5}, None), ({}, "tail-safe"), ({}, "head")],
)
def test_the_flow_behind_a_simple_lossy_station_is_exact(first, kills):
    sources = {"virus": {"rate": 0.8, "kills": kills}} if kills else {}
    model = queue(2.2, 1.0, sources, servers=2, **first)
    stations = {"q": model.stations["q"].replace(to="next"), "next": {"service": {"rate": 1.0}}}
    behind = loads(model.sources, stations)["next"]
    assert behind.exact and behind.overloaded
    assert behind.arrival_rate == pytest.approx(sq.solve(model)["q"].throughput)


def test_kills_cannot_remove_more_than_they_bring():
    sources = {"jobs": {"rate": 2, "to": "a"}, "bug": {"rate": 0.2, "batch": 2, "to": "a"}}
    sources["bug"]["kills"] = "tail"
    stations = {"a": {"service": {"rate": 5}, "to": "b"}, "b": {"service": {"rate": 1.5}}}
    assert loads(sources, stations)["b"].arrival_rate == pytest.approx(1.6)


def test_a_blocked_station_is_no_faster_than_its_blocker():
    blocker = {"service": {"rate": 1}, "capacity": 5, "when_full": "block"}
    stations = {"a": {"service": {"rate": 9}, "to": {"b": 0.5}}, "b": blocker}
    found = [loads({"jobs": {"rate": r, "to": "a"}}, stations)["a"].stable for r in (1.9, 2.1)]
    assert found == [None, False]


def test_a_dispatcher_balances_all_but_a_stations_own_jobs():
    stations = {"a": {"service": {"rate": 1}}, "b": {"service": {"rate": 3}}}

    def verdict(shared, own):
        jobs = {"rate": shared, "dispatch": "shortest-queue", "to": ["a", "b"]}
        sources = {"jobs": jobs, "own": {"rate": own, "to": "a"}}
        return sq.check(sq.Network(sources=sources, stations=stations)).run["stable"]

    assert [verdict(3.0, 0.9), verdict(3.2, 0.9), verdict(1.0, 1.1)] == [True, False, False]


@pytest.mark.parametrize("rate", [0.1, 5.0])
def test_a_feature_that_the_loads_do_not_allow_for_leaves_stability_unknown(rate, monkeypatch):
    model = queue(rate, 1, breakdowns=FAILING)
    assert station_loads(model)[0].stable is (rate < 1)
    known = stability.KNOWN_FEATURES - {Feature.BREAKDOWNS}
    monkeypatch.setattr(stability, "KNOWN_FEATURES", known)
    checked = sq.check(model)
    assert checked.run["stable"] is None
    assert [row.value for row in checked.rows] == [None] * 3
    assert station_loads(queue(rate, 1))[0].stable is (rate < 1)


def test_loads_solve_the_traffic_equations():
    """a = 1 + 0.2 a + 0.5 b and b = 0.6 a give a = 2 and b = 1.2."""
    stations = {
        "a": {"service": {"rate": 1.25}, "servers": 2, "to": {"a": 0.2, "b": 0.6}},
        "b": {"service": {"rate": 2.0}, "to": {"a": 0.5}},
    }
    a, b = loads({"jobs": {"rate": 1, "to": "a"}}, stations).values()
    assert a.exact and b.exact
    assert (a.arrival_rate, a.load, b.arrival_rate, b.load) == pytest.approx((2, 0.8, 1.2, 0.6))


def test_signals_remove_at_most_the_jobs_that_their_sender_serves():
    sources = {"first": {"rate": 1, "to": "a"}, "second": {"rate": 2, "to": "b"}}
    sender = {"service": {"rate": 4}, "signals": {"b": {"probability": 0.5, "kills": "tail"}}}
    b = loads(sources, {"a": sender, "b": {"service": {"rate": 1}}})["b"]
    assert b.overloaded
    assert b.service_capacity == pytest.approx(1 + 0.5)
