"""A result that comes back from another process still has its distributions."""

import pickle

import pytest

import spectraq as sq


@pytest.mark.parametrize(
    ("example", "method", "place"),
    [
        pytest.param("impatient", "matrix-geometric", 0, id="an object's own cache"),
        pytest.param("unreliable-feedback", "poisson-modulated", 0, id="closures"),
        pytest.param("jackson", "poisson", -1, id="a journey"),
        pytest.param("mmc", "galerkin", 0, id="sparse factors"),
    ],
)
def test_a_copy_gives_the_percentiles_of_the_original(example, method, place):
    result = sq.solve(example, method, percentiles=True)
    copy, name = pickle.loads(pickle.dumps(result)), result.stations[place]
    assert copy.rows == result.rows
    assert copy[name].response_p70 == pytest.approx(result[name].response_p70)
    assert copy[name].response.moment(3) == pytest.approx(result[name].response.moment(3))
