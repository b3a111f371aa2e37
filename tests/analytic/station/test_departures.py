"""The time between departures against theory and Chakka's section 7.3."""

import math

import numpy as np
import pytest

import spectraq as sq
from analytic.station.exponential.ipp_fit import cycle_fit, three_moment_fit
from tests.helpers.support import EXACT, queue

SERVICE, FAILURE, REPAIR = 25.0, 0.01, 0.1


def departures(model, method="matrix-geometric"):
    return sq.solve(model, method, percentiles=False)[model.station_names[0]].departures


@pytest.mark.parametrize("method", EXACT)
def test_burkes_theorem(method):
    found = departures(queue(2.0, 1.0, servers=3), method)
    assert [found.moment(k) for k in range(7)] == pytest.approx(
        [math.factorial(k) / 2**k for k in range(7)], rel=1e-12
    )
    assert (found.three_moment_fit.rate, found.three_moment_fit.off_rate) == pytest.approx((2, 0))


def test_served_jobs_leave_a_g_queue_as_a_poisson_stream():
    """It is quasi-reversible, though the interval depends on every level of the queue."""
    found = departures(queue(3.0, 1.0, {"k": {"rate": 4.0, "kills": "tail"}}))
    assert found.moments == pytest.approx([math.factorial(k) / (3 / 5) ** k for k in (1, 2, 3, 4)])


def test_jobs_fed_back_are_not_departures():
    found = departures(queue(1.0, 4.0, to={"q": 0.5}))
    assert (found.rate, found.scv) == pytest.approx((1.0, 1.0))


@pytest.mark.parametrize("method", EXACT)
def test_chakkas_example_against_his_equations(method):
    """After a departure the queue is empty in some phase, or else the next job starts at once."""
    model = sq.load("bursty", sigma=2.0)
    server = sq.solve(model, method)["server"]
    traffic = np.array([[-0.2, 0.1, 0.1], [0.007, -0.01, 0.003], [0.05, 0.05, -0.1]])
    arrivals = np.kron([[0.2], [2.0], [20.0]], np.eye(2))
    health = np.array([[-REPAIR, REPAIR], [FAILURE, -FAILURE]])
    idle = np.kron(traffic, np.eye(2)) + np.kron(np.eye(3), health) - np.diag(arrivals.sum(axis=1))
    rates = np.block([[idle, arrivals], [np.zeros((2, 6)), health - np.diag([0, SERVICE])]])
    emptied = server.jobs.joint(2)[1] * server.jobs.phases["operative"] * SERVICE
    start = np.array([*emptied, 0, server.throughput - emptied.sum()]) / server.throughput
    expected = [
        math.factorial(k) * start @ np.linalg.matrix_power(-rates, -k).sum(axis=1)
        for k in (1, 2, 3, 4)
    ]
    found = server.departures
    assert found.moments == pytest.approx(expected, rel=1e-10)

    for fit, matched in (found.three_moment_fit, 3), (found.cycle_fit, 2):
        nu, alpha, beta = fit.rate, fit.off_rate, fit.on_rate
        both = alpha + beta
        own = [  # Equations 7.35 and 7.43.
            both,
            2 * (both**2 + alpha * nu),
            6 * (both**3 + alpha * nu * (2 * both + nu)),
            24 * (both**4 + 3 * alpha * nu * both**2 + alpha * nu**2 * (alpha + 2 * both + nu)),
        ] / (beta * nu) ** np.arange(1, 5)
        errors = own / expected - 1
        assert fit.moments_matched == matched
        assert errors[:matched] == pytest.approx(0, abs=1e-10)
        assert [fit.third_moment_error, fit.fourth_moment_error] == pytest.approx(errors[2:])
    assert 1 / alpha + 1 / beta == pytest.approx(1 / FAILURE + 1 / REPAIR)


@pytest.mark.parametrize("name", ["everything", "g-queue-two-streams", "sojourn-batches"])
def test_a_batch_is_one_departure(name):
    model = sq.load(name)
    station = sq.solve(model, percentiles=False)[model.station_names[0]]
    found = station.departures
    assert found.mean_batch > 1
    assert found.mean() == pytest.approx(found.mean_batch / station.throughput, rel=1e-11)


def test_a_stream_too_smooth_to_fit_gets_a_poisson_one_and_a_note():
    found = departures(queue(3.0, 2.0, capacity=1))
    assert found.scv == pytest.approx((1 / 9 + 1 / 4) / (1 / 3 + 1 / 2) ** 2)
    for fit in found.three_moment_fit, found.cycle_fit:
        assert (fit.rate, fit.off_rate, fit.moments_matched) == pytest.approx((1.2, 0, 1))
        assert "too smooth" in fit.note
        assert fit.third_moment_error > 0


@pytest.mark.parametrize(
    "fit", [three_moment_fit, lambda m: cycle_fit(m, 0.1), lambda m: cycle_fit(m, math.inf)]
)
def test_a_fit_that_does_not_exist_falls_back_on_two_moments(fit):
    found = fit([1.0, 4.0, 20.0, 200.0])
    assert [found.moment(1), found.moment(2)] == pytest.approx([1, 4])
    assert found.moments_matched == 2
    assert "balanced means" in found.note


def test_a_station_with_no_jobs_has_no_departures():
    with pytest.raises(sq.UsageError, match="no departures"):
        departures(queue(0.0))
