"""The whole chain: its answers, its truncations, its refusals and its solver."""

import math
from collections import Counter

import numpy as np
import pytest
from scipy import sparse

import spectraq as sq
from analytic.ctmc.generator import network_chain
from analytic.ctmc.space import Layout
from analytic.markov.sparse import solve_generator
from analytic.registry import METHODS
from tests.helpers.agreement import assert_agree, exact, network, poisson
from tests.helpers.random_models import random_network
from tests.helpers.support import queue


def test_closed_ring_of_batch_servers():
    result = sq.solve(sq.load("closed-ring"), "ctmc")
    assert result["q2"].throughput == pytest.approx(6.268183020365, rel=1e-10)
    assert result["q2"].p_empty == pytest.approx(0.2089394340122, rel=1e-10)
    assert result.run["evidence"]["cuts"] == {}


@pytest.mark.study
@pytest.mark.parametrize(("loop", "means"), [(0, (18, 22.271)), (0.5, (20.0634, 22.229))])
def test_batch_loop(loop, means):
    result = sq.solve(sq.load("batch-loop", loop=loop), "ctmc")
    assert (result["q1"].mean_jobs, result["q2"].mean_jobs) == pytest.approx(means, rel=2e-5)


def test_a_strip():
    model = sq.load("raw-strip")
    assert_agree(exact(model, "ctmc"), exact(model, "matrix-geometric"))


def test_a_strip_that_visits_only_even_levels():
    model = sq.Strip(lateral=[[0]], up=[[[0]], [[1]]], down=[[[0]], [[2]]])
    found = sq.solve(model, "ctmc")["queue"]
    assert (found.mean_jobs, found.throughput) == pytest.approx((2, 2), rel=1e-10)


def test_impatience_at_the_service_rate_gives_a_poisson_queue():
    found = sq.solve(queue(400, 1, servers=3, patience_rate=1), "ctmc")
    assert (found["q"].mean_jobs, found["q"].jobs.variance()) == pytest.approx((400, 400))
    assert found["q"].abandon_probability == pytest.approx(397 / 400)
    assert any("Little" in note for note in found.notes)


def test_exponential_distributions_count_as_rates():
    time = {"distribution": "exponential", "mean": 0.5}
    assert_agree(exact(queue(1, {"time": time}), "ctmc"), exact(queue(1, 2), "ctmc"))
    with pytest.raises(sq.NotApplicableError, match="service time"):
        sq.solve(queue(1, {"time": time | {"distribution": "deterministic"}}), "ctmc")


@pytest.mark.parametrize("tolerance", [1e-2, 1e-5, 1e-9])
@pytest.mark.parametrize("name", ["multiprocessor", "bursty", "g-network", "blocking-tandem"])
def test_the_stated_accuracy_holds(name, tolerance):
    model = sq.load(name)
    result, truth = sq.solve(model, "ctmc", tolerance=tolerance), sq.solve(model, percentiles=False)
    assert result.run["accuracy"] <= 1.1 * tolerance
    for station in model.stations:
        found = result[station].metrics
        for metric in found.keys() & {"mean_jobs", "throughput", "mean_response"}:
            error = abs(found[metric] / truth[station].metrics[metric] - 1)
            assert error <= result.run["accuracy"] + 1e-13
    assert result.run["evidence"]["mass_at_cut"]
    assert any("cut off" in note for note in result.notes)


def test_a_rare_long_outage_is_not_truncated_away():
    model = queue(0.1, 1, breakdowns={"failure_rate": 1e-9, "repair_rate": 1e-3})
    assert_agree(exact(model, "ctmc"), exact(model, "matrix-geometric"))


@pytest.mark.parametrize(("rate", "metric"), [(0.25, "p_full"), (4, "p_empty")])
def test_tiny_probabilities_keep_their_digits(rate, metric):
    found = sq.solve(queue(rate, 1, capacity=300), "ctmc")["q"].metrics[metric]
    assert found == pytest.approx(0.75 * 0.25**300, rel=1e-10, abs=0)


def test_a_huge_capacity_is_truncated_and_its_loss_left_out():
    result = sq.solve(queue(1, 2, capacity=10**8), "ctmc")
    assert result["q"].mean_jobs == pytest.approx(1, rel=1e-10)
    assert "p_full" not in result["q"].metrics
    assert any("below capacity" in note for note in result.notes)


def test_deadlock_names_the_stations():
    stage = {"service": 1, "capacity": 2, "when_full": "block"}
    model = network(
        {"jobs": poisson(0.1, "a")}, a=stage | {"to": "b"}, b=stage | {"to": {"a": 0.1}}
    )
    for method in "ctmc", "spectral":
        with pytest.raises(sq.UnstableError, match="deadlock at a, b"):
            sq.solve(model, method)


def test_a_chain_with_several_closed_classes_is_refused():
    model = network(
        start={"service": 1, "initial_jobs": 2, "to": {"a": 0.5, "b": 0.5}},
        a={"service": 1, "to": "a"},
        b={"service": 1, "to": "b"},
    )
    with pytest.raises(sq.UnstableError, match="3 separate sets"):
        sq.solve(model, "ctmc")


