"""Ranking orders of repair, against Chakka's formulas, brute force and exact capacities."""

import json
from itertools import permutations

import numpy as np
import pytest

import spectraq as sq
from analytic.servers import repair_order as priorities
from analytic.servers.repair_order import heuristic_orders
from analytic.servers.saturated import saturated
from sim.repair_order.trials import Clock
from sim.settings import Settings
from tests.helpers.processors import HALTS, TOGETHER, drawn, listed, processors
from tests.helpers.support import FALSE_ALARM
from validation.repair_order import run as repair_order
from validation.repair_order.search import search


def capacity(servers, **breakdowns):
    return sq.check(processors(servers, **breakdowns))["q"].service_capacity


def eq_6_8(first, second):
    (m1, x1, e1), (m2, x2, e2) = first, second
    s = x1 + x2 + e1 + e2
    return e1 / (x1 + e1) * (m1 + m2 * e2 * (s - e2) / (x2 * s + e1 * e2))


@pytest.mark.parametrize("seed", range(5))
def test_chakkas_formulas_for_two_processors(seed):
    servers = drawn(2, seed)
    one, two = (m1, x1, e1), (m2, x2, e2) = [tuple(server.values()) for server in servers]
    s = x1 + x2 + e1 + e2
    a1, a2 = x1 * s + e1 * e2, x2 * s + e1 * e2
    first, second = (
        capacity(servers, crews=1, policy="preemptive", priority=p) for p in ([1, 2], [2, 1])
    )
    assert [first, second] == pytest.approx([eq_6_8(one, two), eq_6_8(two, one)], rel=1e-12)

    d = m1 * e1 / a1 - m2 * e2 / a2  # 6.10
    assert first - second == pytest.approx(x1 * x2 * s / (x1 + e1) / (x2 + e2) * d)  # 6.9
    ranking = sq.repair_order(processors(servers, crews=1))
    for name in "optimal", "heuristic-2", "heuristic-3":
        assert ranking[name].priority == ((1, 2) if d > 0 else (2, 1))
        assert ranking[name].value == pytest.approx(max(first, second), rel=1e-12)

    x = 0.5
    top = x * e1 * (m1 * a2 + m2 * e2 * (s - e2)) + (1 - x) * e2 * (m2 * a1 + m1 * e1 * (s - e1))
    bottom = x * e1 * (a2 + e2 * x1) + (1 - x) * e2 * (a1 + e1 * x2) + x1 * x2 * s
    assert capacity(servers, crews=1, policy="shared") == pytest.approx(top / bottom)  # 6.13

    # Printed for repair without pre-emption, 6.11 and 6.12 hold for shared repair.
    shared, both = top / bottom, (e1 + x1) * (e2 + x2) + x1 * x2
    assert shared == pytest.approx((m2 * e2 * (e1 + x1) + m1 * e1 * (e2 + x2)) / both)
    lead = x1 * x2 * (m1 * e1 * a2 - m2 * e2 * a1) / ((e1 + x1) * both * a2)
    assert first - shared == pytest.approx(lead)

    # From the balance of the five configurations: the weights of those with one server broken.
    scale = e1 * e2 + x1 * e1 + x2 * e2
    w1, w2 = x1 * (s - e1) / scale, x2 * (s - e2) / scale
    in_turn = (m1 * (1 + w2) + m2 * (1 + w1)) / (1 + w1 * (1 + x2 / e1) + w2 * (1 + x1 / e2))
    assert ranking["fcfs"].value == pytest.approx(in_turn)
    assert capacity(servers, crews=1, policy="non-preemptive") == pytest.approx(in_turn)


def test_eq_6_11_holds_as_printed_for_equal_repair_rates():
    (m1, x1, e), (m2, x2, _) = rates = (3, 0.4, 1.5), (1, 0.1, 1.5)
    printed = (m2 * e * (e + x1) + m1 * e * (e + x2)) / ((e + x1) * (e + x2) + x1 * x2)
    assert capacity(listed(*rates), crews=1) == pytest.approx(printed, rel=1e-12)


