"""The queueing network analyser, against the cases in which it is exact and Whitt's formulas."""

import math

import pytest

import spectraq as sq
from tests.helpers.support import queue, values

FLAKY = {"failure_rate": 0.05, "repair_rate": 0.2}


def time(family, mean, **more):
    return {"distribution": family, "mean": mean, **more}


def qna(model):
    return sq.solve(model, "qna")


def test_mg1_is_pollaczek_and_khinchine():
    result = qna(queue(0.8, {"time": time("lognormal", 1.0, scv=3.0)}))
    assert result["q"].mean_wait == pytest.approx(0.8 * (1 + 3) / (2 * 0.2))
    assert any("mean and the variance" in note for note in result.notes)


def test_mg1_with_feedback_is_takacs():
    rate, back, second = 0.3, 0.4, 1.5
    model = queue(rate, {"time": time("gamma", 1.0, scv=second - 1)}, to={"q": back})
    expected = (rate * second + 2 * (1 - rate)) / (2 * (1 - back - rate))
    assert qna(model)["system"].mean_response == pytest.approx(expected)


@pytest.mark.parametrize("more", [{}, {"only_when_busy": True}])
@pytest.mark.parametrize("to", [{}, {"q": 0.3}])
def test_one_server_with_breakdowns_is_exact(more, to):
    model = queue(0.7, 2.0, breakdowns=FLAKY | more, to=to)
    found, exact = qna(model)["q"], sq.solve(model, "spectral")["q"]
    assert found.metrics == pytest.approx({name: exact.metrics[name] for name in found.metrics})


def test_general_repairs_give_gavers_completion_time():
    rules = {"failure_rate": 0.1, "repair_time": time("deterministic", 3.0), "only_when_busy": True}
    model = queue(0.5, {"time": time("deterministic", 1.0)}, breakdowns=rules)
    mean, variance = 1 + 0.1 * 3, 0.1 * 3**2
    expected = mean + 0.5 * (variance + mean**2) / (2 * (1 - 0.5 * mean))
    assert qna(model)["q"].mean_response == pytest.approx(expected)


def test_departures_splitting_and_merging_follow_whitt():
    result = qna(
        sq.Network(
            sources={
                "smooth": {"interarrival": time("erlang", 1.0, stages=4), "to": "a"},
                "side": {"rate": 0.5, "to": "b"},
            },
            stations={
                "a": {"service": {"time": time("gamma", 0.8, scv=2.0)}, "to": {"b": 0.5}},
                "b": {"servers": 2, "service": {"rate": 1.0}},
            },
        )
    )
    correction = math.exp(-2 * 0.2 * 0.75**2 / (3 * 0.8 * 2.25))
    assert result["a"].mean_wait == pytest.approx(0.8 * 0.8 * 2.25 * correction / (2 * 0.2))
    split = 0.5 * (0.64 * 2.0 + 0.36 * 0.25) + 0.5
    weight = 1 / (1 + 4 * 0.5**2 * (2 - 1))
    merged = weight * (split + 1) / 2 + 1 - weight
    assert result["b"].arrival_scv == pytest.approx(merged)
    assert result["b"].mean_wait == pytest.approx((merged + 1) / 2 / 3)


@pytest.mark.parametrize(
    "source",
    [
        {"d0": [[-2.1, 0.1], [0.1, -0.1]], "d1": [[2.0, 0], [0, 0]]},
        {"rate": [2.0, 0.0], "environment": "switch"},
    ],
)
def test_an_interrupted_stream_has_the_variability_of_its_intervals(source):
    switch = {"switch": {"generator": [[0, 0.1], [0.1, 0]]}} if "rate" in source else None
    result = qna(queue(None, 2.0, {"bursts": source}, switch))
    assert result["q"].arrival_scv == pytest.approx(1 + 2 * 2.0 * 0.1 / 0.2**2)
    assert any("renewal" in note for note in result.notes)


@pytest.mark.parametrize(
    "station",
    [
        {"service": {"rate": 0.5, "batch": {"geometric": 0.5}}},
        {"service": 1.0, "servers": 3, "breakdowns": FLAKY | {"crews": 1}},
    ],
)
def test_batches_and_shared_crews_are_right_in_heavy_traffic(station):
    def model(rate):
        return queue(None, sources={"s": {"rate": rate, "batch": {"pmf": [0.5, 0.5]}}}, **station)

    heavy = model(0.1 * 0.9999 / qna(model(0.1))["q"].load)
    exact = sq.solve(heavy, "matrix-geometric", percentiles=False)["q"].mean_jobs
    assert qna(heavy)["q"].mean_jobs == pytest.approx(exact, rel=1e-3)


@pytest.mark.parametrize(
    ("station", "reason"),
    [
        ({"capacity": 5}, "capacity"),
        ({"service": {"time": time("pareto", 0.5, shape=1.5)}}, "variance is infinite"),
        (
            {
                "service": {"time": time("deterministic", 0.1)},
                "breakdowns": FLAKY | {"interrupted": "resample"},
            },
            "resampling",
        ),
    ],
)
def test_what_it_cannot_represent_is_refused(station, reason):
    with pytest.raises(sq.NotApplicableError, match=reason):
        qna(queue(**station))


@pytest.mark.parametrize("method", ["qna", "reduced-rate"])
def test_global_failures_strike_idle_servers_that_otherwise_fail_only_when_busy(method):
    rules = {"failure_rate": 1e-9, "global_failure_rate": 0.1, "repair_rate": 1}
    either, busy = (
        sq.solve(queue(0.1, 1, breakdowns=rules | more), method)
        for more in ({}, {"only_when_busy": True})
    )
    assert busy["q"].availability == pytest.approx(1 / 1.1)
    assert values(busy) == pytest.approx(values(either))


def test_too_many_servers_are_refused_however_their_delays_are_given():
    rules = {"failure_time": time("deterministic", 9.0), "repair_time": time("deterministic", 1.0)}
    with pytest.raises(sq.LimitError, match="2,501 phases"):
        qna(queue(servers=2500, breakdowns=rules))


@pytest.mark.parametrize(("scv", "counted"), [(3.0, 3.0), (0.1, 0.2)])
def test_departures_from_several_servers_follow_whitt(scv, counted):
    first = {"servers": 4, "service": {"time": time("gamma", 3.0, scv=scv)}, "to": "b"}
    stations = {"a": first, "b": {"service": {"rate": 2.0}}}
    result = qna(sq.Network(sources={"jobs": {"rate": 1.0, "to": "a"}}, stations=stations))
    assert result["b"].arrival_scv == pytest.approx(1 + 0.75**2 * (counted - 1) / math.sqrt(4))
