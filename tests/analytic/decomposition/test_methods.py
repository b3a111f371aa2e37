"""What the decompositions must get right on any network, and how they fail."""

import json

import numpy as np
import pytest

import spectraq as sq
from analytic.auto.choose import why_skip
from analytic.decomposition.fixed_point import components, iterate
from analytic.decomposition.methods import METHODS
from benchmarks.decomposition import random_network
from tests.helpers.support import queue, values

BY_NAME = {method.name: method for method in METHODS}
PLAIN = ["poisson", "one-batch", "weighted"]
MATCHED = [*PLAIN, *(f"{name}-modulated" for name in PLAIN)]
ALL = [*MATCHED, "reduced-rate", "mmpp", "joint-state", "joint-state-local"]
FLAKY = {"failure_rate": 0.05, "repair_rate": 0.2}


def solve(model, method, **options):
    return sq.solve(model, method, percentiles=False, **options)


def network(rate=1.0, environments=None, source=None, **stations):
    """Jobs arrive at station "a". A number for `service` is its rate."""
    for station in stations.values():
        if not isinstance(station["service"], dict | list):
            station["service"] = {"rate": station["service"]}
    sources = {"jobs": {"rate": rate, "to": "a", **(source or {})}}
    return sq.Network(sources=sources, stations=stations, environments=environments or {})


def with_everything():
    return network(
        rate=[0.5, 2.0],
        source={"environment": "day", "batch": {"geometric": 0.3}},
        environments={"day": {"generator": [[0, 0.1], [0.2, 0]]}},
        a={
            "servers": 2,
            "service": {"rate": 1.2, "batch": {"geometric": 0.4}},
            "capacity": 12,
            "breakdowns": {**FLAKY, "coverage": 0.5, "reconfiguration_rate": 2, "reboot_rate": 1},
            "to": {"a": 0.1, "b": 0.5, "c": 0.3},
        },
        b={
            "service": {"rate": [1.0, 2.0], "batch": 2},
            "environment": "day",
            "breakdowns": {**FLAKY, "only_when_busy": True},
            "to": {"a": 0.3},
            "signals": {"c": {"probability": 0.3, "kills": "head"}},
        },
        c={"service": 1.5, "to": {"b": 0.2}},
    )


@pytest.mark.parametrize("method", [*ALL, "qna"])
def test_exact_on_a_jackson_network(method):
    model = network(
        a={"servers": 2, "service": 1.5, "to": {"a": 0.2, "b": 0.6}},
        b={"service": 2.0, "to": {"a": 0.5}},
        idle={"service": 1.0, "to": "a"},
    )
    found, exact = values(solve(model, method)), values(sq.solve(model, "product-form"))
    assert {"a.mean_wait", "system.mean_response", "idle.mean_jobs"} <= found.keys()
    assert found == pytest.approx({key: exact[key] for key in found})


@pytest.mark.parametrize("method", ALL)
def test_exact_on_a_g_network(method):
    result = solve(sq.load("g-network"), method)
    found = result["a"].mean_jobs, result["b"].mean_jobs, result["b"].kill_probability
    assert found == pytest.approx((2.238453802235, 1.208792677468, 0.2491258615803), rel=1e-8)


@pytest.mark.parametrize("streams", ["superposed", "aggregated"])
@pytest.mark.parametrize("method", MATCHED)
def test_every_job_is_accounted_for(method, streams):
    result = solve(with_everything(), method, streams=streams)
    a, b, c, system = (result[name] for name in ("a", "b", "c", "system"))
    offered = (0.5 * 2 / 3 + 2.0 / 3) / 0.7
    assert system.throughput == pytest.approx(
        offered * (1 - system.loss_probability) * (1 - system.kill_probability), rel=1e-7
    )
    assert b.throughput == pytest.approx(0.5 * a.throughput + 0.2 * c.throughput, rel=1e-7)
    assert c.throughput == pytest.approx(0.3 * a.throughput * (1 - c.kill_probability), rel=1e-7)
    assert a.jobs.pmf(np.arange(13)).sum() == pytest.approx(1)


