"""Bands for tails and for transients hold the exact answer at their level, and stay narrow.

`make coverage` prints the study's tables.
"""

from collections import defaultdict

import numpy as np
import pytest
from scipy.stats import binom

import spectraq as sq
from tests.helpers.support import FALSE_ALARM, queue
from tests.validation.compare.test_transient import busy_start

RUSH_HOUR = {"calls": {"schedule": {"starts": [0, 8, 12], "rates": [1, 4, 0], "period": 24}}}
RUSH = queue(None, 1, RUSH_HOUR, servers=3, initial_jobs=5)
BATCHES = {"jobs": {"rate": 0.03, "batch": {"geometric": 0.95}}}
OUTAGES = {"failure_rate": 0.002, "repair_rate": 0.02}

STEADY = {
    "M/M/1 at load 0.8": queue(0.8, 1),
    "M/M/40 at load 0.75": queue(30, 1, servers=40),
    "slow breakdowns": queue(0.5, 2, breakdowns=OUTAGES),
    "batches of mean 20": queue(None, 1, BATCHES),
}
#: The bands are tested where the exact P(X <= x) has these values.
PROBABILITIES = [1e-8, 1e-6, 1e-5, 1e-4, 1e-2, 0.5, 0.9, *(1 - 0.1**k for k in range(2, 9))]

#: Each with its horizon.
TRANSIENT = {
    "a rush, then a drained queue": (RUSH, 48),
    "the first moments": (busy_start(), 0.02),
    "a busy start": (busy_start(), 6),
    "rare batches on a backlog": (queue(None, 0.05, BATCHES, initial_jobs=50, capacity=120), 4),
    "before the first batch": (queue(None, 1, BATCHES, capacity=30), 0.1),
    "rare outages and losses": (queue(0.5, 2, breakdowns=OUTAGES, capacity=10), 100),
}


def tail_coverage(name, seeds):
    """For each kind of band: the share of seeds in which it holds, at each point."""
    exact, hits = sq.solve(STEADY[name])["q"], defaultdict(list)
    truths = {}
    for of in "jobs", "response":
        x = np.array([getattr(exact, of).quantile(p) for p in PROBABILITIES], dtype=float)
        truths[of] = x, getattr(exact, of).sf(x)
    for seed in range(seeds):
        run = sq.simulate(STEADY[name], precision=0.05, seed=seed, workers=1)["q"]
        for of, (x, beyond) in truths.items():
            low, high = getattr(run, of).sf_band(x)
            assert all(low < high)
            hits[of].append((low <= beyond) & (beyond <= high))
            quantiles = [getattr(run, of).quantile(p) for p in PROBABILITIES]
            hits[f"{of} quantiles"].append(
                [q.low <= truth <= q.high for q, truth in zip(quantiles, x, strict=True)]
            )
    return {of: np.mean(each, axis=0) for of, each in hits.items()}


def transient_coverage(name, seeds):
    """For each metric: the share of seeds in which its band holds, at each time and on average."""
    model, horizon = TRANSIENT[name]
    span, hits = {"horizon": horizon, "steps": 25}, defaultdict(list)
    exact = sq.solve(model, **span)
    for seed in range(seeds):
        run = sq.simulate(model, replications=256, seed=seed, workers=1, **span)
        for station, metric in ((s["station"], s["metric"]) for s in exact.run["series"]):
            if metric in model.constants_from_start(station):
                continue
            average = getattr(run[station], metric)
            if average is None:  # No job was offered in any run.
                continue
            _, _, low, high = run.curve(station, metric)
            low, high = np.append(low[1:], average.low), np.append(high[1:], average.high)
            truth = np.append(
                exact.curve(station, metric).values[1:], getattr(exact[station], metric)
            )
            assert not any(low >= high)
            # Where no job was offered, there is no share of them to miss.
            hits[station, metric].append(~((truth < low - 1e-12) | (truth > high + 1e-12)))
    return {" ".join(key): np.mean(each, axis=0) for key, each in hits.items()}


def assert_at_level(coverage, seeds):
    """If each band holds in 95% of runs, this fails with a probability under 0.1%."""
    shares = np.concatenate(list(coverage.values()))
    assert shares.min() * seeds >= binom.ppf(1e-3 / len(shares), seeds, 0.95), coverage
    return shares


