"""G-networks and closed networks, against the whole chain and against theory."""

import math

import numpy as np
import pytest

import spectraq as sq
from tests.helpers.agreement import assert_agree, exact, network, poisson
from tests.helpers.support import assert_covers, queue, simulate, values


def signal(probability, kills="tail"):
    return {"probability": probability, "kills": kills}


def attacked(kills="tail", servers=1, batch=1, back=0.2):
    return network(
        {"jobs": poisson(1, "a"), "kills": poisson(0.4, "b", kills=kills, batch=batch)},
        a={"service": 2.5, "servers": 2, "to": {"b": 0.5}, "signals": {"b": signal(0.3, kills)}},
        b={"service": 1.2 / servers, "servers": servers, "to": {"a": back}},
    )


def test_g_network_has_its_known_values():
    result = sq.solve(sq.load("g-network"))
    assert result.method == "product-form"
    assert result["a"].throughput == pytest.approx(2.073631991313, rel=1e-10)
    assert result["b"].mean_jobs == pytest.approx(1.208792677468, rel=1e-10)
    assert result["b"].kill_probability == pytest.approx(0.2491258615803, rel=1e-10)
    assert "mean_response" not in result["b"].metrics
    assert any("left out for b, system" in note for note in result.notes)


@pytest.mark.parametrize(
    "model",
    [
        attacked(),
        attacked("head", servers=3),
        attacked("head", batch={"geometric": 0.6}),
        attacked(batch={"pmf": [0.2, 0, 0.8]}, back=0),
        queue(1, 1.2, signals={"q": signal(0.6)}, to={"q": 0.1}),
        network(  # A loop that only signals empty.
            {"jobs": poisson(0.2, "a")},
            a={"service": 1, "to": "b"},
            b={"service": 3, "to": {"a": 0.8}, "signals": {"a": signal(0.2)}},
        ),
    ],
)
def test_g_networks_agree_with_the_chain(model):
    assert_agree(exact(model, "product-form"), exact(model, "ctmc"))


def test_served_jobs_response_is_harrison_and_pitels():
    """With G the transform of the time until a job is killed, it is 1/θ + G'(θ) / (1 - G(θ))."""
    b = exact(attacked(back=0), "product-form")["b"]
    arriving, kills, service = 0.5, 0.7, 1.2
    theta = service * (1 - arriving / (service + kills))
    root = math.sqrt((arriving + kills + theta) ** 2 - 4 * arriving * kills)
    killed = (arriving + kills + theta - root) / (2 * arriving)
    assert b.kill_probability == pytest.approx(killed)
    assert b.mean_response == pytest.approx(1 / theta - killed / root / (1 - killed), rel=1e-7)


def test_head_kills_from_outside_give_response_times_on_a_loop():
    model = network(
        {"jobs": poisson(1, "a"), "kills": poisson(1, "a", kills="head")},
        a={"service": 0.6, "servers": 2, "to": "b"},
        b={"service": 2, "to": {"a": 0.5}},
    )
    found = values(sq.solve(model, "product-form"))
    wanted = ["a.mean_response", "a.mean_wait", "a.response_p95", "b.response_p95"]
    assert_covers(simulate(model), {key: found[key] for key in wanted})


@pytest.mark.parametrize(
    ("model", "reason"),
    [
        (attacked("tail-safe"), "tail-safe kills at b"),
        (attacked(servers=2), "several servers at b"),
        (attacked("head", servers=2, batch=2), "several servers at b"),
        (sq.load("batch-loop"), "batches"),
        (sq.load("closed-ring"), "batches"),
    ],
)
def test_refuses_what_has_no_product_form(model, reason):
    with pytest.raises(sq.NotApplicableError, match=reason):
        sq.solve(model, "product-form")


def test_overload_that_only_the_signals_decide():
    model = network(
        {"jobs": poisson(2, {"a": 0.25, "b": 0.75}), "kills": poisson(3, "a", kills="tail")},
        a={"service": 1, "signals": {"b": signal(1)}},
        b={"service": 1.2},
    )
    for method in "product-form", "ctmc":
        with pytest.raises(sq.UnstableError, match="b is overloaded.*1.5 .* 1.325 "):
            sq.solve(model, method)


@pytest.mark.parametrize("seed", range(5))
def test_traffic_equations_converge_in_large_networks(seed):
    rng, names = np.random.default_rng(seed), [f"s{i}" for i in range(40)]
    stations = {}
    for name in names:
        first, second, victim = rng.choice(names, 3, replace=False).tolist()
        routes = {"to": {first: 0.4, second: 0.3}, "signals": {victim: signal(0.29)}}
        stations[name] = {"service": 20 * 10 ** rng.uniform(0, 2), **routes}
    result = exact(network({"jobs": poisson(4, "s0")}, **stations), "product-form")
    system = result["system"]
    assert system.throughput == pytest.approx(4 * (1 - system.kill_probability), rel=1e-12)


