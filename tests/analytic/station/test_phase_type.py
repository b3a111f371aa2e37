"""`spectral` and `matrix-geometric` with phase-type times, Markovian arrivals and impatience."""

import math

import numpy as np
import pytest
from scipy import stats
from scipy.optimize import brentq

import spectraq as sq
from tests.helpers.support import EXACT, assert_covers, queue, simulate, values
from tests.helpers.times import disguised, erlang, hyper, time

BURSTY = {"d0": [[-2.2, 0.2], [0.1, -0.4]], "d1": [[1.9, 0.1], [0, 0.3]]}
FAILING = {"failure_rate": 0.3, "repair_rate": 1}
HALTS = {"coverage": 0.6, "reconfiguration_rate": 5, "reboot_rate": 2}
WEATHER = {"e": {"generator": [[0, 0.2], [0.5, 0]]}}


@pytest.mark.parametrize("method", EXACT)
def test_correlated_arrivals_at_two_erlang_servers(method):
    result = sq.solve(sq.load("map-arrivals"), method)
    assert result["pool"].mean_jobs == pytest.approx(3.390787393724, rel=1e-11)


@pytest.mark.parametrize("method", ["auto", *EXACT])
def test_patience_at_the_service_rate_makes_the_queue_poisson(method):
    result = sq.solve(sq.load("impatient"), method)
    desk = result["desk"]
    assert result.kind == "exact"
    assert desk.mean_jobs == pytest.approx(1.0, rel=1e-12)
    assert desk.p_empty == pytest.approx(math.exp(-1), rel=1e-12)
    assert desk.abandon_probability == pytest.approx(math.exp(-1), rel=1e-12)
    assert result.run["evidence"]["mass_at_cut"] < 1e-16


@pytest.mark.parametrize(("rate", "servers", "patience"), [(110, 100, 0.5), (3, 2, 0.002)])
def test_erlang_a_against_its_birth_and_death_chain(rate, servers, patience):
    jobs = np.arange(3000)
    waiting = np.maximum(jobs - servers, 0)
    leaving = np.minimum(jobs, servers) + waiting * patience
    logs = np.append(0, np.log(rate / leaving[1:]).cumsum())
    chances = np.exp(logs - logs.max()) / np.exp(logs - logs.max()).sum()
    # A job that is k-th in line moves up, or gives up, at the rate servers + k × patience.
    served = servers / (servers + np.maximum(jobs + 1 - servers, 0) * patience)
    stages = np.where(jobs >= servers, 1 / (servers + (waiting + 1) * patience), 0).cumsum()
    wait = chances @ (served * stages) / (chances @ served)

    model = queue(rate, 1, servers=servers, patience_rate=patience)
    station = sq.solve(model, "matrix-geometric", percentiles=False)["q"]
    assert station.mean_jobs == pytest.approx(chances @ jobs, rel=1e-10)
    assert station.mean_wait == pytest.approx(wait, rel=1e-9)
    assert station.mean_response == pytest.approx(wait + 1, rel=1e-9)


@pytest.mark.parametrize("method", EXACT)
def test_erlang_arrivals_leave_an_exponential_response(method):
    root = brentq(lambda z: (3 / (3 + 1.25 * (1 - z))) ** 3 - z, 0, 0.99, xtol=1e-15)
    station = sq.solve(queue(None, 1.25, {"a": {"interarrival": erlang(1, 3)}}), method)["q"]
    decay = 1.25 * (1 - root)
    assert station.mean_response == pytest.approx(1 / decay, rel=1e-10)
    assert station.response_p99 == pytest.approx(math.log(100) / decay, rel=1e-8)
    assert station.response.sf([0, 2]) == pytest.approx([1, math.exp(-2 * decay)], rel=1e-9)


@pytest.mark.parametrize("rate", [0.3, 0.9999])
def test_erlang_service_has_the_response_of_pollaczek_and_khinchine(rate):
    """Its transform is 4 (1 - λ) / (s² + (4 - λ) s + 4 (1 - λ)): two exponentials in series."""
    slow, fast = sorted(-np.roots([1, 4 - rate, 4 * (1 - rate)]))
    station = sq.solve(queue(rate, {"time": erlang(1)}), "matrix-geometric")["q"]
    response, times = station.response, np.array([0.2, 3, 9 / slow])
    assert type(response) is type(sq.solve(queue(), "matrix-geometric")["q"].response)
    density = slow * fast / (fast - slow) * (np.exp(-slow * times) - np.exp(-fast * times))
    assert response.pdf(times) == pytest.approx(density, rel=1e-9)
    assert response.variance() == pytest.approx(slow**-2 + fast**-2, rel=1e-9)
    assert [term.rate for term in response.terms] == pytest.approx([0, slow, fast], rel=1e-9)
    for beyond, found in (0.01, station.response_p99), (2**-40, response.quantile(1 - 2**-40)):
        tail = fast * np.exp(-slow * found) - slow * np.exp(-fast * found)
        assert tail / (fast - slow) == pytest.approx(beyond, rel=1e-8, abs=0)
    assert response.within(1e9, 0.99) and not response.within(1, 0.99)


