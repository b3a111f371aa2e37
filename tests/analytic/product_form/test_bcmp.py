"""BCMP networks against high precision, closed forms, and networks that must behave alike."""

import mpmath
import pytest
from scipy import stats

import spectraq as sq
from tests.helpers.class_networks import closed_classes, rate


def timed(distribution, mean, **more):
    return {"service": {"time": {"distribution": distribution, "mean": mean}}, **more}


def solved(**model):
    return sq.solve(sq.Network(**model), "product-form")


@pytest.mark.parametrize(
    ("first", "second", "think"),
    [(1000, 0, 1.0), (1000, 0, 15.0), (1000, 0, 400.0), (995, 5, 15.0)],
)
def test_64_servers_and_1000_jobs_against_high_precision(first, second, think):
    """Users think, use one of 64 cores, and then a disk. The second class needs three times the
    core's time and half the thinking."""
    result = solved(
        classes=closed_classes(a=first, b=second),
        stations={
            "users": rate(1 / think, servers="inf", to="cpu", classes={"b": rate(2 / think)}),
            "cpu": rate(1.0, servers=64, discipline="ps", to="disk", classes={"b": rate(1 / 3)}),
            "disk": rate(70.0, to="users"),
        },
    )
    with mpmath.workdps(40):
        z, factorials = mpmath.mpf(think), [mpmath.factorial(n) for n in range(1001)]
        rest, weights = {}, {}
        for i in range(first + 1):
            for j in range(second + 1):
                thinking = z**i * (z / 2) ** j / factorials[i] / factorials[j]
                rest[i, j] = thinking + (rest.get((i - 1, j), 0) + rest.get((i, j - 1), 0)) / 70
        for i, j in rest:
            slowed = factorials[min(i + j, 64)] * mpmath.mpf(64) ** max(i + j - 64, 0)
            own = factorials[i + j] / factorials[i] / factorials[j] * 3**j / slowed
            weights[i, j] = own * rest[first - i, second - j]
        total = mpmath.fsum(weights.values())

        def mean(f):
            return float(mpmath.fsum(w * f(*k) for k, w in weights.items()) / total)

        expected = [
            mean(lambda i, j: i),
            mean(lambda i, j: j),
            mean(lambda i, j: min(i + j, 64) / 64),
            mean(lambda i, j: i and i * min(i + j, 64) / (i + j)),
            mean(lambda i, j: i + j == 64),
        ]
    cpu = result["cpu"]
    found = [cpu["a"].mean_jobs, cpu["b"].mean_jobs, cpu.utilization, cpu["a"].throughput]
    assert [*found, cpu.jobs.pmf(64)] == pytest.approx(expected, rel=1e-10, abs=1e-140)


def test_classes_that_behave_alike_share_the_answer_of_one_class():
    stations = {
        "users": rate(0.05, servers="inf", to="cpu"),
        "cpu": rate(1.0, servers=3, speed=[1, 1, 1, 0.9, 0.8], to={"disk": 0.5, "users": 0.5}),
        "disk": rate(1.5, to="cpu"),
    }
    one = solved(classes=closed_classes(a=24), stations=stations)
    many = solved(classes=closed_classes(a=12, b=6, c=4, d=2, e=0), stations=stations)
    for name in stations:
        assert many[name].metrics == pytest.approx(one[name].metrics, rel=1e-11)
        assert many[name]["c"].mean_jobs == pytest.approx(one[name].mean_jobs / 6, rel=1e-11)
        assert many[name]["c"].p_wait == pytest.approx(one[name].p_wait, rel=1e-11)
    assert many["cpu"]["e"].mean_jobs == many["system"]["e"].throughput == 0
    assert many["system"]["e"].mean_response is None


def test_open_classes_at_a_shared_server_are_geometric_whatever_their_service_times():
    result = solved(
        classes={"a": {}, "b": {}},
        sources={"jobs": {"class": "a", "rate": 1.0, "to": "cpu"}},
        stations={
            "cpu": {
                "discipline": "ps",
                "classes": {
                    "a": timed("deterministic", 0.6, to={"router": {"b": 0.5}}),
                    "b": rate(2.0),
                },
            },
            "router": timed("deterministic", 0, to="delay"),
            "delay": timed("deterministic", 8.0, servers="inf", to="cpu"),
        },
    )
    assert result["cpu"]["b"].jobs.pmf(range(50)) == pytest.approx(
        stats.geom(0.15 / 0.4, loc=-1).pmf(range(50))
    )
    assert result["delay"].jobs.pmf(range(30)) == pytest.approx(stats.poisson(4).pmf(range(30)))
    assert result["delay"].utilization == pytest.approx(4)
    assert (result["router"].mean_jobs, result["router"].throughput) == (0, 0.5)
    assert result["system"]["a"].mean_response == pytest.approx(0.85 / 0.15 + 4)