def test_closed_network_agrees_with_the_chain():
    model = network(
        start={"service": 1, "initial_jobs": 2, "to": "cpu"},
        cpu={
            "service": 2,
            "servers": 3,
            "initial_jobs": 7,
            "to": {"disk": 0.6, "cpu": 0.1, "tape": 0.3},
        },
        disk={"servers": [{"service_rate": 1}, {"service_rate": 2.5}], "capacity": 9, "to": "cpu"},
        tape={"service": 1.7, "to": "cpu"},
        unused={"service": 1},
    )
    result = sq.solve(model)
    assert result.method == "product-form"
    assert_agree(result, exact(model, "ctmc"), rel=1e-11)


def test_thousands_of_jobs_in_a_balanced_ring():
    """Every placement is as likely as any other."""
    jobs, ring = 5000, {f"s{i}": {"service": 3, "to": f"s{(i + 1) % 6}"} for i in range(6)}
    ring["s0"]["initial_jobs"] = jobs
    station = sq.solve(network(**ring), "product-form")["s3"]
    assert station.mean_jobs == pytest.approx(jobs / 6, rel=1e-10)
    assert station.throughput == pytest.approx(3 * jobs / (jobs + 5), rel=1e-10)


@pytest.mark.parametrize("service", [1e-3, 3000, 1e6])
def test_thousands_of_thinkers_follow_erlangs_loss_formula(service):
    jobs, idle = 3000, 1.0
    for n in range(1, jobs + 1):
        idle = service * idle / (n + service * idle)
    model = network(
        users={"service": 1, "servers": jobs, "initial_jobs": jobs, "to": "cpu"},
        cpu={"service": service, "to": "users"},
    )
    cpu = sq.solve(model, "product-form")["cpu"]
    assert cpu.p_empty == pytest.approx(idle, rel=1e-9, abs=1e-100)
    assert cpu.throughput == pytest.approx(service * (1 - idle), rel=1e-9)


@pytest.mark.parametrize("kills", [{}, {"k": {"rate": 0.5, "kills": "head"}}])
@pytest.mark.parametrize("to", [{}, {"q": 0.3}])
def test_auto_gives_one_station_all_that_spectral_does(kills, to):
    model = queue(1, 1.5, kills, servers=2, to=to)
    result, spectral = sq.solve(model), sq.solve(model, "spectral")["q"]
    assert result.method == "product-form"
    assert set(dir(spectral)) <= set(dir(result["q"]))
    assert result["q"].spectrum == pytest.approx(spectral.spectrum)
    assert result["q"].departures.moments == pytest.approx(spectral.departures.moments)


def test_departures_are_poisson_off_a_loop_and_refused_on_one():
    model = network(
        {"jobs": poisson(1, "a")},
        a={"service": 4, "to": "b"},
        b={"service": 4, "to": {"a": 0.5, "c": 0.25}},
        c={"service": 1, "servers": 2},
    )
    result = sq.solve(model)
    assert result["c"].departures.moments == pytest.approx((2, 8, 48, 384))
    with pytest.raises(sq.NotApplicableError, match="a is on a loop"):
        result["a"].departures.mean()


def test_jobs_that_rejoin_an_attacked_station_keep_their_response_times():
    model = queue(1, 2.6, {"k": {"rate": 0.5, "kills": "tail"}}, to={"q": 0.5})
    assert_agree(sq.solve(model), sq.solve(model, "spectral"))
    behind = network(
        {"jobs": poisson(1, "a")},
        a={"service": 2, "to": {"b": 0.6}, "signals": {"b": signal(0.3)}},
        b={"service": 1.5, "to": {"b": 0.4}},
    )
    found = values(sq.solve(behind, "product-form"))
    wanted = ["b.mean_response", "b.mean_wait", "b.response_p95"]
    assert_covers(simulate(behind), {key: found[key] for key in wanted})


def test_a_note_says_how_to_get_the_percentiles_of_many_attacked_stations():
    routes = dict.fromkeys("abcd", 0.25)
    sources = {"jobs": poisson(1, routes), "kills": poisson(1, routes, kills="tail")}
    model = network(sources, **{name: {"service": 1} for name in routes})
    assert any("--percentiles" in note for note in sq.solve(model).notes)
    assert sq.solve(model, percentiles=True)["d"].response_p95 > 0


def test_the_closed_form_response_takes_any_time_and_checks_its_order():
    """Here the wait and the service have the same rate."""
    response = sq.solve(queue(1, 1, servers=2), "product-form")["q"].response
    assert list(response.cdf([-np.inf, 0, np.inf])) == [0, 0, 1]
    assert response.pdf(np.inf) == 0
    assert response.moment(2.0) == pytest.approx(2 * (1 + 2 / 3))
    for order in -1, 1.5:
        with pytest.raises(sq.UsageError, match="whole order"):
            response.moment(order)


def test_a_server_that_starts_broken_leaves_a_closed_network_unchanged():
    servers = [{"service_rate": 1}, {"service_rate": 2.5, "repair_rate": 1}]
    model = network(
        a={"service": 2, "initial_jobs": 4, "to": "b"},
        b={"servers": servers, "breakdowns": {"initial_broken": 1}, "to": "a"},
    )
    assert_agree(exact(model, "product-form"), exact(model, "ctmc"))
