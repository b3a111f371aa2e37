"""M/G/1 under every discipline, M/G/∞, and exponential stations in any order."""

import math
from itertools import pairwise

import numpy as np
import pytest
from scipy import integrate, stats

import spectraq as sq
from scenarios.model.features import DISCIPLINES
from tests.helpers.support import FALSE_ALARM, queue, simulate, values
from tests.helpers.times import erlang, hyper, time

FAMILIES = [
    time("deterministic", 1),
    time("exponential", 1),
    time("gamma", 1, scv=2.5),
    time("lognormal", 1, scv=3),
    time("weibull", 1, scv=0.4),
    time("pareto", 1, scv=0.3),
    hyper(1),
    {"distribution": "uniform", "low": 0.5, "high": 1.5},
    {"distribution": "empirical", "values": [0, 0.2, 0.2, 1.1, 3.5]},
]


def station(discipline, *classes, **keys):
    """Each class is (rate, service time, priority), and is named by its position."""
    named = {f"c{i}": each for i, each in enumerate(classes)}
    services = {name: {"service": {"time": service}} for name, (_, service, _) in named.items()}
    return sq.Network(
        classes={name: {"priority": priority} for name, (_, _, priority) in named.items()},
        sources={name: {"class": name, "rate": c[0], "to": "q"} for name, c in named.items()},
        stations={"q": {"discipline": discipline, "classes": services, **keys}},
    )


def random_classes(seed, families):
    random = np.random.default_rng(seed)
    count = random.integers(2, 5)
    loads, means = (
        random.dirichlet(np.ones(count)) * random.uniform(0.3, 0.95),
        random.lognormal(size=count),
    )
    return [
        (
            load / mean,
            families[random.integers(len(families))] | {"mean": mean},
            int(random.integers(1, 4)),
        )
        for load, mean in zip(loads.tolist(), means.tolist(), strict=True)
    ]


def by_class(model, metric):
    result = sq.solve(model, percentiles=False)
    assert result.method == "mg1"
    return np.array([result["q"][name].metrics[metric] for name in model.classes])


@pytest.mark.parametrize("seed", range(6))
def test_kleinrocks_conservation_law(seed):
    """Without pre-emption, Σ ρ W is the same in any order that ignores a job's own length."""
    classes = random_classes(seed, FAMILIES[:7])
    loads = by_class(station("ps", *classes), "utilization")
    times = [visit.service_time for visit in station("ps", *classes).visits.values()]
    residual = sum(c[0] * t.moment(2) for c, t in zip(classes, times, strict=True)) / 2
    for discipline in "fcfs", "lcfs", "random", "priority":
        waits = by_class(station(discipline, *classes), "mean_wait")
        assert loads @ waits == pytest.approx(residual * loads.sum() / (1 - loads.sum()))


@pytest.mark.parametrize("seed", range(6))
def test_exponential_classes_conserve_work_under_preemption(seed):
    classes = random_classes(seed, [time("exponential", 1)])
    means = np.array([service["mean"] for _, service, _ in classes])
    work = [
        by_class(station(discipline, *classes), "mean_jobs") @ means
        for discipline in ("fcfs", "ps", "lcfs-preemptive", "priority", "priority-preemptive")
    ]
    assert work == pytest.approx([work[0]] * 5)


@pytest.mark.parametrize("seed", range(3))
def test_no_discipline_holds_fewer_jobs_than_srpt(seed):
    classes = random_classes(seed, FAMILIES[:7])
    least = by_class(station("srpt", *classes), "mean_jobs").sum()
    for discipline in "fcfs", "ps", "priority-preemptive", "sjf":
        assert least <= by_class(station(discipline, *classes), "mean_jobs").sum() * (1 + 1e-9)


def test_sjf_with_fixed_lengths_is_cobhams_priority():
    classes = [(0.1, time("deterministic", d), p) for d, p in [(3.3, 3), (0.7, 1), (2, 2), (2, 2)]]
    waits = by_class(station("priority", *classes), "mean_wait")
    assert by_class(station("sjf", *classes), "mean_wait") == pytest.approx(waits, rel=1e-12)


