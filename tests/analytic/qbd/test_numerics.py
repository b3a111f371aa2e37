"""Stiff and nearly saturated models against 50-digit arithmetic, and freedom from the time unit."""

import mpmath
import numpy as np
import pytest

import spectraq as sq
from tests.helpers.support import EXACT, queue, simulate, values

mpmath.mp.dps = 50


def blocks(arrive, serve, fail, repair, servers, jobs):
    """B, A and C at a level of Chakka's type 1 multiprocessor; A has the whole diagonal."""
    size = servers + 1
    up, local, down = arrive * mpmath.eye(size), mpmath.zeros(size), mpmath.zeros(size)
    for i in range(size):
        down[i, i] = mpmath.mpf(serve) * min(i, jobs)
        if i:
            local[i, i - 1] = mpmath.mpf(fail) * i
        if i < servers:
            local[i, i + 1] = mpmath.mpf(repair) * (servers - i)
        local[i, i] = -sum(local[i, :]) - arrive - down[i, i]
    return up, local, down


def precise(rates, servers, capacity=None):
    """(mean jobs, P(empty), P(full)), by logarithmic reduction and plain elimination."""
    up, local, down = blocks(*rates, servers, servers)
    eye = mpmath.eye(servers + 1)
    returns, top = up, capacity
    if capacity is None:
        rise, fall = -(local**-1) * up, -(local**-1) * down
        passage, reach = fall, rise
        while mpmath.norm(reach) > 1e-45:
            mix = (eye - rise * fall - fall * rise) ** -1
            rise, fall = mix * rise * rise, mix * fall * fall
            passage, reach = passage + reach * fall, reach * rise
        returns, top = up * passage, servers + 1
    steps = []
    for jobs in range(top, 0, -1):
        _, local, down = blocks(*rates, servers, jobs)
        steps.insert(0, -up * (local + returns) ** -1)
        returns = steps[0] * down
    balance = blocks(*rates, servers, 0)[1] + returns
    balance[:, 0] = mpmath.ones(servers + 1, 1)
    vectors = [(balance**-1)[0, :]]
    for step in steps:
        vectors.append(vectors[-1] * step)
    sizes = [sum(vector) for vector in vectors]
    total, moment = sum(sizes), sum(jobs * size for jobs, size in enumerate(sizes))
    if capacity is None:
        beyond = vectors[-1] * steps[-1] * (eye - steps[-1]) ** -1
        total += sum(beyond)
        moment += top * sum(beyond) + sum(beyond * (eye - steps[-1]) ** -1)
    return float(moment / total), float(sizes[0] / total), float(sizes[-1] / total * bool(capacity))


def model_of(rates, servers, capacity=None):
    arrive, serve, fail, repair = rates
    breakdowns = {"failure_rate": fail, "repair_rate": repair}
    return queue(arrive, serve, servers=servers, capacity=capacity, breakdowns=breakdowns)


STIFF = [
    ((1e6, 1e6, 1e-9, 1e-3), 3, None),
    ((1e6, 1e6, 1e-9, 1e-3), 3, 40),
    ((1e-9, 1e6, 1e-3, 1.0), 2, None),
    ((1.0, 1.0, 1e-9, 1e6), 2, None),
    ((1.0, 1.0, 1e6, 1e6), 4, None),
    ((1e3, 1e3, 1e-6, 1e-4), 2, None),
    ((1e6, 1e2, 1e-9, 1e-6), 2, 8),
    ((0.5, 1.0, 1e-9, 1e-9), 2, 200),
    ((1e-9, 1e-9, 1e6, 1e6), 3, 25),
    ((2e3, 1e3, 1e-7, 1e-3), 4, None),
    ((2e3, 1e3, 1e-7, 1e-3), 4, 30),
]


@pytest.mark.parametrize(("rates", "servers", "capacity"), STIFF, ids=str)
def test_stiff_models(rates, servers, capacity):
    expected = precise(rates, servers, capacity)
    for method in EXACT:
        result = sq.solve(model_of(rates, servers, capacity), method, percentiles=False)["q"]
        found = result.mean_jobs, result.p_empty, result.p_full
        assert found == pytest.approx(expected, rel=1e-7, abs=0), method
        assert result.jobs.joint(50).min() >= 0


@pytest.mark.parametrize("rates", [(1.5, 1.0, 1e-10, 1e-9), (0.5, 1.0, 1e-15, 1e-12)], ids=str)
def test_spectral_answers_where_rounding_stops_matrix_geometric(rates):
    model = model_of(rates, 2)
    with pytest.raises(sq.ConvergenceError, match="spectral"):
        sq.solve(model, "matrix-geometric", percentiles=False)
    result = sq.solve(model, percentiles=False)
    assert result.method == "spectral"
    assert result["q"].mean_jobs == pytest.approx(precise(rates, 2)[0], rel=1e-10)


def test_spectral_refuses_rates_too_far_apart_to_refine():
    with pytest.raises(sq.ConvergenceError):
        sq.solve(model_of((1.5, 1.0, 1e-20, 1e-19), 2), "spectral")


