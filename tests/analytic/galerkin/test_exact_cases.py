"""Where theory gives the answer: product forms, single stations, and phase-type times."""

import numpy as np
import pytest

import spectraq as sq
from tests.helpers.support import queue

EXACT = ("mean_jobs", "p_empty", "throughput", "utilization", "kill_probability", "jobs_p95")


def erlang(mean, stages):
    return {"distribution": "erlang", "mean": mean, "stages": stages}


def product_form_network(seed, kills):
    """A Jackson network with several servers a station, or a G-network with signals."""
    rng, names = np.random.default_rng(seed), list("abcd")
    routing = rng.dirichlet(np.ones(4), 4) * rng.uniform(0.4, 0.7)
    flows = np.linalg.solve(np.eye(4) - routing.T, np.eye(4)[0])
    sources, stations = {"jobs": {"rate": 1.0, "to": "a"}}, {}
    for i, name in enumerate(names):
        servers = 1 if kills else int(rng.integers(1, 5))
        rate = flows[i] / servers / rng.uniform(0.3, 0.95)
        to = dict(zip(names, routing[i].tolist(), strict=True))
        stations[name] = {"servers": servers, "service": {"rate": rate}, "to": to}
        if kills:
            stations[name]["signals"] = {names[i - 1]: {"probability": 0.2, "kills": "tail"}}
    if kills:
        sources["kills"] = {"rate": 0.1, "to": "a", "kills": "tail", "batch": {"geometric": 0.4}}
    return sq.Network(sources=sources, stations=stations)


@pytest.mark.parametrize("kills", [False, True])
@pytest.mark.parametrize("seed", range(2))
def test_a_product_form_is_exact(seed, kills):
    model = product_form_network(seed, kills)
    result, exact = sq.solve(model, "galerkin"), sq.solve(model, "product-form", percentiles=False)
    for name in model.stations:
        for metric in EXACT:
            assert result[name].metrics[metric] == pytest.approx(exact[name].metrics[metric], 1e-6)
        independent = {other: float(other == name) for other in model.stations}
        assert result[name].correlation == pytest.approx(independent, abs=1e-6)
    assert max(result.run["evidence"]["estimated_error"].values()) < 1e-6


@pytest.mark.parametrize("load", [0.3, 0.95])
def test_pollaczek_khinchine(load):
    result = sq.solve(queue(load, {"time": erlang(1, 5)}), "galerkin")
    assert result["q"].mean_jobs == pytest.approx(load + load**2 * 1.2 / 2 / (1 - load), 1e-6)


@pytest.mark.parametrize(
    "station",
    [
        {"servers": 3, "patience_rate": 0.2},
        {"breakdowns": {"failure_rate": 0.1, "repair_time": erlang(2, 3), "interrupted": "lost"}},
        {"breakdowns": {"failure_time": erlang(9, 2), "repair_rate": 0.5, "only_when_busy": True}},
        pytest.param(
            {"servers": 2, "breakdowns": {"failure_time": erlang(9, 2), "repair_rate": 0.5}},
            marks=pytest.mark.study,
        ),
        {"servers": 2, "capacity": 6, "to": {"q": 0.3}},
    ],
)
def test_phase_type_stations_agree_with_the_matrix_geometric_solution(station):
    sources = {
        "jobs": {"interarrival": erlang(3, 3), "batch": {"pmf": [0.6, 0.4]}},
        "kills": {"rate": 0.05, "kills": "head", "batch": 2},
    }
    model = queue(None, {"time": erlang(1, 2)}, sources, **station)
    result = sq.solve(model, "galerkin", tolerance=1e-3, percentiles=False)["q"].metrics
    exact = sq.solve(model, "matrix-geometric", percentiles=False)["q"].metrics
    for metric, value in exact.items():  # The tagged job is not exact.
        closeness = 0.01 if metric in ("mean_response", "mean_wait") else 1e-3
        assert result[metric] == pytest.approx(value, rel=closeness, abs=1e-5), metric


def test_blocking_pauses_a_phase_type_service():
    """Two stages at a feed b, and each has room for one job. The chain has six states."""
    model = sq.Network(
        sources={"jobs": {"rate": 1.0, "to": "a"}},
        stations={
            "a": {"capacity": 1, "service": {"time": erlang(1, 2)}, "to": "b"},
            "b": {"capacity": 1, "when_full": "block", "service": {"rate": 0.5}},
        },
    )
    # With b empty, a cycles through empty, stage 1 and stage 2. With b full it can only fill.
    rates = np.zeros((5, 5))  # The sixth, stage 2 with b full, is never reached.
    rates[[0, 1, 2, 3, 3, 4], [1, 2, 3, 4, 0, 1]] = 1, 2, 2, 1, 0.5, 0.5
    balance = np.vstack([(rates - np.diag(rates.sum(axis=1))).T, np.ones(5)])
    p = np.linalg.lstsq(balance, np.eye(6)[5])[0]
    a, b = np.array([0, 1, 1, 0, 1]), np.array([0, 0, 0, 1, 1])
    correlation = (p @ (a * b) - (p @ a) * (p @ b)) / np.sqrt(
        (p @ a) * (1 - p @ a) * (p @ b) * (1 - p @ b)
    )
    result = sq.solve(model, "galerkin", tolerance=1e-5)
    assert (result["a"].mean_jobs, result["b"].mean_jobs) == pytest.approx((p @ a, p @ b))
    assert result["a"].utilization == pytest.approx(p[1] + p[2])
    assert result["a"].correlation["b"] == pytest.approx(correlation, abs=1e-6)


def test_a_station_that_no_job_reaches_stays_empty():
    idle = {"service": {"rate": 1}, "to": "q", "initial_jobs": 2}
    model = queue(1.0, 2.0)
    result = sq.solve(model.replace(stations={**model.stations, "idle": idle}), "galerkin")
    assert (result["q"].mean_jobs, result["idle"].mean_jobs) == pytest.approx((1, 0), abs=1e-8)
    assert result["q"].correlation["idle"] is None
    assert result.run["evidence"]["stopped_by"] == "tolerance"