@pytest.mark.parametrize(("discipline", "response"), [("sjf", 2.882218616), ("srpt", 2.35277327)])
@pytest.mark.parametrize("service", [{"rate": 1}, {"time": stats.expon()}])
def test_m_m_1_with_the_shortest_first(discipline, response, service):
    """The integrals of Phipps (1956), and of Schrage and Miller (1966)."""
    result = sq.solve(queue(0.8, service, discipline=discipline))["q"]
    assert result.mean_response == pytest.approx(response, rel=1e-8)
    assert result.p_wait == pytest.approx(0.4 if discipline == "srpt" else 0.8)


@pytest.mark.parametrize("shape", [1.2, 1.5, 2.5])
def test_srpt_with_a_long_tail_beside_an_atom(shape):
    """Pareto lengths from 1 up, and fixed ones of 2, against Schrage and Miller's integrals."""
    mean = shape / (shape - 1)
    rate, fixed = 0.5 / mean, 0.15

    def free(x, tie=False):
        return 1 - 0.5 * (1 - max(x, 1) ** (1 - shape)) - 2 * fixed * (x > 2 or tie)

    def start(x, tie=False):
        squares = rate * (1 + 2 * (x ** (2 - shape) - 1) / (2 - shape)) + fixed * min(x, 2) ** 2
        return squares / 2 / free(x) / free(x, tie)

    def over(function, *ends):
        in_logs = lambda u: function(math.exp(u)) * math.exp(u)  # noqa: E731
        return sum(integrate.quad(in_logs, *np.log(pair), limit=200)[0] for pair in pairwise(ends))

    long = 1 + over(lambda x: x**-shape * (1 / free(x) + shape * start(x) / x), 1, 2, 1e4, 1e90)
    short = 1 + over(lambda x: 1 / free(x), 1, 2) + start(2, tie=True)
    classes = (rate, time("pareto", mean, shape=shape), 1), (fixed, time("deterministic", 2), 1)
    responses = by_class(station("srpt", *classes), "mean_response")
    assert responses == pytest.approx([long, short], rel=1e-6)


def test_infinite_variance_is_refused_where_it_makes_the_mean_infinite():
    service = {"time": time("pareto", 1, shape=1.5)}
    assert sq.solve(queue(0.5, service, discipline="ps"))["q"].mean_jobs == pytest.approx(1)
    with pytest.raises(sq.UnstableError, match="infinite variance"):
        sq.solve(queue(0.5, service, discipline="sjf"))


@pytest.mark.parametrize("discipline", ["fcfs", "priority", "priority-preemptive"])
def test_the_distributions_against_their_laplace_transforms(discipline):
    """The transforms are those of Conway, Maxwell and Miller (1967), for the middle class."""
    top, own, low = (
        (lambda s: math.exp(-0.4 * s)),
        (lambda s: (1 + s / 2) ** -2),
        (lambda s: (1 + 3 * s) ** -0.5),
    )
    classes = (
        (0.5, time("deterministic", 0.4), 1),
        (0.3, erlang(1), 2),
        (0.1, time("gamma", 1.5, scv=2), 3),
    )
    found = sq.solve(station(discipline, *classes), percentiles=False)["q"]["c1"]
    times = np.append(0, np.geomspace(1e-3, 60, 50_000))
    for s in 0.3, 1.0:
        root = s
        for _ in range(100):
            root = s + 0.5 * (1 - top(root))
        if discipline == "fcfs":
            wait = 0.35 * s / (s - 0.9 + 0.5 * top(s) + 0.3 * own(s) + 0.1 * low(s))
        else:
            start = 0.35 * root + 0.1 * (1 - low(root)) if discipline == "priority" else 0.5 * root
            wait = start / (s - 0.3 + 0.3 * own(root))
        response = wait * own(s)
        if discipline == "priority-preemptive":
            wait, response = wait * own(root - s), wait * own(root)
        for distribution, expected in (found.wait, wait), (found.response, response):
            area = integrate.trapezoid(distribution.sf(times) * np.exp(-s * times), times)
            assert 1 - s * area == pytest.approx(expected, abs=3e-5)
    for distribution, mean in (found.wait, found.mean_wait), (found.response, found.mean_response):
        assert distribution.mean() == pytest.approx(mean)
        times = np.linspace(0, 250, 20_000)
        square = integrate.trapezoid(2 * times * distribution.sf(times), times)
        assert distribution.moment(2) == pytest.approx(square, rel=1e-3)


