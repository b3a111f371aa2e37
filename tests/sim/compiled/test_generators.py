"""The kernels' random numbers, against NumPy's and against theory.

Each statistical check has a false-alarm rate of 1e-4.
"""

import math
import sys

import numpy as np
import pytest
from scipy import stats

from sim.compiled import generators
from sim.compiled.fcfs.routing import CELL, alias_table
from sim.compiled.generators import LANES, Rng
from sim.compiled.jit import entry

ALPHA = 1e-4
UNIFORM, EXPONENTIAL, NORMAL, GAMMA = range(4)


@entry
def fill(rng, out, kind, shape):
    for i in range(len(out)):
        if kind == UNIFORM:
            out[i] = rng.random()
        elif kind == EXPONENTIAL:
            out[i] = rng.standard_exponential()
        else:
            out[i] = rng.standard_normal() if kind == NORMAL else rng.standard_gamma(shape)


def draws(rng, kind, count, shape=0.0):
    fill(rng, out := np.zeros(count), kind, shape)
    return out


def numpy_bits(rng, rounds):
    """What NumPy's SFC64 gives from the state of each lane, in the order of the stock."""
    lanes = []
    for words in rng.state[: generators.BITS].view(np.uint64).reshape(3, LANES).T:
        source = np.random.SFC64()
        source.state = source.state | {"state": {"state": np.append(words, np.uint64(1))}}
        lanes.append(source.random_raw(rounds))
    return np.array(lanes[::-1]).T.ravel()


def test_each_lane_is_the_sfc64_of_numpy():
    bits = numpy_bits(rng := Rng(1), 100)
    np.testing.assert_array_equal(draws(rng, UNIFORM, len(bits)), (bits >> 11) * 2.0**-53)


def test_the_logarithm_is_that_of_numpy():
    bits = numpy_bits(rng := Rng(2), 5000)
    expected = -np.log(1 - (bits >> 12 | 1) * 2.0**-52)
    np.testing.assert_allclose(draws(rng, EXPONENTIAL, len(bits)), expected, rtol=1e-15)


@pytest.mark.parametrize(
    ("kind", "shape", "law"),
    [
        (EXPONENTIAL, 0.0, stats.expon()),
        (NORMAL, 0.0, stats.norm()),
        *[(GAMMA, shape, stats.gamma(shape)) for shape in (0.05, 0.7, 1.0, 2.5, 400.0)],
    ],
)
def test_draws_follow_their_law_into_the_tails(kind, shape, law):
    tail = np.geomspace(2e-5, 0.01, 10)
    levels = np.array([0, *tail, *np.linspace(0.02, 0.98, 200), *(1 - tail[::-1]), 1])
    sample = draws(Rng(3), kind, 10**6, shape)
    counts, _ = np.histogram(sample, law.ppf(levels))
    assert stats.chisquare(counts, np.diff(levels) * len(sample)).pvalue > ALPHA


def test_lanes_and_rounds_are_uncorrelated():
    sample = draws(Rng(4), UNIFORM, 2**18) - 0.5
    lags = range(1, 2 * LANES + 1)
    scores = [12 * sample[lag:] @ sample[:-lag] / math.sqrt(len(sample) - lag) for lag in lags]
    assert stats.chi2(len(lags)).sf(np.square(scores).sum()) > ALPHA


def test_a_kernel_keeps_no_reference():
    rng = Rng(5)
    draws(rng, UNIFORM, 1)
    before = sys.getrefcount(rng), sys.getrefcount(rng.state)
    draws(rng, UNIFORM, 1)
    assert (sys.getrefcount(rng), sys.getrefcount(rng.state)) == before


@pytest.mark.parametrize(
    "weights", [[1.0], [0.1] * 10, [0.0, 0.3, 0.0, 0.7], [1e-9, 1, 2], 0.99 ** np.arange(1000)]
)
def test_an_alias_table_gives_each_route_its_probability(weights):
    shares, aliases = map(np.array, alias_table(weights))
    found = (shares + np.bincount(aliases, CELL - shares, len(weights))) / CELL / len(weights)
    np.testing.assert_allclose(found, np.divide(weights, sum(weights)), rtol=0, atol=1e-12)
    assert not found[np.equal(weights, 0)].any()
