"""The response-time distribution against theory, the thesis and the simulator."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy import integrate, special, stats

import spectraq as sq
from analytic.qbd.cyclic_reduction import cyclic_reduction
from analytic.qbd.problem import MetricOptions
from analytic.qbd.steady_state import solve_qbd
from analytic.response.distribution import Response
from analytic.station.exponential.methods import pose_queue
from analytic.station.exponential.queue import station_queue
from analytic.station.exponential.response_transform import ResponseTransform
from analytic.station.mmc import ErlangQueue
from tests.helpers.support import EXACT, assert_covers, queue, run, simulate, values

PROBABILITIES = [0.01, 0.5, 0.99, 0.99999]
TIMES = ["mean_response", "mean_wait", "response_p50", "response_p95", "response_p99"]
MODES = {"mode": {"generator": [[-0.5, 0.5], [1, -1]]}}
BREAKDOWNS = {"failure_rate": 0.1, "repair_rate": 0.6}
HALTS = {"coverage": 0.6, "reconfiguration_rate": 3, "reboot_rate": 1}


def response(model, method="matrix-geometric"):
    return sq.solve(model, method)[model.station_names[0]].response


def kills(*rules, rate=0.3):
    return {rule: {"rate": rate, "kills": rule, "batch": {"pmf": [0.5, 0, 0.5]}} for rule in rules}


def busy_station(sources=None, service_batch=None, **station):
    """Three servers, with modulated batches of arrivals and of services."""
    bursts = {"environment": "mode", "rate": [0.4, 1.5], "batch": {"geometric": [0.5, 0.1]}}
    service = {"rate": [1.0, 0.7], "batch": service_batch or {"geometric": 0.3}}
    sources = {"bursts": bursts, "pairs": {"rate": 0.2, "batch": 2}, **(sources or {})}
    return queue(None, service, sources, MODES, servers=3, environment="mode", **station)


COMBINED = {
    "head kills and halts": busy_station(kills("head"), breakdowns=BREAKDOWNS | HALTS),
    "tail kills": busy_station(kills("tail")),
    "tail-safe kills, finite": busy_station(kills("tail-safe"), capacity=7, breakdowns=BREAKDOWNS),
    "every kill and feedback": busy_station(kills("head", "tail", "tail-safe"), to={"q": 0.3}),
    "feedback, finite": busy_station(kills("tail"), to={"q": 0.4}, capacity=6),
    "failing when busy": busy_station(breakdowns=BREAKDOWNS | {"only_when_busy": True}),
}


@pytest.mark.parametrize("method", EXACT)
@pytest.mark.parametrize(("rate", "servers"), [(0.5, 1), (2, 3), (17, 20), (0.9999, 1)])
def test_many_servers_match_erlang(rate, servers, method):
    found = response(queue(rate, 1.0, servers=servers), method)
    expected = ErlangQueue(rate, 1.0, servers).response
    times = np.array([expected.quantile(p) for p in PROBABILITIES])
    assert [found.quantile(p) for p in PROBABILITIES] == pytest.approx(times, rel=1e-8)
    assert found.sf(times) == pytest.approx(expected.sf(times), rel=1e-8)
    assert found.pdf(times) == pytest.approx(expected.pdf(times), rel=1e-8)
    assert found.terms(times) == pytest.approx(expected.cdf(times), abs=1e-9)
    assert found.moment(3) == pytest.approx(expected.moment(3), rel=1e-8)
    assert found.variance() == pytest.approx(expected.variance(), rel=1e-8)


@pytest.mark.parametrize("capacity", [1, 12, 900, 1_000_000])
@pytest.mark.parametrize("load", [0.5, 1.0, 1.2])
def test_a_finite_buffer_gives_a_mixture_of_erlangs(load, capacity):
    places = np.arange(1, capacity + 1)
    weights = special.softmax(places * np.log(load))
    found = response(queue(load, 1.0, capacity=capacity))
    assert found.moment(2) == pytest.approx(weights @ (places * (places + 1.0)), rel=1e-9)
    for probability in PROBABILITIES[1:]:
        beyond = weights @ special.gammaincc(places, found.quantile(probability))
        assert beyond == pytest.approx(1 - probability, rel=1e-6, abs=1e-9)


def test_tail_kills_match_the_busy_period_of_the_jobs_behind():
    """A job is served if the queue behind it, which only kills drain, never falls below empty."""
    arrivals, killing, service = 1.2, 0.7, 1.0
    decay = service * (1 - arrivals / (service + killing))

    def killed_at(t):
        mixed = 2 * t * np.sqrt(arrivals * killing)
        envelope = np.exp(mixed - (arrivals + killing) * t)
        return np.sqrt(killing / arrivals) * special.ive(1, mixed) * envelope / t

    found = response(queue(arrivals, service, {"k": {"rate": killing, "kills": "tail"}}))
    assert found.kill_probability == pytest.approx(killing / (service + killing))
    for t in 0.3, 4.0, found.quantile(0.99999):
        alive = 1 - integrate.quad(killed_at, 0, t, epsabs=1e-13)[0]
        density = decay * np.exp(-decay * t) * alive / (1 - found.kill_probability)
        assert found.pdf(t) == pytest.approx(density, rel=1e-6)


#: Zatschler 2004, sections 4.4 to 4.6: coefficient, rate, power, frequency and sine of F(t).
PRINTED = [
    (
        sq.load("sojourn-batches"),
        ["constant", "exponential", "exponential", "exponential"],
        [(0.843596, 0), (-0.900988, 0.189873), (0.0571398, 7 / 6), (0.000251995, 2.29820)],
    ),
    (
        sq.load("sojourn-cyclic"),
        ["constant", "exponential", "oscillation"],
        [(1, 0), (-0.985204, 0.125166), (-2 * 0.00739775, 2.47918, 0, 0.836319, 2 * 0.00398902)],
    ),
    (
        sq.load("sojourn-batches", f=0.6587182746987),
        ["constant", "exponential", "erlang", "exponential"],
        [(0.850445, 0), (-0.851078, 7 / 6), (-0.420691, 7 / 6, 1), (0.000633749, 2.567019)],
    ),
]


@pytest.mark.parametrize("method", EXACT)
@pytest.mark.parametrize(("model", "kinds", "printed"), PRINTED)
def test_the_closed_forms_of_the_thesis(model, kinds, printed, method):
    found = response(model, method)
    served = 1 - found.kill_probability
    assert [term.kind for term in found.terms] == kinds
    for t, expected in zip(found.terms, printed, strict=True):
        fields = t.coefficient * served, t.rate, t.power, t.frequency, t.sine
        assert fields[: len(expected)] == pytest.approx(expected, rel=5e-6)
    assert str(found.terms).startswith("F(t) = 1\n")


def test_the_closed_form_of_a_finite_buffer_is_erlang():
    terms = response(queue(1.0, 2.0, capacity=6)).terms
    weights = special.softmax(np.arange(6) * np.log(0.5))
    assert [term.power for term in terms[1:]] == list(range(6))
    assert terms(1.7) == pytest.approx(weights @ stats.gamma.cdf(1.7, np.arange(1, 7), scale=0.5))


def test_no_closed_form_is_given_that_cannot_be_trusted():
    with pytest.raises(sq.NotApplicableError, match="jobs behind"):
        _ = response(COMBINED["tail kills"]).terms
    with pytest.raises(sq.ConvergenceError, match="cancel"):
        _ = response(sq.load("multiprocessor", processors=7, arrival_rate=4.2)).terms


@pytest.mark.parametrize("name", COMBINED)
@pytest.mark.study
def test_combined_features_match_the_simulator(name):
    exact = values(sq.solve(COMBINED[name], "spectral", percentiles=True))
    simulation = simulate(COMBINED[name], precision=0.005)
    assert_covers(simulation, {f"q.{metric}": exact[f"q.{metric}"] for metric in TIMES})


def test_heterogeneous_servers_match_the_simulator():
    model = queue(3.5, None, kills("head"), servers=[{"service_rate": r} for r in (0.5, 3.0, 1.0)])
    fastest_first = SimpleNamespace(
        operative=np.array([3]),
        labels={},
        rates=lambda jobs: np.zeros((1, 1)),
        speed=lambda jobs: np.array([sum([3.0, 1.0, 0.5][:jobs])], dtype=float),
    )
    process, read = pose_queue("q", station_queue(model, "q", fastest_first))
    exact = read(solve_qbd(process, cyclic_reduction), MetricOptions()).metrics["q"]
    simulation = simulate(model, precision=0.005)
    assert_covers(simulation, {f"q.{metric}": exact[metric] for metric in TIMES})


@pytest.mark.parametrize(
    "model",
    [
        busy_station(kills("head"), capacity=12, breakdowns=BREAKDOWNS),
        busy_station(kills("head"), service_batch=1, capacity=40, to={"q": 0.5}),
    ],
)
def test_the_transform_agrees_with_the_chain(model):
    station = sq.solve(model, "matrix-geometric")["q"]
    finder, chain = station._detail._times, station.response
    law = ResponseTransform(finder._unrolled, finder._state, finder._totals)
    transform = Response(law, chain.kill_probability)
    times = [0.0, *map(chain.quantile, PROBABILITIES)]
    assert transform.sf(times) == pytest.approx(chain.sf(times), abs=1e-9)
    assert transform.pdf(times) == pytest.approx(chain.pdf(times), abs=1e-8)
    assert transform.moment(3) == pytest.approx(chain.moment(3), rel=1e-11)
    assert law.wait().moment(1) == pytest.approx(station.mean_wait, rel=1e-11)


@pytest.mark.parametrize("method", EXACT)
def test_a_stiff_queue_of_thousands_obeys_littles_law(method):
    server = sq.solve(sq.load("bursty", sigma=13.0), method)["server"]
    found = server.response
    area = integrate.quad(found.sf, 0, 40 * found.mean(), points=[1, 10, 100, 1000], limit=200)[0]
    assert area == pytest.approx(7744.909240811 / server.throughput, rel=1e-8)
    assert found.terms(found.quantile(0.99999)) == pytest.approx(0.99999, abs=1e-11)


def test_the_truncation_is_reported_with_its_error():
    result = sq.solve("g-queue-two-streams")
    evidence = result.run["evidence"]
    assert evidence["response_error"] < 1e-10
    assert any(f"{evidence['response_jobs_behind']} jobs behind" in note for note in result.notes)


def test_slow_percentiles_must_be_asked_for():
    model = sq.load("multiprocessor", processors=50, arrival_rate=30)
    unasked, asked = sq.solve(model), sq.solve(model, percentiles=True)
    assert "response_p95" not in unasked["cpu"].metrics
    assert any("--percentiles" in note for note in unasked.notes)
    assert asked["system"].response_p95 == unasked["cpu"].response.quantile(0.95)
    assert asked["cpu"].response.mean() == pytest.approx(asked["cpu"].mean_response, rel=1e-9)
    assert "response_p95" not in sq.solve("reboot", percentiles=False)["system"].metrics


def test_a_limit_on_the_response_time_spares_the_other_metrics():
    result = sq.solve(queue(3.0, 1.0, kills("tail"), capacity=10**6), percentiles=True)
    assert result["q"].throughput == pytest.approx(1.0)
    assert "mean_response" not in result["q"].metrics
    assert any("past the limit" in note for note in result.notes)
    with pytest.raises(sq.LimitError):
        _ = result["q"].response


def test_feedback_gives_times_per_visit_and_says_what_the_system_lacks():
    result = sq.solve(queue(1.0, 4.0, to={"q": 0.5}), "spectral")
    assert result["q"].response_p50 == pytest.approx(np.log(2) / 2)
    assert "response_p50" not in result["system"].metrics
    assert any("system has no response_p50" in note for note in result.notes)


def test_odd_arguments():
    found = response(queue(1.0, 2.0))
    assert found.sf([[-1, 0], [1e300, np.inf]]).tolist() == [[1, 1], [0, 0]]
    assert found.pdf([-1, 0]) == pytest.approx([0, 1])
    assert np.isnan(found.cdf(np.nan))
    assert found.cdf([]).shape == (0,)
    for bad in lambda: found.quantile(1), lambda: found.moment(1.5):
        with pytest.raises(sq.UsageError):
            bad()
    with pytest.raises(sq.ConvergenceError, match="too coarse"):
        response(COMBINED["tail kills"]).quantile(1 - 1e-15)


def test_a_station_with_no_jobs_has_no_response_time():
    station = sq.solve(queue(0.0), "matrix-geometric")["q"]
    assert station.response_p95 is None
    with pytest.raises(sq.UsageError, match="No job"):
        _ = station.response


def test_ordinary_percentiles_do_not_load_scipy():
    done = run("solve", "multiprocessor", env={"PYTHONPROFILEIMPORTTIME": "1"})
    assert "response_p99" in done.stdout
    assert "numpy" in done.stderr
    assert "scipy" not in done.stderr