@pytest.mark.parametrize("capacity", [None, 6])
@pytest.mark.parametrize("largest_dense", [800, 0])
def test_a_disguise_leaves_the_response_as_it_was(capacity, largest_dense, monkeypatch):
    """Two chains that are built apart; this one is solved dense, and then sparse and cut off."""
    monkeypatch.setattr("analytic.station.phase_type.tagged_job.MAX_DENSE", largest_dense)
    sources = {
        "jobs": {"rate": 1.2, "batch": {"pmf": [0.5, 0, 0.5]}},
        "kills": {"rate": 0.4, "kills": "head", "batch": 2},
    }

    def solved(service):
        service |= {"batch": {"geometric": 0.4}}
        model = queue(None, service, sources, servers=2, capacity=capacity)
        return sq.solve(model, "matrix-geometric")["q"]

    plain, phased = solved({"rate": 1}), solved({"time": disguised(1)})
    found, expected, times = phased.response, plain.response, [0, 0.5, 4, 12]
    assert phased.metrics == pytest.approx(plain.metrics | {"abandon_probability": 0}, rel=1e-9)
    assert found.pdf(times) == pytest.approx(expected.pdf(times), rel=1e-8)
    assert found.moment(3) == pytest.approx(expected.moment(3), rel=1e-8)
    assert found.kill_probability == pytest.approx(expected.kill_probability)
    if largest_dense or capacity:
        assert found.terms(times) == pytest.approx(expected.cdf(times), abs=1e-8)
    else:
        with pytest.raises(sq.NotApplicableError, match="too many terms"):
            _ = found.terms


@pytest.mark.parametrize("stages", [2, 30])
def test_every_job_of_a_rare_batch_counts(stages):
    model = queue(None, {"time": erlang(1, stages)}, {"a": {"rate": 1e-14, "batch": 10}})
    late = sq.solve(model, "matrix-geometric")["q"].response_p95
    shares = stats.gamma.cdf(late, stages * np.arange(1, 11), scale=1 / stages)
    assert shares.mean() == pytest.approx(0.95, rel=1e-9)


def test_erlangs_loss_formula_holds_for_any_service_time():
    terms = [2.0**k / math.factorial(k) for k in range(5)]
    station = sq.solve(queue(1, {"time": hyper(2, 9)}, servers=4, capacity=4), "spectral")["q"]
    assert station.loss_probability == pytest.approx(terms[-1] / sum(terms), rel=1e-12)


@pytest.mark.parametrize(
    "rules",
    [
        {"crews": 1, "global_failure_rate": 0.05, "global_repair_rate": 0.2},
        {"only_when_busy": True, "interrupted": "resample"},
        HALTS,
    ],
)
@pytest.mark.parametrize("hidden", [["service", "repair"], ["failure"], ["service", "failure"]])
def test_exponentials_in_disguise_change_nothing(rules, hidden):
    def model(service, breakdowns):
        sources = {
            "jobs": {"rate": [0.3, 1], "environment": "e", "batch": {"geometric": [0, 0.3]}},
            "kills": {"rate": 0.2, "kills": "head"},
        }
        return queue(None, service, sources, WEATHER, servers=2, capacity=9, breakdowns=breakdowns)

    plain = FAILING | rules
    phased = dict(plain)
    for delay in {"failure", "repair"}.intersection(hidden):
        phased[f"{delay}_time"] = disguised(1 / phased.pop(f"{delay}_rate"))
    service = {"time": disguised(1.0)} if "service" in hidden else 1.0
    expected = values(sq.solve(model(1.0, plain), "matrix-geometric", percentiles=False))
    found = values(sq.solve(model(service, phased), "matrix-geometric", percentiles=False))
    counts = [key for key in expected if "response" not in key and "wait" not in key]
    assert [found[key] for key in counts] == pytest.approx([expected[key] for key in counts], 1e-10)


