"""Random models with classes and flow control: both engines against the exact chain.

Every row that the chain gives is held against the simulation's interval at the level
1 - FALSE_ALARM. A model has up to some 200 rows, so a correct engine fails on one model in 5,000
or fewer, nominally. The runs are seeded, so that a pass stays a pass.
"""

from functools import partial

import pytest

import spectraq as sq
from analytic.registry import METHODS
from tests.helpers.random_flows import random_classes, random_flows
from tests.helpers.support import ENGINES

FALSE_ALARM = 1e-6
#: A run sees too few events for its interval to hold where a value is below this, or near 1.
RARE = 3e-3
#: So many services in a run.
COMPLETIONS = {"compiled": 600_000, "simpy": 30_000}
MAX_SECONDS = 3.0
TOLERANCE = 1e-5


def disagreements(chain, simulation):
    """The rows of the chain that lie outside the simulation's intervals."""
    estimates, throughputs = {}, {}
    for row in chain.rows:
        if (place := (row.station, row.job_class)) not in estimates:
            own = (
                simulation[row.station][row.job_class] if row.job_class else simulation[row.station]
            )
            estimates[place] = own.at_confidence(1 - FALSE_ALARM)
        if row.metric == "throughput":
            throughputs[place] = row.value
    found = {}
    for row in chain.rows:
        place, value = (row.station, row.job_class), row.value
        estimate = estimates[place].get(row.metric)
        if value is None or row.metric == "jobs_p95" or 0 < throughputs[place] < RARE:
            continue
        if 0 < value < RARE or 0 < 1 - value < RARE or (estimate is None and not value):
            continue
        by_origin = row.station == "system" and row.job_class
        if estimate is None and by_origin and row.metric in ("mean_retrying", "mean_waiting"):
            continue  # The engines do not split an orbit, or the jobs that starve, by origin.
        slack = 10 * TOLERANCE * value + 1e-9
        if estimate is None or not (
            (estimate.low or 0.0) - slack <= value <= (estimate.high or estimate) + slack
        ):
            found[str(row.key)] = value, estimate
    return found


def exact_or_skip(model):
    if METHODS["ctmc"].seconds(model) > MAX_SECONDS:
        pytest.skip("the chain is too large for a test")
    try:
        return sq.solve(model, "ctmc", tolerance=TOLERANCE, max_time=10 * MAX_SECONDS)
    except (sq.UnstableError, sq.LimitError) as error:
        pytest.skip(str(error))


def assert_engine_agrees(model, engine, seed, completions):
    """Among so many models one is due to miss by chance. A fault shows in a longer run too."""
    chain, run = exact_or_skip(model), partial(sq.simulate, model, engine=engine, workers=1)
    if disagreements(chain, run(seed=seed, completions=completions)):
        assert not disagreements(chain, run(seed=seed + 1000, completions=8 * completions))


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(("draw", "seed"), [(random_classes, 21), (random_flows, 64)])
def test_engines_agree_with_the_chain(draw, seed, engine):
    assert_engine_agrees(draw(seed), engine, seed, COMPLETIONS[engine] // 10)


@pytest.mark.study
@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("seed", range(300))
@pytest.mark.parametrize("draw", [random_classes, random_flows])
def test_engines_agree_with_the_chain_on_many_models(draw, seed, engine):
    assert_engine_agrees(draw(seed), engine, seed, COMPLETIONS[engine])


@pytest.mark.study
@pytest.mark.parametrize("seed", range(60))
@pytest.mark.parametrize("draw", [random_classes, random_flows])
def test_the_compiled_engine_follows_the_chain_over_a_horizon(draw, seed):
    model = draw(seed)
    exact_or_skip(model)
    try:
        chain = sq.solve(model, "ctmc", horizon=4, steps=2, tolerance=TOLERANCE, max_time=20)
    except sq.LimitError as error:
        pytest.skip(str(error))
    simulation = sq.simulate(model, horizon=4, steps=2, seed=seed, precision=0.02, workers=1)
    found = disagreements(chain, simulation)
    if sum(visit.initial_jobs > 0 for visit in model.visits.values()) > 1:
        # An initial job that another pre-empts or blocks at time 0 has started, for the engines.
        found = {key: each for key, each in found.items() if not key.startswith("p_wait")}
    assert not found