def test_a_station_that_only_sources_feed_is_exact():
    first = with_everything().stations["a"].to_dict() | {"to": {}}
    alone = values(solve(queue(**first), "spectral"))
    found = values(solve(network(a=first | {"to": "b"}, b={"service": 3.0}), "weighted"))
    for metric in ("mean_jobs", "p_full", "availability", "mean_wait", "loss_probability"):
        assert found[f"a.{metric}"] == pytest.approx(alone[f"q.{metric}"], rel=1e-9)


@pytest.mark.parametrize("method", ["one-batch-modulated", "weighted-modulated"])
def test_modulated_forms_are_exact_behind_a_station_that_never_empties(method):
    """Its departures are then a modulated batch process, in step with the second's service."""
    day = {"day": {"generator": [[0, 0.1], [0.2, 0]]}}
    output = {"rate": [0.2, 1.0], "batch": {"geometric": [0.5, 0.2]}}
    second = {"service": {"rate": [2.0, 0.5]}, "environment": "day"}
    first = {"service": output, "environment": "day", "capacity": 200, "to": "b"}
    tandem = network(50.0, day, a=first, b=second)
    alone = queue(None, sources={"s": output | {"environment": "day"}}, environments=day, **second)
    exact = solve(alone, "spectral")["q"].mean_jobs
    assert solve(tandem, method)["b"].mean_jobs == pytest.approx(exact, rel=1e-8)
    assert solve(tandem, method.removesuffix("-modulated"))["b"].mean_jobs < exact / 2


def test_unlike_servers_that_are_alike_change_nothing():
    def model(first):
        second = {"service": {"rate": 3.0}, "to": {"a": 0.3}}
        stations = {"a": first | {"to": "b"}, "b": second}
        return sq.Network(sources={"jobs": {"rate": 0.7, "to": "a"}}, stations=stations)

    listed = model({"servers": [{"service_rate": 1.0, **FLAKY}] * 2})
    counted = model({"servers": 2, "service": {"rate": 1.0}, "breakdowns": FLAKY})
    for method in "poisson", "mmpp", "joint-state":
        assert values(sq.solve(listed, method)) == pytest.approx(values(sq.solve(counted, method)))


def test_aggregation_keeps_the_rates_of_jobs_and_of_batches():
    full = {"service": {"rate": 0.5, "batch": {"geometric": 0.6}}, "capacity": 200, "to": "b"}
    model = network(100.0, source={"to": {"a": 0.99, "b": 0.01}}, a=full, b={"service": 4.0})
    merged = {"rate": 1.5, "batch": {"geometric": 1 - 1.5 / 2.25}}
    apart = {"single": {"rate": 1.0}, "batched": full["service"]}
    for streams, sources in ("aggregated", {"all": merged}), ("superposed", apart):
        exact = solve(queue(None, 4.0, sources), "spectral")["q"].mean_jobs
        assert solve(model, "one-batch", streams=streams)["b"].mean_jobs == pytest.approx(exact)


def test_depth_runs_from_poisson_to_joint_state():
    model = sq.load("unreliable-tandem-4", sigma=0.7)
    results = [solve(model, "joint-state-local", depth=depth) for depth in range(4)]
    jobs = [result["n4"].mean_jobs for result in results]
    assert jobs[0] == pytest.approx(solve(model, "poisson")["n4"].mean_jobs)
    assert jobs[3] == pytest.approx(solve(model, "joint-state")["n4"].mean_jobs)
    assert jobs == sorted(set(jobs))
    assert any("a depth of 1" in note for note in results[1].notes)


@pytest.mark.study
def test_fifty_nodes_are_too_many_for_joint_state_but_not_for_its_local_form():
    model = random_network(50, unreliable=True)
    with pytest.raises(sq.LimitError, match="joint-state-local"):
        sq.solve(model, "joint-state")
    with pytest.raises(sq.LimitError, match="smaller depth"):
        sq.solve(model, "joint-state-local", depth=4)
    result = solve(model, "joint-state-local")
    assert result["system"].throughput == pytest.approx(50, rel=1e-8)
    assert result["system"].mean_jobs > solve(model, "poisson")["system"].mean_jobs


def test_time_in_the_system_counts_only_jobs_that_get_through():
    result = solve(
        network(a={"service": 2.0, "to": "b"}, b={"service": 1.0, "capacity": 1}), "mmpp"
    )
    assert result["system"].loss_probability == pytest.approx(0.5)
    assert result["system"].mean_response == pytest.approx(1 + 1)


