"""The two engines on random networks that no solver can reach, with every feature mixed."""

import pytest

from tests.helpers.general_networks import random_network
from tests.helpers.support import FALSE_ALARM, simulate


def assert_engines_agree(seed, completions):
    """Intervals at level 1 - FALSE_ALARM must overlap, for each of some 50 metrics."""
    model = random_network(seed)
    compiled = simulate(model, "compiled", seed, completions=10 * completions)
    simpy = simulate(model, "simpy", seed, completions=completions)
    for station in compiled:
        ours, theirs = (r[station].at_confidence(1 - FALSE_ALARM) for r in (compiled, simpy))
        for metric, one in ours.items():
            other = theirs[metric]
            assert one.low <= other.high and other.low <= one.high, (station, metric, one, other)
    for counts in *compiled.run["jobs"].values(), *simpy.run["jobs"].values():
        assert 2 * counts["arrived"] == sum(counts.values())


@pytest.mark.parametrize("seed", range(8))
def test_a_few(seed):
    assert_engines_agree(seed, 10_000)


@pytest.mark.study
@pytest.mark.parametrize("seed", range(8, 60))
def test_many(seed):
    assert_engines_agree(seed, 40_000)
