"""Models with a calm and a congested regime. `assert_covers` has the false-alarm rate."""

import numpy as np
import pytest

import spectraq as sq
from scenarios.errors import UnstableError
from sim.output.regimes import congestible, started
from sim.settings import Settings
from sim.simulate import simulate as simulate_unchecked
from tests.helpers.support import assert_covers, queue, simulate


def thrashing(calm, congested):
    """Jobs come at rate 1. The server has speed 2 for so many levels, and then 1/2 for so many."""
    speeds = [2.0] * calm + [0.5] * congested
    weights = np.cumprod([1, *(1 / np.array(speeds))])
    mean_jobs = weights @ np.arange(len(weights)) / weights.sum()
    return queue(1, 1, speed=speeds, capacity=len(speeds)), mean_jobs


@pytest.mark.parametrize("engine", ["compiled", pytest.param("simpy", marks=pytest.mark.study)])
def test_the_calm_regime_is_not_taken_for_the_steady_state(engine, counted_clock):
    """From an empty start, a billion jobs would pass with about one in the queue."""
    model, mean_jobs = thrashing(30, 40)
    assert mean_jobs > 68
    result = simulate(model, engine, max_time=30)
    assert not result.converged
    assert "two regimes" in result.notes[0]
    assert result.run["seconds"] < 15


def test_nor_in_a_run_of_fixed_length():
    assert not simulate(thrashing(30, 40)[0], completions=50_000).converged


@pytest.mark.parametrize(("calm", "congested"), [(7, 7), (4, 30), (30, 3), (18, 5)])
def test_regimes_that_mix_give_the_true_mean(calm, congested):
    model, mean_jobs = thrashing(calm, congested)
    assert_covers(simulate(model, precision=0.05), {"q.mean_jobs": mean_jobs})


@pytest.mark.study
def test_a_storm_that_ends_but_may_return_is_waited_for():
    """Storms come once in some million jobs, and yet hold a fifth of all of them."""
    model, mean_jobs = thrashing(19, 12)
    assert mean_jobs > 1.2
    assert_covers(simulate(model, precision=0.2), {"q.mean_jobs": mean_jobs})


def test_a_retry_storm_that_never_ends_is_an_overload():
    """Retries keep the station full, where it serves more slowly than jobs come."""
    speeds = [2.0] * 30 + [0.1] * 10
    model = queue(1, 1, speed=speeds, capacity=40, when_full="retry", retry_rate=0.01)
    with pytest.raises(UnstableError, match="q is overloaded once it is congested"):
        simulate_unchecked(model, Settings(seed=1, workers=1), may_be_overloaded=False)


@pytest.mark.study
def test_overflow_in_a_loop_has_two_regimes(counted_clock):
    """A job that overflows is slow, and so makes others overflow (Gibbens et al. 1990).

    Each group of 400 servers is offered a load of 280 when calm. Congested, it loses a share B,
    and the load 280 (1 + 20 B) keeps B near 0.9.
    """

    def group(other):
        slow = {"service": {"rate": 0.05}}
        direct = {"service": {"rate": 1}, "overflow_to": {other: {"rerouted": 1}}}
        return {"servers": 400, "capacity": 400, "classes": {"direct": direct, "rerouted": slow}}

    model = sq.Network(
        classes={"direct": {}, "rerouted": {}},
        sources={"calls": {"class": "direct", "rate": 560, "to": {"a": 0.5, "b": 0.5}}},
        stations={"a": group("b"), "b": group("a")},
    )
    result = simulate(model, max_time=30)
    assert not result.converged
    assert "two regimes" in result.notes[0]


def test_a_closed_population_is_moved_to_where_it_thrashes():
    model = sq.Network(
        classes={"users": {"population": 50, "start": "think"}},
        stations={
            "think": {"servers": "infinite", "service": {"rate": 1}, "to": "cpu"},
            "cpu": {"service": {"rate": 1}, "speed": [100, 1], "to": "think"},
        },
    )
    for congested, jobs in (False, [50, 0]), (True, [0, 50]):
        assert [v.initial_jobs for v in started(model, congested).visits.values()] == jobs
    assert [visit.initial_jobs for visit in model.visits.values()] == [50, 0]


def test_only_feedback_calls_for_a_congested_start():
    assert not congestible(queue(1, 1, speed=[1, 2], balking=[0, 0.5], patience_rate=1))
    assert congestible(queue(1, 1, balking=[0.9, 0]))
    assert congestible(queue(1, 2, patience_rate=1, abandon_to="q"))


def test_a_congested_start_crowds_out_no_closed_job():
    station = {"capacity": 3, "when_full": "retry", "retry_rate": 1, "max_retries": 1}
    model = sq.Network(
        classes={"open": {}, "closed": {"population": 1, "start": "q"}},
        sources={"jobs": {"class": "open", "rate": 0.5, "to": "q"}},
        stations={"q": station | {"service": {"rate": 1}, "classes": {"closed": {"to": "q"}}}},
    )
    assert [visit.initial_jobs for visit in started(model, True).visits.values()] == [2, 1]