def test_an_overload_behind_a_finite_buffer_is_found():
    model = network(3.0, a={"service": 2.0, "capacity": 1, "to": "b"}, b={"service": 1.0})
    with pytest.raises(sq.UnstableError, match=r"b is overloaded.* 1\.2 .* 1 \(load 1\.2\)"):
        sq.solve(model, "poisson")


@pytest.mark.parametrize("method", ["poisson", "mmpp", "joint-state"])
def test_an_overload_in_the_first_guess_is_not_the_answer(method):
    model = network(
        1.5,
        a={"service": 2.0, "to": {"b": 0.9}},
        b={"service": 5.0, "capacity": 1, "to": {"a": 0.3}},
    )
    assert 0.9 < solve(model, method)["a"].utilization < 1


def test_no_arrivals_give_an_empty_network():
    model = network(0.0, a={"service": 1.0, "breakdowns": FLAKY, "to": "b"}, b={"service": 1.0})
    for method in [*ALL, "qna"]:
        system = sq.solve(model, method)["system"]
        assert (system.mean_jobs, system.throughput, system.mean_response) == (0, 0, None)


def test_stations_are_taken_upstream_first_and_once_outside_loops():
    feeders = {"d": ["c", "a"], "c": ["b"], "b": ["a", "c"], "a": []}
    assert [set(group) for group in components(feeders)] == [{"a"}, {"b", "c"}, {"d"}]
    calls = []

    def update(name, traffic):
        calls.append(name)
        return np.ones((1, 1)) + 0.999 * sum(traffic[feeder] for feeder in feeders[name])

    traffic = {name: np.full((1, 1), 1000.0) for name in feeders}
    history = iterate(feeders, traffic, update, 100)
    assert traffic["b"].item() == pytest.approx((2 + 2 * 0.999 - 1) / (1 - 0.999**2))
    assert (calls.count("a"), calls.count("d")) == (1, 1)
    assert len(history) < 10  # Plain iteration would take some 10,000 sweeps.


def test_history_is_recorded():
    assert solve(sq.load("unreliable-tandem-3"), "mmpp").run["evidence"]["history"] == [0.0]
    history = solve(sq.load("batch-loop", loop=0.95), "weighted").run["evidence"]["history"]
    assert history[0] > 0.1
    assert history[-1] <= 1e-9


def test_the_command_takes_options_and_exits_with_3_without_convergence(cli):
    done = cli(
        "solve unreliable-tandem-4 --method joint-state-local --option depth=1 --format json"
    )
    assert json.loads(done.out)["evidence"]["phases"] == 4
    done = cli("solve batch-loop --method weighted --option max_sweeps=2")
    assert done.status == 3
    assert "did not converge" in done.err


@pytest.mark.parametrize(
    "option",
    [{"depth": -1}, {"depth": 1.5}, {"depth": "two"}, {"streams": "merged"}, {"max_sweeps": 0}],
)
def test_bad_options_are_named(option):
    with pytest.raises(sq.UsageError, match=f"{next(iter(option))} = "):
        sq.solve(sq.load("batch-loop"), "weighted-modulated", **option)


@pytest.mark.parametrize(
    ("case", "method", "reason"),
    [
        ("mmc", "poisson", "two or more stations"),
        ("blocking-tandem", "weighted", "blocking"),
        ("closed-ring", "poisson", "closed"),
        ("batch-loop", "joint-state", "batches"),
    ],
)
def test_what_is_not_handled_is_refused(case, method, reason):
    with pytest.raises(sq.NotApplicableError, match=reason):
        sq.solve(sq.load(case), method)


@pytest.mark.parametrize("case", ["jackson", "g-network", "batch-loop", "unreliable-feedback"])
def test_a_redundant_method_does_give_the_same_answer(case):
    model = sq.load(case)
    applying = [name for name in ALL if BY_NAME[name].why_not(model) is None]
    twins = {name: BY_NAME[name].same_as(model) for name in applying}
    assert any(twins.values())
    for name, twin in twins.items():
        if twin:
            assert why_skip(BY_NAME[name], model) == f"it is the same as {twin} here"
            assert values(solve(model, name)) == pytest.approx(values(solve(model, twin)))
