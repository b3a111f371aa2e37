"""What the registry makes of the methods that the packages list."""

import pickle

import pytest

import spectraq as sq
from analytic.method import applying
from analytic.registry import METHODS


@pytest.mark.parametrize(
    ("method", "example", "changes", "reason"),
    [
        ("spectral", "jackson", {}, "it cannot handle more than two stations"),
        ("spectral", "terminals", {}, "it needs a network of stations, or a strip"),
        ("ctmc", "database", {}, "22 components can fail, and the limit is 12"),
        ("geometric", "raw-strip", {"capacity": 50}, "it needs an unbounded queue"),
    ],
)
def test_the_reason_comes_from_the_member_for_that_kind_of_model(method, example, changes, reason):
    assert METHODS[method].why_not(sq.load(example).set(changes)) == reason


def test_phase_fit_never_passes_its_work_to_a_method_that_fits_times_too():
    model = sq.load("factory")
    assert METHODS["galerkin"].why_not(model) is None
    names = {method.name for method in applying(METHODS["phase-fit"], model).solvers(model)}
    assert names == {"qna"}


@pytest.mark.parametrize(("example", "station"), [("demo", "cpu"), ("bursty", "server")])
def test_a_station_is_pickled_with_its_distributions(example, station):
    result = sq.solve(example)
    copy = pickle.loads(pickle.dumps(result))
    assert copy.rows == result.rows
    assert copy[station].response.mean() == pytest.approx(result[station].mean_response)
    assert copy[station].departures.rate == pytest.approx(result[station].throughput)