def test_classes_in_order_of_arrival_are_one_hyperexponential_stream():
    classes = (0.6, time("exponential", 0.5), 1), (0.2, time("exponential", 2), 2)
    mixed = {
        "distribution": "phase-type",
        "initial": [0.75, 0.25],
        "generator": [[-2, 0], [0, -0.5]],
    }
    expected = sq.solve(queue(0.8, {"time": mixed}), "matrix-geometric")["q"].metrics
    assert sq.solve(station("fcfs", *classes))["q"].metrics == pytest.approx(expected, rel=1e-5)
    assert sq.solve(station("fcfs", (0.8, mixed, 1)))["q"].metrics == pytest.approx(
        expected, rel=1e-5
    )


def test_infinite_servers_with_classes():
    classes = (300.0, time("lognormal", 2, scv=4), 1), (100.0, time("deterministic", 9), 1)
    result = sq.solve(station("fcfs", *classes, servers="infinite"))
    assert result.method == "mg-infinity"
    found, sigma = result["q"], math.sqrt(math.log(5))
    lognormal = stats.lognorm(sigma, scale=2 / math.sqrt(5))
    assert found.utilization == pytest.approx(1500)
    assert found.jobs_p95 == stats.poisson(1500).ppf(0.95)
    assert found["c0"].jobs.pmf([500, 600]) == pytest.approx(stats.poisson(600).pmf([500, 600]))
    assert result["system"]["c0"].response_p99 == pytest.approx(lognormal.ppf(0.99))
    assert found.response_p50 == pytest.approx(lognormal.ppf(2 / 3))
    assert found.response_p95 == pytest.approx(9)
    assert found.p_wait == found.wait_p95 == found.mean_waiting == 0


@pytest.mark.parametrize("discipline", ["lcfs", "random", "lcfs-preemptive", "ps"])
def test_exponential_jobs_in_any_order_have_the_queue_of_fcfs(discipline):
    keys = {"servers": 2, "breakdowns": {"failure_rate": 0.2, "repair_rate": 1.0}}
    in_order = sq.solve(queue(1.2, 1.0, **keys))["q"]
    result = sq.solve(queue(1.2, 1.0, discipline=discipline, **keys))
    assert result.method == "matrix-geometric"
    assert result["q"].mean_response == pytest.approx(in_order.mean_response)
    stranded = in_order.jobs.given(operative=0)
    waiting = (
        stranded.mean() * stranded.probability if discipline == "ps" else in_order.mean_waiting
    )
    assert result["q"].mean_waiting == pytest.approx(waiting)
    assert "q.response_p95" not in values(result)
    assert not {"response", "wait"} & set(dir(result["q"]))


@pytest.mark.study
@pytest.mark.parametrize("discipline", ["fcfs", *DISCIPLINES])
def test_every_class_row_agrees_with_a_simulation(discipline):
    """Some 400 values at FALSE_ALARM each."""
    classes = (0.4, time("gamma", 0.5, scv=2), 1), (0.2, FAMILIES[-2], 2), (0.1, erlang(2), 2)
    model = station(discipline, *classes)
    simulation = simulate(model, "simpy", precision=0.05)
    for row in sq.solve(model).rows:
        if row.station == "q" and row.metric != "jobs_p95":
            found = simulation["q"][row.job_class] if row.job_class else simulation["q"]
            estimate = found.at_confidence(1 - FALSE_ALARM)[row.metric]
            assert estimate.low - 1e-9 <= row.value <= estimate.high + 1e-9, (row, estimate)