def modulated(switching, **station):
    rates = [[-switching, switching], [3 * switching, -3 * switching]]
    jobs = {"rate": [0.5, 3.0], "environment": "e", "batch": {"geometric": 0.2}}
    return queue(None, 1.0, {"jobs": jobs}, {"e": {"generator": rates}}, servers=3, **station)


def rebooting(reboot_rate, **station):
    halts = {"coverage": 0.9, "reconfiguration_rate": 1e3, "reboot_rate": reboot_rate}
    breakdowns = {"failure_rate": 1e-9, "repair_rate": 1e-2, **halts}
    return queue(1.5, 1.0, servers=3, breakdowns=breakdowns, **station)


@pytest.mark.parametrize("rate", [1e-9, 1e9])
@pytest.mark.parametrize("build", [modulated, rebooting])
@pytest.mark.parametrize("capacity", [40, 10**6, None])
def test_spectral_on_stiff_modulation_and_reboots(build, rate, capacity):
    """No queue here gets to 10¹¹, and with a capacity cyclic reduction loses no digits."""
    found = sq.solve(build(rate, capacity=capacity), "spectral", percentiles=False)["q"]
    reference = "ctmc" if capacity == 40 else "matrix-geometric"
    expected = sq.solve(build(rate, capacity=capacity or 10**11), reference, percentiles=False)["q"]
    for metric in "mean_jobs", "p_empty", "throughput":
        assert getattr(found, metric) == pytest.approx(getattr(expected, metric), rel=1e-6)


@pytest.mark.parametrize(("size_in", "size_out", "servers"), [(2, 2, 1), (3, 3, 3), (2, 4, 3)])
@pytest.mark.parametrize(("capacity", "reference"), [(51, "ctmc"), (10**6, "matrix-geometric")])
def test_spectral_at_saturation_with_fixed_batches(size_in, size_out, servers, capacity, reference):
    """The eigenvalue -1, or another root of unity, is then double."""
    jobs = {"rate": servers * size_out / size_in, "batch": {"size": size_in}}
    service = {"rate": 1.0, "batch": {"size": size_out}}
    model = queue(None, service, {"jobs": jobs}, servers=servers, capacity=capacity)
    found, expected = (sq.solve(model, m, percentiles=False)["q"] for m in ("spectral", reference))
    for metric in "mean_jobs", "p_empty", "p_full":
        assert getattr(found, metric) == pytest.approx(getattr(expected, metric), rel=1e-8)


@pytest.mark.parametrize("method", EXACT)
def test_a_load_of_six_nines(method):
    rates = (0.999999 * 2, 1.0, 0.05, 0.1)
    result = sq.solve(model_of(rates, 3), method, percentiles=False)["q"]
    assert (result.mean_jobs, result.p_empty) == pytest.approx(
        precise(rates, 3)[:2], rel=1e-7, abs=0
    )


@pytest.mark.parametrize("method", EXACT)
@pytest.mark.parametrize("capacity", [70, 400])
def test_a_tiny_loss_probability_keeps_its_digits(method, capacity):
    rates = (0.5, 1.0, 0.05, 0.3)
    expected = precise(rates, 2, capacity)[2]
    assert expected < 1e-15
    loss = sq.solve(model_of(rates, 2, capacity), method)["q"].loss_probability
    assert loss == pytest.approx(expected, rel=1e-8, abs=0)


def rescaled(example, factor):
    def scale(node, is_rate=False):
        if isinstance(node, dict):
            return {k: scale(v, k.endswith("rate") or k == "generator") for k, v in node.items()}
        if isinstance(node, list):
            return [scale(item, is_rate) for item in node]
        return node * factor if is_rate else node

    return sq.load(scale({**sq.load(example).to_dict(), "parameters": {}}))


def in_original_units(result, factor):
    def power(metric):
        is_time = "response" in metric or metric in ("mean_wait", "wait_p95")
        return -1 if metric == "throughput" else int(is_time)

    return {key: v * factor ** power(key.partition(".")[2]) for key, v in values(result).items()}


@pytest.mark.parametrize("factor", [1e6, 1e-6])
@pytest.mark.parametrize(
    ("example", "method"),
    [
        *(
            (example, method)
            for example in ("demo", "g-queue-finite")
            for method in [*EXACT, "ctmc"]
        ),
        ("demo", "geometric-tail"),
        ("sojourn-batches", "spectral"),
        ("g-network", "product-form"),
        ("batch-loop", "weighted"),
        ("unreliable-feedback", "mmpp"),
    ],
)
def test_the_time_unit_changes_nothing(example, method, factor):
    expected = values(sq.solve(example, method))
    found = in_original_units(sq.solve(rescaled(example, factor), method), factor)
    assert found == pytest.approx(expected, rel=1e-8, abs=1e-14)


@pytest.mark.parametrize("factor", [2.0**20, 2.0**-20])
@pytest.mark.study
def test_nor_does_it_change_a_simulation(factor):
    """A power of two leaves every rounding as it was, so the run is the same event for event."""
    expected = values(simulate(sq.load("everything")))
    found = in_original_units(simulate(rescaled("everything", factor)), factor)
    assert np.allclose(list(found.values()), list(expected.values()), rtol=1e-9, atol=0)
