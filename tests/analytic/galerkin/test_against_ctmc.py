"""`galerkin` against the whole chain, on small random networks with every Markovian feature."""

from functools import cache

import numpy as np
import pytest

import spectraq as sq
from analytic.galerkin.reach import HANDLED
from analytic.registry import METHODS
from scenarios.model.features import Feature, features
from tests.helpers.random_models import random_network

#: `ctmc` cannot take these unless they are exponential. See test_phase_type.py.
TIMED = {
    Feature.PATIENCE_TIME,
    Feature.INTERARRIVAL_TIME,
    Feature.SERVICE_TIME,
    Feature.BREAKDOWN_TIME,
}


@cache
def solved(seeds):
    """Both answers, for each network that both methods take and that has a small chain."""
    pairs = []
    for model in map(random_network, seeds):
        if METHODS["galerkin"].why_not(model) or METHODS["ctmc"].seconds(model) > 0.5:
            continue
        try:
            exact = sq.solve(model, "ctmc", tolerance=1e-9)
        except sq.UnstableError:
            continue
        pairs.append((sq.solve(model, "galerkin", percentiles=False), exact))
    return pairs


SAMPLES = [range(70), pytest.param(range(70, 700), marks=pytest.mark.study)]


@pytest.mark.parametrize("seeds", SAMPLES)
def test_the_sample_has_every_feature(seeds):
    seen = set().union(*(features(exact.model) for _, exact in solved(seeds)))
    assert seen == set(HANDLED) - TIMED


@pytest.mark.parametrize("seeds", SAMPLES)
def test_every_metric_agrees(seeds):
    for result, exact in solved(seeds):
        for station in exact:
            wanted = exact[station].metrics
            found = {metric: result[station].metrics[metric] for metric in wanted}
            assert found == pytest.approx(wanted, rel=0.01, abs=1e-3)


@pytest.mark.parametrize("seeds", SAMPLES)
def test_the_estimate_covers_the_error_at_nine_stations_in_ten(seeds):
    covered = [
        abs(result[name].mean_jobs - exact[name].mean_jobs) <= error * exact[name].mean_jobs
        for result, exact in solved(seeds)
        for name, error in result.run["evidence"]["estimated_error"].items()
    ]
    assert np.mean(covered) >= 0.9


@pytest.mark.parametrize("seeds", SAMPLES)
def test_distributions_agree(seeds):
    jobs = np.arange(30)
    for result, exact in solved(seeds):
        for name in exact.model.stations:
            assert result[name].jobs.pmf(jobs).min() >= 0
            assert result[name].jobs.cdf(jobs) == pytest.approx(
                exact[name].jobs.cdf(jobs), abs=2e-3
            )