def test_each_heuristic_follows_its_rule():
    rates = (10, 1, 1), (1, 0.01, 2), (4, 2, 9), (5, 0.5, 4)
    orders = heuristic_orders(processors(listed(*rates)).stations["q"].unlike)
    assert orders[0] == (1, 3, 2, 0)
    assert orders[3:] == [(2, 3, 0, 1), (0, 3, 2, 1), (1, 3, 0, 2), (2, 3, 1, 0)]


@pytest.mark.parametrize("policy", ["preemptive", "non-preemptive"])
@pytest.mark.parametrize(
    ("seed", "rules"),
    [(1, {"crews": 1}), (2, {"crews": 1, **HALTS}), (3, {"crews": 2, **TOGETHER})],
)
def test_the_optimum_is_the_best_of_all_orders(policy, seed, rules):
    servers = drawn(4, seed)
    every = {
        order: capacity(servers, policy=policy, priority=order, **rules)
        for order in permutations([1, 2, 3, 4])
    }
    station = processors(servers, policy=policy, **rules).stations["q"]
    worst = tuple(k - 1 for k in min(every, key=every.get))
    found = tuple(k + 1 for k in priorities.RepairOrders(station).best(worst))
    assert every[found] == pytest.approx(max(every.values()), rel=1e-10)
    for row in sq.repair_order(processors(servers, policy=policy, **rules)).rows:
        assert not row.priority or row.value == pytest.approx(every[row.priority], rel=1e-10)


def test_kamedas_optimum_for_equal_failure_rates():
    servers = [server | {"failure_rate": 0.3} for server in drawn(7, seed=4)]
    station = processors(servers, crews=1, policy="preemptive").stations["q"]
    best = priorities.RepairOrders(station).best(tuple(range(7)))
    assert best == heuristic_orders(station.unlike)[3]


def test_local_search_climbs_from_a_bad_order_to_the_optimum():
    station = processors(drawn(5), crews=1, policy="preemptive").stations["q"]
    orders = priorities.RepairOrders(station)
    best = orders.best(tuple(range(5)))
    assert orders.improved(best[::-1], lambda: True) == best


@pytest.mark.study
def test_local_search_is_labelled():
    ranking = sq.repair_order(processors(drawn(8), crews=1), seed=1, precision=0.02)
    assert (ranking.best.method, ranking.best.low) == ("local-search", None)
    assert ranking.run["search"] == "local"
    assert ranking["fcfs"].low < ranking["fcfs"].high
    assert any("may miss the optimum" in note for note in ranking.notes)


@pytest.mark.parametrize("preemptive", [True, False])
def test_simulated_capacities_cover_the_exact_ones(preemptive, monkeypatch):
    model = processors(drawn(5, seed=5), crews=2, **HALTS, **TOGETHER)
    exact = sq.repair_order(model, preemptive=preemptive)
    monkeypatch.setattr(priorities, "MAX_CHOICES", 1)
    monkeypatch.setattr(repair_order, "MAX_CONFIGURATIONS", 1)
    options = {"seed": 1, "confidence": 1 - FALSE_ALARM, "precision": 0.01}
    simulated = sq.repair_order(model, preemptive=preemptive, **options)

    truth = {r.method: saturated(simulated.applied(r.method).stations["q"]) for r in simulated.rows}
    for row in simulated.rows:
        assert row.low < truth[row.method].capacity[0] < row.high
        better = [x for x in truth.values() if x.capacity[0] > truth[row.method].capacity[0]]
        assert row.rank <= 1 + len(better)
    assert simulated["fcfs"].value == pytest.approx(exact["fcfs"].value, rel=0.01)


