"""The rows of copies, joins, regions and retries. `assert_covers` has the false-alarm rate."""

import pytest

import spectraq as sq
from scenarios.errors import DeadlockError, UnstableError
from tests.helpers.support import ENGINES, assert_covers, queue, simulate

SERVER = {"service": {"rate": 1}}


def network(rate, to, stations, **more):
    return sq.Network(sources={"jobs": {"rate": rate, "to": to}}, stations=stations, **more)


def assert_balance(result):
    for counts in result.run["jobs"].values():
        assert 2 * counts["arrived"] == sum(counts.values()) > 0


def test_copies_that_are_picked_at_random_are_independent_queues():
    """Each is M/M/1/2 at load 1/2, with 0, 1 or 2 jobs in the ratio 4:2:1."""
    result = simulate(queue(1.5, 1, copies=3, capacity=2, each_copy=True))
    pooled = {"p_empty": 4 / 7, "p_full": 1 / 7, "utilization": 3 / 7, "p_wait": 1 / 3}
    summed = {"mean_jobs": 4 / 7, "mean_waiting": 1 / 7, "throughput": 3 / 7}
    assert_covers(result, {f"q[2].{metric}": value for metric, value in (pooled | summed).items()})
    assert_covers(result, {f"q.{metric}": value for metric, value in pooled.items()})
    assert_covers(result, {f"q.{metric}": 3 * value for metric, value in summed.items()})
    assert result["q"].jobs_p95 == 2
    assert_balance(result)


def test_a_join_holds_the_tasks_that_are_early():
    """The second of three exponential times comes half a unit after the first."""
    delay = SERVER | {"servers": "infinite", "to": "merge"}
    model = network(
        2,
        "split",
        dict.fromkeys("abc", delay),
        forks={"split": {"to": ["a", "b", "c"], "join": "merge"}},
        joins={"merge": {"needs": 2}},
    )
    result = simulate(model, seed=2)
    exact = {"merge.mean_jobs": 1, "merge.throughput": 2, "merge.mean_response": 1 / 4}
    assert_covers(result, exact | {"system.mean_response": 5 / 6, "system.mean_jobs": 5 / 3})
    assert_balance(result)


def pool(rate):
    delay = SERVER | {"servers": "infinite"}
    return network(rate, "q", {"q": delay}, regions={"pool": {"stations": ["q"], "capacity": 2}})


def test_a_region_round_infinite_servers_is_a_queue():
    """It is M/M/2 at load 1/2, where a third of the jobs wait."""
    result = simulate(pool(1), seed=2)
    outside = dict.fromkeys(["p_wait", "p_full", "mean_wait", "mean_waiting"], 1 / 3)
    exact = outside | dict.fromkeys(["mean_jobs", "mean_response", "throughput"], 1)
    assert_covers(result, {f"pool.{metric}": value for metric, value in exact.items()})
    assert_balance(result)


def test_a_line_outside_a_region_can_grow_without_bound():
    with pytest.raises(UnstableError, match="pool"):
        simulate(pool(10))


def test_jobs_that_retry_are_counted():
    """At one server the orbit holds ρ(ρ + λ/ν) / (1 - ρ) jobs (Falin and Templeton 1997)."""
    result = simulate(queue(0.6, 1, capacity=1, when_full="retry", retry_rate=0.5))
    exact = {"q.mean_retrying": 2.7, "system.mean_retrying": 2.7, "system.mean_jobs": 3.3}
    assert_covers(result, exact)
    assert result.run["jobs"]["q"]["retrying"] > 0
    assert_balance(result)


def test_utilization_is_over_the_servers_on_duty():
    roster = {"starts": [0, 3], "counts": [4, 1], "period": 6}
    assert_covers(simulate(queue(1, 1, servers=roster)), {"q.utilization": 0.4})


def test_a_service_that_takes_no_time_does_not_hold_up_the_run():
    instant = {"service": {"time": {"distribution": "deterministic", "mean": 0}}, "to": "b"}
    result = simulate(network(0.5, "a", {"a": instant, "b": SERVER}))
    assert_covers(result, {"b.mean_jobs": 1, "a.throughput": 0.5})
    assert result["a"].mean_jobs == 0


HOLDS = SERVER | {"capacity": 1, "when_full": "block-after-service"}
DEADLOCKS = {
    "at a, b: each is full": network(
        1, "a", {"a": HOLDS | {"to": "b"}, "b": HOLDS | {"to": {"a": 0.5}}}
    ),
    "at left, right: ": network(
        0.3,
        {"a": 0.5, "b": 0.5},
        {"a": SERVER | {"to": "both"}, "b": SERVER | {"to": "both"}, "both": SERVER},
        regions={
            "left": {"stations": ["a", "both"], "capacity": 1},
            "right": {"stations": ["b", "both"], "capacity": 1},
        },
    ),
}


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("words", DEADLOCKS)
def test_a_deadlock_is_named(words, engine):
    with pytest.raises(DeadlockError, match=words):
        simulate(DEADLOCKS[words], engine)


def test_a_long_outage_behind_a_blocked_station_is_no_deadlock():
    outages = {"breakdowns": {"failure_rate": 1e-3, "repair_rate": 1e-3}}
    stations = {"a": SERVER | {"capacity": 1, "to": "b"}, "b": HOLDS | outages}
    regions = {"line": {"stations": ["a", "b"], "capacity": 3, "when_full": "lose"}}
    result = simulate(network(1, "a", stations, regions=regions), precision=0.05)
    assert_covers(result, {"b.availability": 0.5})


def test_an_overflow_that_never_comes_is_bounded_and_not_waited_for():
    stations = {"main": SERVER | {"capacity": 60, "overflow_to": "spare"}, "spare": SERVER}
    result = simulate(network(0.5, "main", stations))
    assert_covers(
        result, {"main.mean_jobs": 1, "spare.mean_jobs": 1e-18, "spare.throughput": 1e-18}
    )
    assert result["spare"].mean_response is None
    assert "No job got into spare" in result.notes[0]


def test_a_route_that_is_known_to_be_rare_is_waited_for(counted_clock):
    stations = {"main": SERVER | {"to": {"spare": 1e-12}}, "spare": SERVER}
    result = simulate(network(0.5, "main", stations), max_time=60)
    assert not result.converged
    assert "route from main to spare" in result.notes[0]
