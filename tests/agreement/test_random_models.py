"""Random models, on which methods that share no transition rates must agree."""

import numpy as np
import pytest

import spectraq as sq
from analytic.registry import METHODS
from tests.helpers.agreement import assert_agree, exact
from tests.helpers.random_models import random_network, random_station
from tests.helpers.support import ENGINES, EXACT, FALSE_ALARM, simulate, values

#: A simulation sees too few events for its interval to hold where a share is below this.
RARE = 2e-3


def seeds(quick, all_told):
    studies = (pytest.param(seed, marks=pytest.mark.study) for seed in range(quick, all_told))
    return [*range(quick), *studies]


def offered_rate(model, jobs):
    """Jobs per unit time from the sources of one station, by the time that each phase holds."""
    total = 0.0
    for source in (source for source in model.sources.values() if not source.kills):
        label = "operative" if source.environment == "q" else source.environment
        phases = jobs.phases[label] if label else np.zeros_like(jobs.phases["phase"])
        rates = np.broadcast_to(source.rate, model.phases(source.environment))
        shares = jobs.joint(jobs.quantile(1 - 1e-13) + 1).sum(axis=0)
        total += shares @ [rates[phase] * source.batch.mean(phase) for phase in phases]
    return total


@pytest.mark.parametrize("seed", seeds(15, 1000))
def test_three_methods_agree_on_a_station_and_conserve_flow(seed):
    model = random_station(seed)
    chain = exact(model, "ctmc")
    results = [chain, *(exact(model, method) for method in EXACT)]
    levels = np.arange(30)
    for result in results:
        assert_agree(result, chain)
        q, system = result["q"], result["system"]
        assert q.jobs.pmf(levels) == pytest.approx(chain["q"].jobs.pmf(levels), rel=1e-8, abs=1e-13)
        surviving = (1 - system.loss_probability) * (1 - system.kill_probability)
        assert system.throughput == pytest.approx(offered_rate(model, q.jobs) * surviving, rel=1e-8)


@pytest.mark.parametrize("seed", seeds(12, 400))
def test_three_methods_agree_on_two_stations(seed):
    model = random_network(seed, size=2)
    if METHODS["spectral"].why_not(model):
        assert model.stations["a"].capacity is None  # Its rates never become regular.
        return
    if METHODS["spectral"].seconds(model) > 10:
        pytest.skip("too many phases for a test")
    try:
        chain = exact(model, "ctmc")
    except sq.UnstableError:
        for method in EXACT:
            with pytest.raises(sq.UnstableError):
                exact(model, method)
        return
    for method in EXACT:
        assert_agree(exact(model, method), chain)


def assert_simulation_agrees(model, chain, engine, seed):
    """Each metric has a false-alarm rate of FALSE_ALARM, nominally."""
    simulation = simulate(model, engine, seed, max_time=30)
    if not simulation.converged:
        pytest.skip("the simulation needs longer")
    for key, value in values(chain).items():
        station, _, metric = key.rpartition(".")
        share = metric.startswith("p_") or metric.endswith(("probability", "availability"))
        if value is None or metric == "jobs_p95" or (share and 0 < min(value, 1 - value) < RARE):
            continue
        if metric == "mean_wait" and 0 < value < RARE:
            continue
        estimate = simulation[station].at_confidence(1 - FALSE_ALARM)[metric]
        assert estimate.low - 1e-9 <= value <= estimate.high + 1e-9, (key, value, estimate)


@pytest.mark.study
@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("seed", range(100))
def test_engines_agree_with_the_chain_on_a_station(seed, engine):
    model = random_station(seed)
    assert_simulation_agrees(model, exact(model, "ctmc"), engine, seed)


@pytest.mark.study
@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("seed", range(200))
def test_engines_agree_with_the_chain_on_a_network(seed, engine):
    model = random_network(seed)
    try:
        chain = sq.solve(model, "ctmc")
    except (sq.UnstableError, sq.LimitError) as error:
        pytest.skip(str(error))
    assert_simulation_agrees(model, chain, engine, seed)
