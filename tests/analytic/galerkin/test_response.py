"""Response times, against the exact methods that follow a job."""

import pytest
from scipy.stats import gamma

import spectraq as sq
from tests.helpers.support import queue

TIMES = ("mean_response", "mean_wait", "response_p50", "response_p95", "response_p99", "wait_p95")
BATCHES = {"rate": 0.4, "batch": {"geometric": 0.5}}
ERLANG = {"time": {"distribution": "erlang", "mean": 1, "stages": 3}}


def killed(rule):
    return {"jobs": BATCHES, "kills": {"rate": 0.2, "kills": rule, "batch": {"geometric": 0.3}}}


STATIONS = {
    "batches": queue(None, {"rate": 0.5, "batch": {"geometric": 0.4}}, {"j": BATCHES}, servers=2),
    "breakdowns": queue(1.0, 1.0, servers=2, breakdowns={"failure_rate": 0.1, "repair_rate": 0.5}),
    "phases": queue(1.4, ERLANG, servers=2),
    "reneging": queue(2.0, 1.0, servers=2, patience_rate=0.4, capacity=15),
    "head": queue(None, 1.0, killed("head")),
    "tail": queue(None, 1.0, killed("tail")),
    "tail-safe": queue(None, 1.0, killed("tail-safe")),
    "tail, with a capacity": queue(None, 1.0, killed("tail"), capacity=3),
    "modulated service": sq.Network(
        environments={"e": {"generator": [[-0.05, 0.05], [0.1, -0.1]]}},
        sources={"jobs": {"rate": 0.8, "to": "q"}},
        stations={"q": {"environment": "e", "service": {"rate": [2.0, 0.6]}}},
    ),
}


@pytest.mark.parametrize("name", STATIONS)
def test_one_station(name):
    result, exact = (
        sq.solve(STATIONS[name], method, percentiles=True)["q"].metrics
        for method in ("galerkin", "matrix-geometric")
    )
    assert [result[key] for key in TIMES] == pytest.approx([exact[key] for key in TIMES], rel=0.005)


def test_a_tandem_of_m_m_1_queues_has_an_erlang_response():
    stations = {"a": {"service": {"rate": 2}, "to": "b"}, "b": {"service": {"rate": 2}}}
    model = sq.Network(sources={"jobs": {"rate": 1, "to": "a"}}, stations=stations)
    result = sq.solve(model, "galerkin")
    assert result["system"].response_p95 == pytest.approx(gamma(2).ppf(0.95), 1e-5)
    assert sq.response_along(result, ["a", "b"]).cdf(3) == pytest.approx(gamma(2).cdf(3), 1e-5)


def test_the_network_mean_is_over_the_jobs_that_are_served():
    """Neither station has a queue, so a served job takes one service at each."""
    room = {"servers": 1, "capacity": 1}
    stations = {
        "a": room | {"service": {"rate": 2}, "to": "b"},
        "b": room | {"service": {"rate": 1}},
    }
    sources = {"jobs": {"rate": 1, "to": "a"}, "kills": {"rate": 3, "kills": "head", "to": "b"}}
    result = sq.solve(sq.Network(sources=sources, stations=stations), "galerkin")
    assert result["system"].mean_response == pytest.approx(1 / 2 + 1 / (1 + 3), 1e-6)


def test_the_probability_of_waiting_is_erlangs_c():
    assert sq.solve(queue(1.0, 1.0, servers=2), "galerkin")["q"].p_wait == pytest.approx(1 / 3)
