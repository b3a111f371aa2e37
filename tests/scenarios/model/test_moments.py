"""Each family's moments, against SciPy's for the same distribution."""

import math

import pytest
from scipy import stats

import spectraq as sq

RAYLEIGH = stats.weibull_min(2, scale=3)
FAMILIES = {
    "exponential": ({"mean": 2}, stats.expon(scale=2)),
    "erlang": ({"mean": 6, "stages": 3}, stats.erlang(3, scale=2)),
    "gamma": ({"mean": 1, "scv": 4}, stats.gamma(0.25, scale=4)),
    "lognormal": ({"mean": math.exp(0.5), "scv": math.e - 1}, stats.lognorm(1)),
    "weibull": ({"mean": RAYLEIGH.mean(), "scv": 4 / math.pi - 1}, RAYLEIGH),
    "pareto": ({"mean": 2.5, "scv": 1 / 15}, stats.pareto(5, scale=2)),
    "uniform": ({"low": 1, "high": 4}, stats.uniform(1, 3)),
    "triangular": ({"low": 1, "mode": 2, "high": 5}, stats.triang(0.25, 1, 4)),
    "normal": ({"mean": 1, "sd": 2}, stats.truncnorm(-0.5, math.inf, 1, 2)),
    "phase-type": ({"initial": [1, 0], "generator": [[-2, 2], [0, -2]]}, stats.gamma(2, scale=0.5)),
    "empirical": ({"values": [1, 2, 3]}, stats.randint(1, 4)),
}


@pytest.mark.parametrize("family", FAMILIES)
def test_moments_are_scipys(family):
    keys, same = FAMILIES[family]
    time = sq.Distribution(distribution=family, **keys)
    for order in 1, 2, 3:
        assert time.moment(order) == pytest.approx(same.moment(order), rel=1e-9)


def test_a_hyperexponential_has_its_mean_and_scv():
    time = sq.Distribution(distribution="hyperexponential", mean=2, scv=3)
    assert (time.moment(1), time.moment(2)) == pytest.approx((2, 2**2 * (1 + 3)), rel=1e-12)


def test_a_geometric_batch_has_scipys_mean():
    assert sq.Batch(geometric=0.75).mean() == pytest.approx(stats.geom(0.25).mean(), rel=1e-12)