def test_a_tail_beyond_the_largest_value_seen_is_bounded():
    """In M/M/1 the response time is exponential, here with the rate 0.2."""
    response = sq.simulate(queue(0.8, 1), seed=1, workers=1, control_variates=False)["q"].response
    for time in 65, response.edges[-1], 1000:
        low, high = response.sf_band(time)
        assert low <= np.exp(-0.2 * time) <= high < 0.002
    assert response.sf_band(-1) == (1, 1)
    assert response.quantile(1 - 1e-12).high == np.inf
    for end in response.sf_band(np.linspace(0, 100, 5000)):
        assert all(np.diff(end) <= 1e-15)


def test_a_band_holds_on_both_sides_of_an_atom():
    """In M/D/1, the jobs that do not wait take the service time exactly."""
    model = queue(0.5, {"time": {"distribution": "deterministic", "mean": 1.3}})
    response = sq.simulate(model, precision=0.05, seed=1, workers=1)["q"].response
    low, high = response.sf_band([1.2999, 1.3], confidence=1 - FALSE_ALARM)
    assert all(low <= [1, 0.65]) and all(high >= [1, 0.65])


def test_one_replication_bounds_no_tail():
    run = sq.simulate(RUSH, horizon=48, replications=1, seed=1, workers=1)
    assert run["q"].jobs.sf_band(2) == (0, 1)


@pytest.mark.parametrize("metric", ["mean_jobs", "throughput"])
def test_the_band_of_a_drained_queue_has_no_spike_and_no_gap(metric):
    both = sq.compare(RUSH, horizon=48, precision=0.1, seed=1, workers=1)
    exact = both.curve("q", metric, "ctmc").values
    _, _, low, high = both.curve("q", metric, "simulation")
    drained = exact < 0.01
    assert drained.sum() >= 6
    assert all((low <= exact)[drained] & (exact < high)[drained])
    assert high[drained].max() < 0.1


def test_only_the_start_is_certain():
    run = sq.simulate(RUSH, horizon=1e-6, steps=2, replications=256, seed=1, workers=1)
    _, values, low, high = run.curve()
    assert values.tolist() == [5, 5, 5]
    assert low[0] == high[0] == 5
    assert all((low[1:] < 5) & (high[1:] > 5) & (high[1:] - low[1:] < 0.05))


@pytest.mark.study
def test_response_times_are_banded_from_the_first_few_jobs():
    """In M/M/∞ from empty, jobs end at the rate 1 - e^-t, and response time at 1 - (1+t) e^-t."""
    times = np.linspace(0, 2, 11)
    truth = np.diff(times + (times + 2) * np.exp(-times)) / np.diff(times + np.exp(-times))
    misses = []
    for seed in range(20):
        options = {"horizon": 2, "steps": 10, "replications": 256, "seed": seed, "workers": 1}
        _, _, low, high = sq.simulate(queue(1, 1, servers=30), **options).curve(
            "q", "mean_response"
        )
        assert all(low[3:] < high[3:])
        misses.append((truth < low[1:]) | (truth > high[1:]))
    assert_at_level({"mean_response": 1 - np.mean(misses, axis=0)}, 20)


@pytest.mark.study
def test_tails_in_a_small_sample():
    assert_at_level(tail_coverage("M/M/1 at load 0.8", 15), 15)


@pytest.mark.parametrize("name", ["a rush, then a drained queue", "before the first batch"])
@pytest.mark.study
def test_transients_in_a_small_sample(name):
    assert_at_level(transient_coverage(name, 15), 15)


@pytest.mark.study
@pytest.mark.parametrize("name", [*STEADY, *TRANSIENT])
def test_coverage(name):
    coverage = (tail_coverage if name in STEADY else transient_coverage)(name, 150)
    shares = assert_at_level(coverage, 150)
    print(f"{name}, 150 seeds: mean {shares.mean():.1%}, lowest {shares.min():.1%}")
    assert shares.mean() >= 0.94


@pytest.mark.parametrize("seed", [1, 6, 7])
def test_a_quantile_at_the_edge_of_an_atom_is_within_its_interval(seed):
    """At a load of 1/2, just half the jobs of M/D/1 never wait. False alarms: under 1 in 1,000."""
    model = sq.load("M/D/1", arrival_rate=0.5, service_rate=1)
    response = sq.simulate(model, precision=0.1, seed=seed, workers=1)["queue"].response
    median = response.quantile(0.5, 0.9998)
    assert median.low <= 1 <= median.high
