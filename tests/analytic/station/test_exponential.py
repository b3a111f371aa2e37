"""The exponential station's rows, against the closed forms of M/M/1."""

import math

import pytest

import spectraq as sq
from tests.helpers.support import queue


@pytest.mark.parametrize("method", ["matrix-geometric", "spectral"])
def test_feedback_raises_the_load_as_jackson_found(method):
    result = sq.solve(queue(1, 2, to={"q": 0.25}), method)
    assert result["q"].utilization == pytest.approx(2 / 3, rel=1e-12)
    assert result["q"].throughput == pytest.approx(4 / 3, rel=1e-12)
    assert result["q"].mean_wait == pytest.approx(1, rel=1e-12)
    assert result["system"].mean_response == pytest.approx(2, rel=1e-12)


def test_the_percentiles_are_those_of_an_exponential_time():
    station = sq.solve(queue(1, 2), "matrix-geometric")["q"]
    percentiles = station.response_p50, station.response_p95, station.response_p99
    assert percentiles == pytest.approx([math.log(2), math.log(20), math.log(100)], rel=1e-9)