def test_a_large_model_is_refused():
    assert METHODS["ctmc"].seconds(sq.load("unreliable-tandem-3")) == math.inf
    with pytest.raises(sq.LimitError, match="past the limit of 2,200,000"):
        sq.solve(sq.load("unreliable-tandem-3"), "ctmc")
    with pytest.raises(sq.UsageError, match="tolerance"):
        sq.solve(queue(), "ctmc", tolerance=0)


@pytest.mark.parametrize("name", ["repair-order", "two-generations"])
def test_the_estimate_allows_for_the_backlog_after_breakdowns(name):
    """These need hundreds of levels or more, each with over 1,000 states of the servers."""
    assert 3 < METHODS["ctmc"].seconds(sq.load(name)) < math.inf


def test_three_queues_are_solved_by_iteration():
    model = network(
        {"jobs": poisson(1, "a")},
        a={"service": 3, "to": "b"},
        b={"service": 1.5, "servers": 2, "to": "c"},
        c={"service": 3, "to": {"a": 0.25}},
    )
    result = exact(model, "ctmc")
    assert result.run["evidence"]["solver"] == "krylov"
    assert_agree(exact(model, "product-form"), result)


@pytest.mark.parametrize("seed", range(12))
def test_listing_geometric_batches_equals_moving_one_job_at_a_time(seed):
    model = random_network(seed + 100)
    unbounded = [name for name in model.fed if model.stations[name].capacity is None]
    finite = {name: model.stations[name].replace(capacity=6) for name in unbounded}
    model = model.replace(stations={**model.stations, **finite})
    chain = network_chain(Layout(model), {}, {}, vanishing=False)
    probabilities = solve_generator(chain.rates, np.flatnonzero(chain.initial)).probabilities
    means = Counter({key: probabilities @ values for key, values in chain.rewards.items()})
    try:
        result = sq.solve(model, "ctmc")
    except sq.UnstableError:
        assert not all(means[name, "served"] for name in model.stations)
        return
    for name in model.stations:
        admitted, lost = means[name, "admitted"], means[name, "lost"]
        assert probabilities @ chain.jobs[name] == pytest.approx(result[name].mean_jobs)
        assert lost == pytest.approx((result[name].loss_probability or 0) * (admitted + lost))


def test_the_chain_starts_as_the_model_says():
    rules = {"failure_rate": 0, "repair_rate": 2, "initial_broken": 1}
    result = sq.solve(queue(0, 1, initial_jobs=1, breakdowns=rules), horizon=1)
    assert result.curve().values[-1] == pytest.approx(2 * math.exp(-1) - math.exp(-2))


def test_solver_keeps_slow_rates_beside_fast_ones():
    """Two independent chains, one a hundred million times slower than the other."""
    fast = sparse.diags_array([np.ones(1999), np.full(1999, 2.0)], offsets=[1, -1])
    generator = sparse.kronsum(fast, sparse.csr_array([[0, 1e-8], [3e-8, 0]]))
    probabilities = solve_generator(generator).probabilities
    assert probabilities.min() >= 0
    assert probabilities[:2000].sum() == pytest.approx(0.75, rel=1e-10)


def test_what_holds_only_at_the_start_shows_over_a_horizon():
    """The one job is never served, and the negative customers stop at time 1."""
    kills = {"k": {"kills": "tail", "schedule": {"starts": [0, 1], "rates": [1, 0]}}}
    rules = {"repair_rate": 1, "initial_broken": 1}
    result = sq.solve(queue(None, 1e-12, kills, initial_jobs=1, breakdowns=rules), horizon=2)
    assert result["q"].availability == pytest.approx(1 - (1 - math.exp(-2)) / 2)
    for name in "q", "system":
        assert result[name].kill_probability == pytest.approx(1 - math.exp(-1))
        assert result.curve(name, "kill_probability").values[-1] == pytest.approx(1 - math.exp(-1))


def test_a_loss_server_over_a_horizon_follows_the_two_state_chain():
    """From empty, it is busy with probability (1 - exp(-3t)) / 3."""
    found = sq.solve(queue(1, 2, capacity=1), horizon=2)["q"]
    busy = (1 - (1 - math.exp(-6)) / 6) / 3
    for metric in "mean_jobs", "utilization", "p_full", "loss_probability":
        assert found.metrics[metric] == pytest.approx(busy, rel=1e-9)
    assert (found.p_empty, found.throughput) == pytest.approx((1 - busy, 2 * busy), rel=1e-9)


@pytest.mark.parametrize("policy", ["fcfs", "preemptive", "shared"])
def test_heterogeneous_servers_agree_with_the_qbd(policy):
    servers = [{"service_rate": n, "failure_rate": 0.3 / n, "repair_rate": n} for n in (1, 2, 3)]
    station = {"servers": servers, "capacity": 8, "breakdowns": {"crews": 1, "policy": policy}}
    model = network({"jobs": poisson(3, "q")}, q=station)
    assert_agree(exact(model, "ctmc"), exact(model, "matrix-geometric"))
