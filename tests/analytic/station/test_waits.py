"""The probability of waiting and the distribution of the wait, against theory and simulation."""

import math

import numpy as np
import pytest
from scipy import integrate, special

import spectraq as sq
from analytic.auto.choose import why_skip
from analytic.registry import METHODS
from analytic.station.call_centre import methods as call_centre
from analytic.station.exponential import response as exponential_response
from analytic.station.phase_type import tagged_job as phase_type_job
from tests.helpers.support import EXACT, assert_covers, queue, simulate, values

TIMES = np.array([0.0, 0.01, 0.3, 1.0, 4.0, 15.0])
FAILING = {"failure_rate": 0.2, "repair_rate": 1.0}
ERLANG = {"time": {"distribution": "erlang", "mean": 0.5, "stages": 3}}


def killers(rule, **more):
    return {"sources": {"kills": {"rate": 0.3, "kills": rule, **more}}}


MODELS = {
    "breakdowns": queue(2.0, 1.0, servers=3, breakdowns=FAILING),
    "batches": queue(
        None,
        {"rate": 1.0, "batch": {"geometric": 0.3}},
        {"jobs": {"rate": 0.6, "batch": {"size": 2}}},
        servers=3,
        to={"q": 0.3},
    ),
    "head kills": queue(1.5, 1.0, servers=2, **killers("head", batch={"size": 2})),
    "tail kills": queue(1.5, 1.0, servers=2, capacity=9, breakdowns=FAILING, **killers("tail")),
    "impatience": queue(2.0, 1.0, servers=2, patience_rate=0.5, breakdowns=FAILING),
    "phases": queue(
        None, ERLANG, {"jobs": {"rate": 0.5, "batch": {"size": 2}}}, breakdowns=FAILING
    ),
}


def erlang_c(offered, servers):
    blocking = 1.0
    for n in range(1, servers + 1):
        blocking = offered * blocking / (n + offered * blocking)
    return blocking / (1 - offered / servers * (1 - blocking))


@pytest.mark.parametrize("method", [*EXACT, "product-form", "takacs"])
@pytest.mark.parametrize(("rate", "servers"), [(0.7, 1), (8.0, 10), (2.0, 9), (190.0, 200)])
def test_erlang_c(method, rate, servers):
    gaps = {"interarrival": {"distribution": "exponential", "mean": 1 / rate}}
    source = gaps if method == "takacs" else {"rate": rate}
    station = sq.solve(queue(None, 1.0, {"jobs": source}, servers=servers), method)["q"]
    delayed, decay = erlang_c(rate, servers), servers - rate
    assert station.p_wait == pytest.approx(delayed, rel=1e-8)
    assert station.mean_waiting == pytest.approx(rate * delayed / decay, rel=1e-8)
    assert station.wait_p95 == pytest.approx(max(math.log(20 * delayed) / decay, 0), rel=1e-8)
    tail = delayed * np.exp(-decay * TIMES)
    assert station.wait.sf(TIMES) == pytest.approx(tail, abs=1e-10)
    assert station.wait.pdf(TIMES) == pytest.approx(decay * tail, abs=1e-9)
    assert station.wait.moment(2) == pytest.approx(2 * delayed / decay**2, rel=1e-8)
    assert station.wait.sf(-1) == station.wait.moment(0) == 1


@pytest.mark.parametrize(
    ("rate", "servers", "patience"),
    [
        (5.0, 4, 0.5),
        (2500.0, 2500, 0.25),
        (4900.0, 5000, 2.0),
        (5000.0, 2000, 0.1),
        (300.0, 1, 1.0),
    ],
)
def test_erlang_a_against_the_incomplete_gamma_function(rate, servers, patience):
    """The formulas are those of Mandelbaum and Zeltyn (2007), with a mean service of 1."""
    station = sq.solve(queue(rate, 1.0, servers=servers, patience_rate=patience))["q"]
    x, y = servers / patience, rate / patience
    log_a = math.log(special.gammainc(x, y)) + y - x * math.log(y) + math.lgamma(x + 1)
    levels = np.arange(servers + 1)
    logs = levels * math.log(rate) - special.gammaln(levels + 1)
    delayed = special.expit(logs[-1] + log_a - special.logsumexp(logs[:-1]))
    abandoned = delayed * (math.exp(-log_a) * servers / rate + 1 - servers / rate)
    assert station.p_wait == pytest.approx(delayed, rel=1e-8)
    assert station.abandon_probability == pytest.approx(abandoned, rel=1e-8)
    for probability in 0.9, 0.999:
        left = y * math.exp(-patience * station.wait.quantile(probability))
        share = special.gammainc(x + 1, left) / special.gammainc(x + 1, y)
        beyond = share * (delayed - abandoned) / (1 - abandoned)
        assert beyond == pytest.approx(1 - probability, rel=1e-7) or left == y


