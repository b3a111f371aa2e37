"""Checks that the tests of the exact methods share."""

import pytest

import spectraq as sq
from tests.helpers.support import values


def exact(model, method):
    options = {"tolerance": 1e-11} if method == "ctmc" else {}
    return sq.solve(model, method, percentiles=False, **options)


def assert_agree(result, reference, rel=1e-8):
    """`result` has every metric of `reference`. Spectral's rounding is absolute, up to 1e-13."""
    found, expected = values(result), values(reference)
    for key, value in expected.items():
        wanted = None if value is None else pytest.approx(value, rel=rel, abs=1e-13)
        assert found[key] == wanted, key


def network(sources=None, **stations):
    """A number in place of a station's `service` is its rate."""
    for station in stations.values():
        if isinstance(station.get("service"), int | float):
            station["service"] = {"rate": station["service"]}
    return sq.Network(sources=sources or {}, stations=stations)


def poisson(rate, to, **more):
    return {"rate": rate, "to": to, **more}
