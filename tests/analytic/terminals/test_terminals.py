"""Terminals: the two solvers and the two engines. See `assert_covers` for the false-alarm rate."""

import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import spectraq as sq
from tests.helpers.support import ENGINES, assert_covers, simulate, values

BUNDLED = {
    "terminals.mean_working": 4.262966068544,
    "cpu.mean_jobs": 0.5563614050759,
    "cpu.mean_response": 0.03025222968775,
    "cpu.utilization": 0.3678151401192,
    "terminals.utilization": 0.459768925149,
}
THIRTY = {
    "terminals.mean_working": 22.91347581976,
    "cpu.mean_jobs": 12.99072015608,
    "cpu.mean_response": 0.2639711820605,
    "cpu.utilization": 0.9842529062968,
    "terminals.utilization": 0.3280843020989,
}


def terminals(count=4, think=1.0, serve=3.0, fails=(0.4, 1.0), cpu_fails=(0.3, 0.8), crews=2):
    def rates(pair):
        return dict(zip(("failure_rate", "repair_rate"), pair, strict=False))

    return sq.Terminals(
        terminals={"count": count, "think_rate": think, **rates(fails)},
        cpu={"service_rate": serve, **rates(cpu_fails)},
        repair={"crews": crews},
    )


@pytest.mark.parametrize("method", ["recursive", "ctmc"])
@pytest.mark.parametrize(("changes", "expected"), [({}, BUNDLED), ({"n": 30, "r": 6}, THIRTY)])
def test_known_values(method, changes, expected):
    found = values(sq.solve(sq.load("terminals", changes), method))
    assert {key: found[key] for key in expected} == pytest.approx(expected, rel=1e-10)


def test_without_failures_it_is_machine_interference():
    weights = [math.perm(6, k) * 0.1**k for k in range(7)]
    cpu = sq.solve(terminals(6, 0.025, 0.25, (), ()))["cpu"]
    assert cpu.jobs.pmf(range(7)) == pytest.approx([w / sum(weights) for w in weights], rel=1e-12)
    waiting = sum((k - 1) * w for k, w in enumerate(weights) if k)
    assert cpu.mean_wait == pytest.approx(waiting / (0.25 * sum(weights[1:])), rel=1e-12)
    assert cpu.p_empty == pytest.approx(1 / sum(weights), rel=1e-12)
    assert (round(cpu.mean_jobs, 2), round(cpu.utilization, 2)) == (0.85, 0.52)


RATE = st.floats(0.02, 50)
FAILS = st.tuples(st.just(0.0) | RATE, RATE)


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.integers(1, 7), st.just(0.0) | RATE, RATE, FAILS, FAILS, st.none() | st.integers(1, 9))
def test_the_recursion_agrees_with_the_whole_chain(count, think, serve, fails, cpu_fails, crews):
    model = terminals(count, think, serve, fails, cpu_fails, crews)
    found = values(sq.solve(model, "recursive"))
    for key, value in values(sq.solve(model, "ctmc")).items():
        assert found[key] == (value and pytest.approx(value, rel=1e-8)), key


@pytest.mark.parametrize(
    ("count", "crews", "think"),
    [
        (150, 40, 5000.0),
        pytest.param(500, 2, 5.0, marks=pytest.mark.study),
        pytest.param(500, 50, 5.0, marks=pytest.mark.study),
    ],
)
def test_flows_balance_where_the_levels_span_more_than_a_float(count, crews, think):
    result = sq.solve(terminals(count, think, 50.0, (0.5, 1.0), (0.01, 1.5), crews), "recursive")
    cpu, thinking = result["cpu"], result["terminals"].mean_thinking
    assert cpu.throughput == pytest.approx(50 * cpu.utilization, rel=1e-10)
    assert cpu.availability == pytest.approx(1.5 / 1.51, rel=1e-10)
    assert result["repair"].mean_busy == pytest.approx(0.5 * thinking + 0.01 / 1.51, rel=1e-9)


def test_jobs_can_be_conditioned_on_the_cpu():
    jobs = sq.solve(terminals())["cpu"].jobs
    assert jobs.given(operative=0).probability == pytest.approx(0.3 / 1.1)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(
    "changes", [{}, {"crews": 1}, {"fails": (), "cpu_fails": ()}, {"count": 1}], ids=str
)
def test_simulation_covers_the_solution(engine, changes):
    model = terminals(**changes)
    expected = values(sq.solve(model))
    del expected["cpu.jobs_p95"], expected["cpu.mean_waiting"]
    assert_covers(simulate(model, engine), expected)


@pytest.mark.parametrize("engine", ["compiled", pytest.param("simpy", marks=pytest.mark.study)])
def test_simulation_of_the_bundled_example(engine):
    assert_covers(simulate(sq.load("terminals"), engine), BUNDLED)


@pytest.mark.parametrize("engine", ENGINES)
def test_terminals_that_send_no_jobs_still_fail(engine):
    model = terminals(think=0.0)
    working = sq.solve(model)["terminals"].mean_working
    assert_covers(simulate(model, engine), {"terminals.mean_working": working})


@pytest.mark.parametrize(
    ("setting", "status", "words"),
    [
        ("cpu.repair_rate=0", 2, "never be repaired"),
        ("cpu.service_rate=0", 2, "no job would ever end"),
        ("terminals.think_rat=1", 2, "Did you mean think_rate?"),
        ("r=0", 2, "whole number of 1 or more"),
        ("n=5000", 3, "up to 1,000 terminals"),
    ],
)
def test_refusals(cli, setting, status, words):
    done = cli(f"solve terminals --set {setting}")
    assert (done.status, words in done.err) == (status, True), done.err


def test_check_and_compare(cli):
    assert "recursive, ctmc" in cli("check terminals").out
    done = cli("compare terminals --seed 1 --precision 0.03 --workers 1 --verbose")
    assert (done.status, "terminals mean_working" in done.out) == (0, True)