def test_the_simulated_search_betters_a_bad_order():
    servers = drawn(5, seed=6)
    station = processors(servers, crews=1).stations["q"]
    bad = heuristic_orders(station.unlike)[0][::-1]
    found = search(Clock(station, True), [bad], Settings(seed=1), lambda: True)
    before, after = (
        capacity(servers, crews=1, policy="preemptive", priority=[k + 1 for k in order])
        for order in (bad, found)
    )
    best = sq.repair_order(processors(servers, crews=1)).best.value
    assert after - before > 0.9 * (best - before)


@pytest.mark.parametrize("rates", [[(2, 0.5, 1.5)], [(1, 0, 0), (0.5, 0, 0)]])
def test_one_server_or_none_that_fails(rates):
    assert sq.repair_order(processors(listed(*rates))).best.value == pytest.approx(1.5)


def test_equal_servers_all_tie():
    ranking = sq.repair_order(processors(listed(*[(1, 0.2, 1)] * 6), crews=2))
    assert {row.rank for row in ranking.rows} == {1}


def test_enough_crews_leave_nothing_to_choose():
    servers = drawn(40)
    ranking = sq.repair_order(processors(servers))
    alone = sum(m * e / (x + e) for m, x, e in (server.values() for server in servers))
    assert [row.value for row in ranking.rows] == pytest.approx([alone] * 9)
    assert "order has no effect" in ranking.notes[0]


def test_servers_that_never_fail_and_rates_far_apart():
    servers = listed((1, 0, 0), (2, 1e-9, 1e-9), (3, 10, 1000), (1, 1, 1))
    ranking = sq.repair_order(processors(servers, crews=1))
    expected = capacity(servers, crews=1, policy="preemptive", priority=ranking.best.priority)
    assert ranking.best.value == pytest.approx(expected, rel=1e-9)


def test_the_best_order_rescues_an_overloaded_model():
    model = sq.load("unlike-fcfs", {"sources.jobs.rate": 4.2})
    ranking = sq.repair_order(model)
    assert "too fast for fcfs" in ranking.notes[-1]
    assert sq.check(model).run["stable"] is False
    assert sq.solve(ranking.applied(), percentiles=False)["cpu"].throughput == pytest.approx(4.2)


def test_command(cli):
    assert 'policy = "preemptive", priority = [2, 1, 3]' in cli("repair-order unlike-fcfs").out
    rows = json.loads(cli("repair-order unlike-fcfs --non-preemptive --format json").out)["rows"]
    assert (rows[0]["policy"], rows[0]["priority"]) == ("non-preemptive", [2, 1, 3])
    assert ",preemptive,2 1 3," in cli("repair-order unlike-fcfs --format csv").out


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("mmc", "no unlike servers"),
        ("raw-strip", "no unlike servers"),
        ("unlike-fcfs --station cpus", "Did you mean cpu?"),
        ("unlike-fcfs --precision 2", "between 0 and 1"),
    ],
)
def test_bad_usage(cli, line, message):
    done = cli(f"repair-order {line}")
    assert (done.status, message in done.err) == (2, True)


def test_running_out_of_time_is_no_answer(cli):
    assert cli("repair-order hundred-processors --max-time 1e-6").status == 3


@pytest.mark.study
def test_chakkas_table_6_1():
    """Mean shortfalls from the optimum over 100 systems, here other ones from the same ranges."""
    rng, shortfalls = np.random.default_rng(1), []
    for _ in range(100):
        servers = listed(*rng.uniform([5000, 0, 5], [95000, 30, 145], (6, 3)))
        ranking = sq.repair_order(processors(servers, crews=1))
        found = [ranking[f"heuristic-{i}"].value for i in range(1, 8)]
        shortfalls.append(1 - np.array(found) / ranking["optimal"].value)
    printed = [0.0027, 0.0006, 0.0018, 0.0095, 0.0891, 0.1270, 0.0368]
    # Both means have this error. Five of them leave a false alarm well under 1 in 100.
    error = np.std(shortfalls, axis=0) * np.sqrt(2 / 100)
    assert (np.abs(np.mean(shortfalls, axis=0) - printed) < 5 * error).all()
