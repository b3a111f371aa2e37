"""Response times along paths and through whole networks, against closed forms."""

import numpy as np
import pytest
from scipy import stats

import spectraq as sq
from benchmarks.decomposition import random_network

TIMES = np.array([1e-3, 0.3, 1.0, 2.0, 7.7, 30.0, 100.0])


def tandem(rate, services, back=0.0):
    names = [f"s{i}" for i in range(len(services))]
    routes = [*names[1:], {"s0": back}]
    stations = {
        name: {"service": {"rate": service}, "to": to}
        for name, service, to in zip(names, services, routes, strict=True)
    }
    return sq.Network(sources={"jobs": {"rate": rate, "to": "s0"}}, stations=stations)


@pytest.mark.parametrize("fast", [1.2, 1e6])
def test_a_tandem_of_mm1_queues_is_exact(fast):
    """Zatschler's section 5.11.1, and the same with time scales far apart."""
    system = sq.solve(tandem(0.8, [1.0, 0.8 + fast]), "poisson")["system"]

    def survival(t):
        return (fast * np.exp(-0.2 * t) - 0.2 * np.exp(-fast * t)) / (fast - 0.2)

    density = 0.2 * fast * (np.exp(-0.2 * TIMES) - np.exp(-fast * TIMES)) / (fast - 0.2)
    for journey in system.response, system.along(["s0", "s1"]):
        assert journey.sf(TIMES) == pytest.approx(survival(TIMES), abs=1e-8)
        assert journey.pdf(TIMES) == pytest.approx(density, abs=1e-6)
        assert journey.variance() == pytest.approx(25 + fast**-2)
    found = survival(np.array([system.response_p50, system.response_p95, system.response_p99]))
    assert found == pytest.approx([0.5, 0.05, 0.01], abs=1e-8)
    assert list(system.response.cdf([-1, 0, np.inf])) == [0, 0, 1]


def test_a_long_path_is_erlang():
    result = sq.solve(tandem(0.25, [1.5, 1.5], back=0.5), "product-form")
    journey, exact = sq.response_along(result, ["s0", "s1"] * 40), stats.gamma(80)
    for probability in 0.001, 0.5, 0.999:
        assert journey.quantile(probability) == pytest.approx(exact.ppf(probability))


def test_a_loop_sums_over_every_number_of_rounds():
    """With L = 1 / (1 + s) at each station, (1 - p) L² / (1 - p L²) has poles at -1 ± √p."""
    response = sq.solve(tandem(0.19, [2.0, 2.0], back=0.81), "weighted")["system"].response
    exact = (1.9 * np.exp(-0.1 * TIMES) - 0.1 * np.exp(-1.9 * TIMES)) / 1.8
    assert response.sf(TIMES) == pytest.approx(exact, abs=1e-8)
    assert response.moment(3) == pytest.approx(6 * (1.9 / 0.1**3 - 0.1 / 1.9**3) / 1.8)


def test_killed_jobs_are_left_out_of_the_journey():
    """Head kills at rate 1 make a served job's stay exponential at rate 2 + 1 - arrivals."""
    model = tandem(1.0, [2.0], back=0.5)
    model = model.replace(
        sources={**model.sources, "kills": {"rate": 1.0, "to": "s0", "kills": "head"}},
        stations={**model.stations, "idle": {"service": {"rate": 1.0}}},
    )
    system = sq.solve(model, "poisson")["system"]
    again = 0.5 * 2 / 3
    rate = (3 - 1 / (1 - again)) * (1 - again)
    assert system.mean_response == pytest.approx(1 / rate)
    assert system.response.sf(TIMES) == pytest.approx(np.exp(-rate * TIMES), abs=1e-8)


@pytest.mark.parametrize(
    ("case", "method"), [("unreliable-feedback", "joint-state"), ("batch-loop", "weighted")]
)
def test_the_distribution_has_the_mean_of_littles_law(case, method):
    system = sq.solve(sq.load(case), method)["system"]
    mean = system.mean_jobs / system.throughput
    logs = np.linspace(-20, 5, 400)
    times = mean * np.exp(logs)
    assert system.response.sf(times) @ times * (logs[1] - logs[0]) == pytest.approx(mean, rel=1e-5)
    assert (system.response.mean(), system.mean_response) == pytest.approx((mean, mean))


def test_a_large_network_gives_percentiles_only_on_request():
    result = sq.solve(random_network(30), "poisson")
    assert "response_p95" not in result["system"].metrics
    assert any("--percentiles" in note for note in result.notes)


@pytest.mark.parametrize(
    ("path", "message"),
    [([], "empty"), (["s0", "s11"], "Did you mean s1"), (["s1", "s0"], "They all leave")],
)
def test_a_path_that_no_job_takes_is_refused(path, message):
    with pytest.raises(sq.UsageError, match=message):
        sq.solve(tandem(0.5, [1.0, 2.0]), "poisson", percentiles=False)["system"].along(path)


def test_a_result_without_distributions_has_no_paths():
    with pytest.raises(sq.UsageError, match="no response-time distributions"):
        sq.response_along(sq.solve(tandem(0.5, [1.0, 2.0]), "qna"), ["s0"])
