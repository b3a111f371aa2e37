"""M/G/1 with any distribution."""

import math

import pytest
from scipy import stats

import spectraq as sq
from tests.helpers.support import assert_covers, queue, simulate, values
from tests.helpers.times import erlang, hyper, time

NAME = "pollaczek-khinchine"


def test_auto_is_exact_for_gamma_service():
    result = sq.solve(sq.load("gamma-service"))
    assert result.kind == "exact"
    assert result["server"].mean_jobs == pytest.approx(6.975, rel=1e-12)
    assert result["server"].mean_response == pytest.approx(6.975, rel=1e-12)


@pytest.mark.parametrize("only_when_busy", [False, True])
@pytest.mark.parametrize("feedback", [0, 0.2])
def test_the_formula_agrees_with_the_qbd(only_when_busy, feedback):
    rules = {"failure_rate": 0.2, "repair_time": hyper(0.7), "only_when_busy": only_when_busy}
    sources = {
        "a": {"rate": 0.1, "batch": {"geometric": 0.4}},
        "b": {"rate": 0.1, "batch": {"pmf": [0.5, 0, 0.5]}},
    }
    model = queue(0.2, {"time": erlang(0.8, 3)}, sources, breakdowns=rules, to={"q": feedback})
    assert values(sq.solve(model, NAME)) == pytest.approx(
        values(sq.solve(model, "spectral")), 1e-10
    )


def test_the_grids_agree_with_the_phases_of_a_nearly_whole_shape():
    near = sq.solve(queue(1, {"time": time("gamma", 0.9, scv=0.5 + 1e-10)}), NAME)
    whole = sq.solve(queue(1, {"time": erlang(0.9)}), "matrix-geometric")
    assert near.run["accuracy"] < 1e-4
    assert values(near) == pytest.approx(values(whole), rel=near.run["accuracy"])
    assert near["q"].jobs.pmf(range(40)) == pytest.approx(whole["q"].jobs.pmf(range(40)), 1e-5)


def test_a_queue_longer_than_the_table_keeps_its_tail():
    """By 100,000 jobs, a cell of the grid is 16 services wide, which costs about 1%."""
    near = sq.solve(queue(0.9999, {"time": time("gamma", 1, scv=0.5 + 1e-10)}), NAME)["q"]
    whole = sq.solve(queue(0.9999, {"time": erlang(1)}), "matrix-geometric")["q"]
    jobs = [-1, 10_000, 16_383, 16_384, 30_000, 100_000]
    assert near.jobs.sf(jobs) == pytest.approx(whole.jobs.sf(jobs), rel=0.02)
    assert near.jobs.pmf(16_384) == pytest.approx(whole.jobs.pmf(16_384), rel=0.01)
    assert near.jobs.cdf(math.inf) == pytest.approx(1)
    assert near.response.moment(3) == pytest.approx(whole.response.moment(3), rel=1e-8)


def test_a_quantile_past_the_grid_is_refused():
    response = sq.solve(queue(0.3, {"time": time("deterministic", 1)}))["q"].response
    assert math.isnan(response.sf(math.nan))
    with pytest.raises(sq.ConvergenceError, match="too coarse"):
        response.quantile(1 - 1e-15)


def test_phases_whose_rates_are_far_apart_set_the_right_capacity():
    """Half of the attempts take no time, and the rest end at the rate 1e-8 or fail at 1e-9."""
    service = {"distribution": "phase-type", "initial": [0.5, 0.5]}
    service["generator"] = [[-1e9, 0], [0, -1e-8]]
    rules = {"failure_rate": 1e-9, "repair_rate": 1, "interrupted": "resample"}
    station = sq.check(queue(1e-9, {"time": service}, breakdowns=rules))["q"]
    assert station.service_capacity == pytest.approx(2.1e-8, rel=1e-6, abs=0)


def test_md1_against_erlangs_waiting_time():
    def waits_under(t, rate=0.7):
        lags = [rate * (k - t) for k in range(int(t) + 1)]
        return (1 - rate) * sum(x**k / math.factorial(k) / math.exp(x) for k, x in enumerate(lags))

    station = sq.solve(queue(0.7, {"time": time("deterministic", 1)}))["q"]
    assert waits_under(station.response_p95 - 1) == pytest.approx(0.95, abs=1e-7)
    assert station.jobs.pmf(1) == pytest.approx(0.3 * (math.exp(0.7) - 1), rel=1e-6)
    light = sq.solve(queue(0.3, {"time": time("deterministic", 1)}))["q"]
    assert light.response_p50 == pytest.approx(1, rel=1e-12)


@pytest.mark.parametrize(
    "service",
    [
        time("lognormal", 1, scv=2),
        time("weibull", 1, scv=0.4),
        time("pareto", 1, scv=0.05),
        {"distribution": "uniform", "low": 0.5, "high": 1.5},
        {"distribution": "triangular", "low": 0.2, "mode": 0.5, "high": 2},
        time("normal", 0.8, sd=0.6),
        {"distribution": "empirical", "values": [0, 0.2, 0.2, 1.1, 3.5]},
    ],
    ids=lambda service: service["distribution"],
)
def test_every_family_agrees_with_a_simulation(service):
    """Some 70 values at FALSE_ALARM each."""
    model = queue(0.7, {"time": service})
    result = sq.solve(model)
    assert result.method == NAME
    exact = {key: value for key, value in values(result).items() if key != "q.jobs_p95"}
    assert "q.response_p99" in exact
    assert_covers(simulate(model), exact)


def test_a_frozen_scipy_distribution_gives_its_means():
    result = sq.solve(queue(1, {"time": stats.uniform(0, 1)}))
    assert result["q"].mean_wait == pytest.approx(1 / 3)
    assert "only means" in result.notes[-1]


def test_infinite_variance_has_no_mean_queue():
    with pytest.raises(sq.UnstableError, match="infinite variance"):
        sq.solve(queue(0.1, {"time": time("pareto", 1, shape=1.5)}))
