"""General times, where formulas give the answer, and the estimate of what their fit costs."""

import numpy as np
import pytest

import spectraq as sq
from analytic.fitting.transform_fit import POINTS, match_transform, shape_of
from tests.helpers.support import queue
from tests.helpers.times import time

CONSTANT = {"distribution": "deterministic", "mean": 1}


def solved(model):
    result = sq.solve(model, "galerkin", percentiles=False)
    return result, result.run["evidence"]["estimated_error"]


@pytest.mark.parametrize("scv", [0.3, 0.8, 3, 6])
def test_the_fit_has_the_variance_and_nearly_the_transform_of_a_gamma_time(scv):
    given = queue(0.1, {"time": time("gamma", 2, scv=scv)}).stations["q"].service_time
    fit = match_transform(shape_of(given), 5, 1e-3).time
    moments = [fit.to_distribution().moment(k) for k in (1, 2)]
    assert moments == pytest.approx([1, 1 + scv], rel=1e-4)
    identity = np.eye(fit.order)
    found = [fit.initial @ np.linalg.solve(s * identity - fit.generator, fit.ends) for s in POINTS]
    assert found == pytest.approx((1 + scv * POINTS) ** (-1 / scv), abs=1e-3)


@pytest.mark.parametrize("family", ["gamma", "weibull", "lognormal"])
def test_bursts_of_short_interarrival_times_agree_with_takacs(family):
    """Three moments alone are off by up to a tenth here."""
    model = queue(None, 2.5, {"jobs": {"interarrival": time(family, 1, scv=3)}})
    result, errors = solved(model)
    error = abs(result["q"].mean_jobs / sq.solve(model, "takacs")["q"].mean_jobs - 1)
    assert error <= errors["q"] <= 0.01


def test_the_result_is_for_the_model_as_given_and_says_what_was_fitted():
    model = queue(0.5, {"time": time("lognormal", 1, scv=3)})
    result, _ = solved(model)
    assert result["q"].mean_jobs == pytest.approx(0.5 + 0.25 * 4 / 2 / 0.5, 1e-4)
    assert result.model == model
    assert any("fitted phase-type" in note for note in result.notes)


def test_extrapolation_gives_the_mean_of_m_d_1():
    result = sq.solve(queue(0.8, {"time": CONSTANT}), "galerkin")
    assert result["q"].mean_jobs == pytest.approx(0.8 + 0.64 / 2 / 0.2, 1e-4)
    assert result["q"].mean_wait == pytest.approx(0.8 / 2 / 0.2, 1e-4)
    assert "response_p99" not in result["q"].metrics
    assert any("extrapolated" in note for note in result.notes)


def test_the_estimate_covers_a_wait_that_is_all_due_to_the_fit():
    """Behind a constant service, no job waits for another of the same length."""
    stations = {
        "a": {"service": {"time": CONSTANT}, "to": "b"},
        "b": {"service": {"time": CONSTANT}},
    }
    model = sq.Network(sources={"jobs": {"rate": 0.6, "to": "a"}}, stations=stations)
    result, errors = solved(model)
    error = abs(0.6 / result["b"].mean_jobs - 1)
    assert error <= errors["b"] <= 3 * error
    assert "stopped short" in result.notes[0]