@pytest.mark.parametrize("load", [0.5, 0.999999])
def test_an_open_class_slows_a_single_server_for_the_closed_ones(load):
    def stations(speed):
        cpu = {"discipline": "ps", "classes": {"a": rate(speed, to="users"), "web": rate(1.0)}}
        return {"users": rate(1e-3, servers="inf", to="cpu"), "cpu": cpu}

    classes, web = closed_classes(a=30) | {"web": {}}, {"class": "web", "to": "cpu"}
    mixed = solved(classes=classes, sources={"web": web | {"rate": load}}, stations=stations(5e4))
    alone = solved(
        classes=classes, sources={"web": web | {"rate": 0}}, stations=stations(5e4 * (1 - load))
    )
    jobs = alone["cpu"].mean_jobs
    assert mixed["cpu"]["a"].mean_jobs == pytest.approx(jobs, rel=1e-8)
    assert mixed["cpu"]["web"].mean_jobs == pytest.approx(load / (1 - load) * (1 + jobs), rel=1e-8)


def test_open_classes_in_order_of_arrival_wait_as_erlang_says():
    sources = {name: {"class": name, "rate": x, "to": "q"} for name, x in [("a", 1), ("b", 0.5)]}
    result = solved(classes={"a": {}, "b": {}}, sources=sources, stations={"q": rate(1, servers=2)})
    b = result["q"]["b"]
    assert (b.p_wait, b.mean_wait, b.mean_waiting) == pytest.approx((9 / 14, 9 / 7, 9 / 14))
    assert b.wait.sf(2.0) == pytest.approx(9 / 14 / mpmath.e)


def test_system_rows_follow_jobs_from_their_origin():
    """Jobs of a become b, and so meet those that came as b."""
    result = solved(
        classes={"a": {}, "b": {}},
        sources={name: {"class": name, "rate": 1.0, "to": "q"} for name in "ab"},
        stations={"q": rate(4.0, classes={"a": {"to": {"q": {"b": 1}}}})},
    )
    assert [result["system"][name].mean_response for name in "ab"] == pytest.approx([2, 1])


def test_copies_are_stations_written_out():
    def model(disks):
        users = rate(0.5, servers="inf", to=dict.fromkeys(disks, 1 / len(disks)))
        return solved(classes=closed_classes(a=4, b=3), stations={"users": users, **disks})

    disk = rate(1.0, discipline="ps", to="users", classes={"b": rate(3.0)})
    copied = model({"disk": disk | {"copies": 3, "each_copy": True}})
    written = model(dict.fromkeys("xyz", disk))
    assert copied["disk[2]"].metrics == pytest.approx(written["x"].metrics)
    assert copied["disk"]["b"].mean_jobs == pytest.approx(3 * written["x"]["b"].mean_jobs)
    assert copied["disk"].utilization == pytest.approx(written["x"].utilization)
    assert copied["system"].metrics == pytest.approx(written["system"].metrics)


@pytest.mark.parametrize(
    ("cpu", "reason"),
    [
        (rate(1, classes={"b": rate(2)}), "cpu needs one service rate for all classes .* fcfs"),
        (timed("deterministic", 1, discipline="random"), "cpu needs exponential service"),
        (timed("deterministic", 1, discipline="lcfs-preemptive", servers=2), "several servers"),
        (rate(1, discipline="priority"), "the priorities at cpu"),
        (rate(1, discipline="srpt"), "cpu serves short jobs first"),
        (rate(1, breakdowns={"failure_rate": 1, "repair_rate": 1}), "breakdowns"),
    ],
)
def test_a_refusal_says_which_condition_fails_and_where(cpu, reason):
    classes = closed_classes(a=2, b=2)
    classes["b"]["priority"] = 2
    stations = {"users": rate(1, servers="inf", to="cpu"), "cpu": cpu | {"to": "users"}}
    with pytest.raises(sq.NotApplicableError, match=reason):
        solved(classes=classes, stations=stations)


def test_populations_past_the_limit_are_refused_at_once():
    stations = {"users": rate(1, servers="inf", to="cpu"), "cpu": rate(1, to="users")}
    with pytest.raises(sq.LimitError, match="Use amva"):
        solved(classes=closed_classes(a=1000, b=1000, c=1000), stations=stations)