@pytest.mark.parametrize(
    "keys",
    [
        {"rate": 3.0, "servers": 4, "patience_rate": 0.3},
        {"rate": 9.0, "servers": 1, "patience_rate": 0.2, "capacity": 30},
        {"rate": 2.0, "servers": 2, "capacity": 150},
        {"rate": 12.0, "servers": 2, "capacity": 400},
        {"rate": 5.0, "servers": 6, "capacity": 6},
    ],
)
def test_the_closed_form_for_call_centres_agrees_with_the_tagged_job(keys, monkeypatch):
    model = queue(service=1.0, **keys)
    tagged = sq.solve(model, "matrix-geometric", percentiles=True)
    monkeypatch.setattr(call_centre, "MAX_SMALL", 0)
    closed = sq.solve(model, "matrix-geometric")
    assert isinstance(closed.details["q"], call_centre.CallCentreSolution)
    assert values(closed) == pytest.approx(values(tagged), rel=1e-8, abs=1e-14)
    for name in "wait", "response":
        found, expected = getattr(closed["q"], name), getattr(tagged["q"], name)
        times = expected.mean() * np.array([0, 0.5, 1, 1.1, 3])
        assert found.pdf(times) == pytest.approx(expected.pdf(times), abs=1e-9)
        assert found.moment(3) == pytest.approx(expected.moment(3), rel=1e-8)


def test_interruptions_count_as_waiting():
    """A lone job's wait is the repairs, at rate 1, of the failures, at rate 0.2, that hit it."""
    model = queue(1.0, 2.0, capacity=1, breakdowns=FAILING | {"only_when_busy": True})
    station = sq.solve(model)["q"]
    hit = 0.2 / 2.2
    assert station.p_wait == 0
    assert station.wait.sf(TIMES) == pytest.approx(hit * np.exp(-(1 - hit) * TIMES))
    assert station.wait.terms(TIMES) == pytest.approx(station.wait.cdf(TIMES))


@pytest.mark.parametrize("name", MODELS)
def test_the_area_under_the_tail_is_the_mean_wait(name):
    station = sq.solve(MODELS[name], "matrix-geometric")["q"]
    area = integrate.quad(station.wait.sf, 0, station.wait.quantile(1 - 1e-7))[0]
    assert area == pytest.approx(station.mean_wait, rel=1e-5)
    assert station.wait.cdf(station.wait_p95) == pytest.approx(0.95)


def test_a_long_buffer_gives_the_same_wait_by_its_transform(monkeypatch):
    model = queue(1.6, 1.0, servers=2, capacity=60, breakdowns=FAILING, **killers("head"))
    chain = sq.solve(model, "matrix-geometric")["q"].wait
    monkeypatch.setattr(exponential_response.ExponentialTimes, "_is_long", True)
    transform = sq.solve(model, "matrix-geometric")["q"].wait
    assert "states" not in transform.evidence
    assert transform.sf(TIMES) == pytest.approx(chain.sf(TIMES), abs=1e-8)
    assert transform.pdf(TIMES) == pytest.approx(chain.pdf(TIMES), abs=1e-4)
    assert transform.moment(2) == pytest.approx(chain.moment(2))


@pytest.mark.parametrize("name", ["breakdowns", "impatience", "phases"])
def test_sparse_chains_give_the_same_wait(name, monkeypatch):
    dense = sq.solve(MODELS[name], "matrix-geometric")["q"].wait.sf(TIMES)
    monkeypatch.setattr(exponential_response, "MAX_DENSE", 0)
    monkeypatch.setattr(phase_type_job, "MAX_DENSE", 0)
    assert sq.solve(MODELS[name], "matrix-geometric")["q"].wait.sf(TIMES) == pytest.approx(dense)


def test_m_d_1_against_erlangs_waiting_time():
    def waits_under(t, rate=0.7):
        lags = [rate * (k - t) for k in range(int(t) + 1)]
        return (1 - rate) * sum(x**k / math.factorial(k) / math.exp(x) for k, x in enumerate(lags))

    station = sq.solve(queue(0.7, {"time": {"distribution": "deterministic", "mean": 1}}))["q"]
    times = [0, 0.3, 1.5, 4.2]
    assert station.wait.cdf(times) == pytest.approx([*map(waits_under, times)], abs=1e-6)
    assert waits_under(station.wait_p95) == pytest.approx(0.95, abs=1e-7)
    assert (station.p_wait, station.wait_p25) == (pytest.approx(0.7), 0)


@pytest.mark.parametrize("name", MODELS)
def test_the_waits_agree_with_a_simulation(name):
    """18 values at FALSE_ALARM each."""
    exact = values(sq.solve(MODELS[name], "matrix-geometric"))
    metrics = "q.p_wait", "q.mean_waiting", "q.wait_p95"
    assert_covers(simulate(MODELS[name]), {key: exact[key] for key in metrics})


@pytest.mark.parametrize("discipline", ["fcfs", "lcfs"])
def test_one_closed_form_is_not_passed_off_as_two_methods(discipline):
    def reason(servers):
        model = queue(servers - 5, 1, servers=servers, patience_rate=1, discipline=discipline)
        return why_skip(METHODS["spectral"], model)

    assert (reason(50), reason(51)) == (None, "it is the same as matrix-geometric here")