MIXTURES = {
    "resume": queue(1, {"time": hyper(1.2)}, servers=3, breakdowns=FAILING | {"crews": 1}),
    "halts": queue(
        0.5, {"time": hyper(1)}, servers=2, breakdowns=FAILING | HALTS | {"interrupted": "resample"}
    ),
    "lost together": queue(
        1,
        {"time": hyper(1.5)},
        servers=3,
        breakdowns=FAILING | {"interrupted": "lost", "global_failure_rate": 0.2},
    ),
    "ageing": queue(
        0.8,
        1,
        servers=2,
        breakdowns={"failure_time": hyper(1), "repair_time": erlang(0.7), "interrupted": "lost"},
    ),
    "ageing at work": queue(
        1,
        1,
        servers=2,
        capacity=6,
        breakdowns={"failure_time": hyper(2), "repair_rate": 1, "crews": 1, "only_when_busy": True},
    ),
    "impatient": queue(
        None, {"time": hyper(0.4)}, {"a": BURSTY}, patience_rate=0.2, breakdowns=FAILING
    ),
    "modulated patience": queue(
        None,
        {"rate": [1, 0.4]},
        {"a": {"rate": [1, 4], "environment": "e"}},
        WEATHER,
        environment="e",
        servers=3,
        patience=time("exponential", 2),
        breakdowns=FAILING | HALTS,
    ),
    "batches": queue(
        None,
        {"time": erlang(1), "batch": {"geometric": 0.4}},
        {"a": BURSTY | {"batch": {"pmf": [0.5, 0.2, 0.3]}}, "k": {"rate": 0.4, "kills": "head"}},
        servers=2,
        capacity=12,
    ),
    "tail kills": queue(
        1.5,
        {"time": hyper(1.5)},
        {
            "k": {"rate": 0.4, "kills": "tail", "batch": 2},
            "s": {"interarrival": erlang(3), "kills": "tail-safe"},
        },
        servers=2,
        breakdowns=FAILING,
    ),
    "feedback": queue(0.5, {"time": hyper(1)}, servers=2, to={"q": 0.4}, capacity=5),
}


@pytest.mark.parametrize("name", MIXTURES)
@pytest.mark.study
def test_the_two_methods_and_a_simulation_agree(name):
    """Some 200 values at FALSE_ALARM each: 0.2% in all for a new seed."""
    model = MIXTURES[name]
    first, second = (values(sq.solve(model, method)) for method in EXACT)
    assert first == pytest.approx(second, rel=1e-9)
    del first["q.jobs_p95"]
    assert_covers(simulate(model), first)


def test_what_later_arrivals_affect_is_left_out_with_a_note():
    result = sq.solve(MIXTURES["lost together"], "spectral")
    assert "q.mean_response" not in values(result)
    assert "later arrivals" in result.notes[0]


def test_jobs_can_be_conditioned_on_the_operative_servers():
    jobs = sq.solve(queue(0.5, {"time": erlang(1)}, servers=2, breakdowns=FAILING), "spectral")[
        "q"
    ].jobs
    assert jobs.given(operative=0).probability == pytest.approx((0.3 / 1.3) ** 2)


def test_a_station_without_arrivals_is_empty():
    station = sq.solve(queue(0, {"time": hyper(1)}, patience_rate=1, breakdowns=FAILING))["q"]
    assert (station.mean_jobs, station.mean_response) == (0, None)
    assert station.availability == pytest.approx(1 / 1.3)


@pytest.mark.parametrize("service", [1, {"time": erlang(1)}])
def test_an_overload_that_the_means_hide_is_found(service):
    rules = {"failure_rate": 1, "repair_time": hyper(1), "crews": 1}
    with pytest.raises(sq.UnstableError, match="q is overloaded: jobs arrive at 0.95"):
        sq.solve(queue(0.95, service, servers=2, breakdowns=rules), "spectral")


@pytest.mark.parametrize(
    ("station", "reason"),
    [
        ({"service": {"time": time("gamma", 0.5, scv=0.3)}}, "gamma is not phase-type"),
        ({"patience": erlang(1)}, "patience is not exponential"),
        ({"breakdowns": FAILING | {"interrupted": "restart"}}, "restarting"),
    ],
)
def test_what_has_no_phases_is_refused(station, reason):
    with pytest.raises(sq.NotApplicableError, match=reason):
        sq.solve(queue(**station), "spectral")


def test_too_many_phases_are_refused():
    with pytest.raises(sq.LimitError, match="past the limit"):
        sq.solve(queue(1, {"time": erlang(1, 100_000)}, servers=2), "spectral")
