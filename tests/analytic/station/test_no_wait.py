"""Stations at which no job waits."""

import pytest
from scipy import stats

import spectraq as sq
from tests.helpers.support import queue, values
from tests.helpers.times import erlang, hyper, line, time

FIXED = time("deterministic", 1)


@pytest.mark.parametrize(
    ("service", "p95"),
    [
        (FIXED, 1),
        (erlang(1), stats.gamma(2, scale=0.5).ppf(0.95)),
        (time("pareto", 1, shape=1.5), 20 ** (2 / 3) / 3),
        (stats.uniform(0, 2), 1.9),
    ],
)
def test_a_thousand_servers_have_the_answer_of_infinitely_many(service, p95):
    result = sq.solve(queue(5, {"time": service}, servers=1000))
    assert (result.method, result.kind) == ("no-wait", "exact")
    assert result["q"].mean_jobs == pytest.approx(5, rel=1e-12)
    assert result["q"].jobs.pmf(range(20)) == pytest.approx(stats.poisson(5).pmf(range(20)))
    assert result["system"].response_p95 == pytest.approx(p95)


def test_what_is_neglected_is_less_than_is_reported():
    model = queue(2, {"time": hyper(1)}, servers=19)
    ours, theirs = sq.solve(model, "no-wait"), sq.solve(model, "matrix-geometric")
    assert values(ours) == pytest.approx(values(theirs), rel=1e-8, abs=1e-9)
    assert 0 < theirs["q"].mean_wait < ours.run["accuracy"]


def test_many_busy_servers_get_an_approximation_without_phases():
    model = queue(900, {"time": FIXED}, servers=1000)
    assert "no-wait" not in sq.check(model).run["applicable"]
    assert sq.solve(model, "phase-fit").run["solved_by"] == "qna"


def test_a_network_of_ample_stations():
    first = {"servers": 200, "service": {"time": FIXED}, "to": {"a": 0.5, "b": 0.25}}
    second = {"servers": 100, "capacity": 100, "service": {"time": time("lognormal", 2, scv=4)}}
    model = sq.Network(sources={"jobs": {"rate": 3, "to": "a"}}, stations={"a": first, "b": second})
    result = sq.solve(model, "no-wait")
    assert [result[name].mean_jobs for name in "ab"] == pytest.approx([6, 3])
    assert result["system"].mean_response == pytest.approx(3)


def test_a_line_that_never_blocks_is_md1():
    model = line(0.8, [FIXED, FIXED, time("deterministic", 0.5)], capacity=2)
    result = sq.solve(model)
    assert result.kind == "exact"
    assert [result[name].mean_jobs for name in "abc"] == pytest.approx([2.4, 0.8, 0.4])
    assert result["b"].p_empty == pytest.approx(0.2)
    assert result["system"].mean_response == pytest.approx(3 + 1 + 0.5)


@pytest.mark.parametrize(
    "model",
    [
        line(0.4, [FIXED, FIXED], capacity=1),
        line(0.4, [FIXED, time("deterministic", 1.1)], capacity=2),
        line(0.4, [FIXED, stats.uniform(0, 1), time("deterministic", 0.5)], capacity=2),
        line(0.4, [FIXED, FIXED], capacity=2).set({"stations.a.servers": 2}),
    ],
)
def test_a_line_that_can_block_is_refused(model):
    with pytest.raises(sq.NotApplicableError):
        sq.solve(model, "no-wait")
