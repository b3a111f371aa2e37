"""Heterogeneous servers, against known values, identical servers and both engines."""

import pytest

import spectraq as sq
from analytic.servers.heterogeneous import HeterogeneousServers
from analytic.solve import method_for
from tests.helpers.processors import HALTS, POLICIES, TOGETHER, drawn, listed, processors
from tests.helpers.support import (
    ENGINES,
    EXACT,
    FALSE_ALARM,
    assert_covers,
    queue,
    simulate,
    values,
)

MEANS = ["mean_jobs", "p_empty", "utilization", "availability", "mean_wait", "mean_response"]


def means(result, metrics=MEANS):
    return {f"q.{metric}": result["q"].metrics[metric] for metric in metrics}


@pytest.mark.parametrize("method", EXACT)
@pytest.mark.parametrize(
    ("policy", "expected"),
    [
        ("preemptive", (2.798591845789, 0.2654986535379, 0.3588002031026, 0.6739902123812)),
        ("non-preemptive", (5.059208021362, 0.2126281932403, 0.3799932759299, 0.6360484928806)),
        ("fcfs", (5.705625865904, 0.2054113117874, 0.3815082924962, 0.6291041690279)),
    ],
)
def test_direct_solutions_of_the_whole_chain(method, policy, expected):
    cpu = sq.solve(f"unlike-{policy}", method, percentiles=False)["cpu"]
    assert [cpu.metrics[metric] for metric in MEANS[:4]] == pytest.approx(expected, rel=1e-10)


@pytest.mark.parametrize(("policy", "size"), list(zip(POLICIES, [16, 8, 13, 8, 13], strict=True)))
def test_chakkas_counts_of_configurations(policy, size):
    station = processors(drawn(3), crews=1, policy=policy).stations["q"]
    assert len(HeterogeneousServers(station, 100).operative) == size


@pytest.mark.parametrize("policy", POLICIES)
def test_equal_servers_listed_one_by_one_are_identical_servers(policy):
    rules = {"crews": 3, "only_when_busy": True, **HALTS, **TOGETHER}
    one_by_one = processors(listed(*[(1, 0.1, 0.8)] * 12), 3.0, policy=policy, **rules)
    counted = queue(
        3.0, 1.0, servers=12, breakdowns={"failure_rate": 0.1, "repair_rate": 0.8, **rules}
    )
    assert values(sq.solve(one_by_one, percentiles=False)) == pytest.approx(
        values(sq.solve(counted, percentiles=False)), rel=1e-9
    )


@pytest.mark.parametrize("policy", POLICIES)
@pytest.mark.parametrize("busy", [False, True])
def test_lumping_equal_servers_changes_nothing(policy, busy):
    """Nudged apart, no two servers are lumped. Equal ones that are not neighbours must not be."""

    def solved(nudge):
        rates = [(2, 0.3, 1), (2, 0.3, 1 + nudge), (2, 0.6, 0.7), (2, 0.3, 1 + 2 * nudge)]
        order = {"priority": [4, 3, 1, 2]} if "preemptive" in policy else {}
        rules = {"crews": 2, "policy": policy, "only_when_busy": busy, **order, **TOGETHER}
        return means(sq.solve(processors(listed(*rates), 2.0, **rules), percentiles=False))

    assert solved(0.0) == pytest.approx(solved(1e-11), rel=1e-9)


def with_everything(policy):
    order = {"priority": [3, 1, 2]} if "preemptive" in policy else {}
    rules = {"crews": 1, "policy": policy, "only_when_busy": True, **order, **HALTS, **TOGETHER}
    return processors(listed((1, 0.5, 2.5), (3, 0.4, 0.6), (3, 0.1, 1.5)), 1.5, **rules)


@pytest.mark.parametrize("policy", POLICIES)
@pytest.mark.parametrize("engine", ["compiled", pytest.param("simpy", marks=pytest.mark.study)])
@pytest.mark.study
def test_engines_agree_under_every_policy(policy, engine):
    model = with_everything(policy)
    exact = means(sq.solve(model, percentiles=True), [*MEANS, "response_p95"])
    assert_covers(simulate(model, engine), exact)


def test_with_modulation_batches_kills_and_capacity():
    sources = {
        "jobs": {"rate": [0.5, 2.5], "environment": "day", "batch": {"geometric": 0.3}},
        "virus": {"rate": 0.6, "kills": "head"},
        "purge": {"rate": [0.5, 0.2, 0.1, 0.0], "environment": "q", "kills": "tail-safe"},
    }
    day = {"day": {"generator": [[0, 0.3], [0.5, 0]]}}
    rules = {"crews": 2, "policy": "random", **TOGETHER}
    model = queue(None, None, sources, day, servers=drawn(3), capacity=9, breakdowns=rules)
    metrics = [*MEANS, "loss_probability", "kill_probability"]
    first, second = (means(sq.solve(model, name, percentiles=False), metrics) for name in EXACT)
    assert first == pytest.approx(second, rel=1e-9)
    assert_covers(simulate(model, precision=0.005), first)


@pytest.mark.study
@pytest.mark.parametrize("policy", ["preemptive", "shared"])
@pytest.mark.parametrize("engine", ENGINES)
def test_engines_with_120_processors(policy, engine):
    servers = listed(*[(1, 0.02, 2)] * 117, *[(9, 0.5, 0.8)] * 3)
    model = processors(servers, 95.0, crews=3, policy=policy)
    exact = sq.solve(model, percentiles=False)
    run = simulate(model, engine, completions=50_000)["q"].at_confidence(1 - FALSE_ALARM)
    for metric in "mean_jobs", "availability":
        assert run[metric].low < exact["q"].metrics[metric] < run[metric].high


@pytest.mark.parametrize("policy", POLICIES)
def test_too_many_configurations_are_refused(policy):
    model = processors(drawn(150), crews=40, policy=policy, **TOGETHER)
    with pytest.raises(sq.LimitError, match="over 2,000 ways.*simulate"):
        sq.solve(model, "spectral")


def test_a_slow_solution_says_so():
    spectral = method_for("spectral")
    assert spectral.seconds(processors(drawn(3), crews=1)) < 1
    assert spectral.seconds(processors(drawn(6), crews=1)) > 60
