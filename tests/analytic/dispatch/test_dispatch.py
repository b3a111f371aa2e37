"""Bounds for dispatching: they contain known values, and the whole chain's at every step."""

import json
import re

import numpy as np
import pytest

import spectraq as sq
from analytic.dispatch.bounds import bound, refine
from analytic.dispatch.queues import ParallelQueues
from tests.helpers.support import ENGINES, assert_covers, simulate


def dispatched(rate, stations, rule="least-delay", **source):
    tables = [each if isinstance(each, dict) else {"service": {"rate": each}} for each in stations]
    named = {f"s{i}": table for i, table in enumerate(tables, start=1)}
    jobs = {"rate": rate, "dispatch": rule, "to": list(named), **source}
    return sq.Network(sources={"jobs": jobs}, stations=named)


def random_model(seed):
    """Rates from a short list, so that ties and equal stations are common."""
    rng = np.random.default_rng(seed)
    count, stations, total = rng.choice([2, 2, 3]), [], 0.0
    for _ in range(count):
        rate, servers = float(rng.choice([1, 1, 2, 3, np.pi])), int(rng.choice([1, 1, 1, 2]))
        stations.append({"service": {"rate": rate}, "servers": servers})
        total += rate * servers
    load = rng.uniform(0.1, 0.8 if count == 2 else 0.55)
    if seed % 4 == 3:
        stations = [each | {"capacity": int(rng.integers(2, 12))} for each in stations]
        load *= 2
    return dispatched(load * total, stations, str(rng.choice(["least-delay", "shortest-queue"])))


def assert_contains(step, exact):
    slack = max(exact.run.get("accuracy", 0.0), 1e-9)
    for station, metrics in step.metrics.items():
        for metric, bounds in metrics.items():
            if bounds is not None and (value := exact[station].metrics.get(metric)) is not None:
                room = slack * value + 1e-12
                assert bounds.low - room <= value <= bounds.high + room, (station, metric, step[:3])


@pytest.mark.parametrize(
    "seed", [*range(12), *(pytest.param(s, marks=pytest.mark.study) for s in range(12, 200))]
)
def test_every_bound_at_every_step_contains_the_whole_chains_value(seed):
    model = random_model(seed)
    exact = sq.solve(model, "ctmc", percentiles=False)
    for lump in True, False:
        queues = ParallelQueues.of(model, lump)
        steps = list(refine(queues, 1e-6, 100_000))
        assert steps[-1].spread <= 1e-6
        # Regions far too small must still give true bounds, however wide.
        steps += [bound(queues, steps[0].height * 2 // 3 + d, d, 100_000) for d in (1, 2, 3)]
        for step in steps:
            assert_contains(step, exact)


@pytest.mark.parametrize(
    ("example", "rho", "response", "digits"),
    [
        ("shortest-queue", 0.7, 1.0580063, 1e-6),
        ("shortest-queue", 0.9, 2.916755, 1e-5),  # Above Lui's printed upper bound, 2.867803.
        ("least-delay", 0.5, 0.1317614, 2e-5),  # Likewise: 0.131729.
    ],
)
@pytest.mark.parametrize("options", [{}, {"tolerance": 1e-5}])
def test_luis_examples(example, rho, response, digits, options):
    result = sq.solve(sq.load(example, rho=rho), "bounds", **options)
    found = result["system"].mean_response
    assert found.low * (1 - digits) <= response <= found.high * (1 + digits)
    assert found.high / found.low - 1 <= options.get("tolerance", 0.001)
    last, jobs = result.run["evidence"]["steps"][-1], result["system"].mean_jobs
    assert (last["low"], last["high"]) == (jobs.low, jobs.high)


@pytest.mark.parametrize("load", [1e-6, 0.5, 0.99])
def test_one_queue_is_mm1(load):
    jobs = sq.solve(dispatched(load, [1.0]), "bounds")["s1"].mean_jobs
    assert jobs.low <= load / (1 - load) <= jobs.high <= 1.001 * jobs.low


@pytest.mark.parametrize("seed", range(0, 24, 2))
def test_the_drift_is_never_above_its_bound(seed):
    queues = ParallelQueues.of(random_model(seed), lump=False)
    (delta, b), w = queues.drift, queues.unit_costs
    jobs = np.indices([14] * len(w)).reshape(len(w), -1).T
    rates = np.array(
        [np.take(x.rates, n, mode="clip") for x, n in zip(queues.members, jobs.T, strict=True)]
    ).T
    costs = w * (jobs + 1)
    drift = queues.arrival_rate * costs.min(axis=1) - (rates * w * jobs).sum(axis=1)
    dearest = costs.argmax(axis=1)
    assert (drift <= b[dearest] - delta[dearest] * costs.max(axis=1) + 1e-12).all()


def test_equal_stations_apart_in_the_list_are_not_lumped():
    assert len(ParallelQueues.of(dispatched(2.0, [1, 2, 1], "shortest-queue"), True).groups) == 3
    model = dispatched(2.0, [1, 1, 2], "shortest-queue")
    assert sq.solve(model, "bounds").stations == ["s3", "system"]
    apart = sq.solve(model, "bounds", lump=False)
    assert apart["s1"].mean_jobs.low > apart["s2"].mean_jobs.high


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("rule", ["least-delay", "shortest-queue"])
def test_engines_agree_station_by_station(engine, rule):
    unlike = {"servers": [{"service_rate": 0.5}, {"service_rate": 1.5}]}
    model = dispatched(3.0, [1.0, unlike, {"service": {"rate": 1.0}, "servers": 2}], rule)
    result = sq.solve(model, "bounds", tolerance=1e-6)
    metrics = "mean_jobs", "utilization", "mean_response"
    expected = {f"{r.station}.{r.metric}": r.value for r in result.rows if r.metric in metrics}
    assert_covers(simulate(model, engine), expected)


def test_no_arrivals():
    system = sq.solve(dispatched(0.0, [1, 2]), "bounds")["system"]
    assert (system.mean_jobs.low, system.mean_jobs.high, system.mean_response) == (0, 0, None)


def test_a_limit_gives_the_bounds_reached(cli):
    done = cli("solve shortest-queue --set rho=0.9 --method bounds --option max_states=3000")
    low, high = map(float, re.search(r"mean_response is in \[(\S+), (\S+)\]", done.err).groups())
    assert done.status == 3
    assert low < 2.916755 < high


def test_a_tolerance_past_the_arithmetic_is_refused():
    with pytest.raises(sq.LimitError, match="arithmetic"):
        sq.solve(dispatched(1.0, [1, 1]), "bounds", tolerance=1e-15)


@pytest.mark.parametrize("option", ["tolerance=0", "tolerance=x", "max_states=-1", "lump=maybe"])
def test_bad_options(cli, option):
    done = cli(f"solve least-delay --method bounds --option {option}")
    assert (done.status, option.split("=")[0] in done.err) == (2, True)


@pytest.mark.parametrize(
    ("model", "reason"),
    [
        (dispatched(1.0, [2, 3], batch=2), "batches"),
        (dispatched(1.0, [{"service": {"rate": 2}, "to": "s2"}, 3]), "move on"),
        (dispatched(1.0, [{"service": {"rate": 2}, "patience_rate": 1}, 3]), "impatience"),
    ],
)
def test_other_features_are_refused(model, reason):
    with pytest.raises(sq.NotApplicableError, match=reason):
        sq.solve(model, "bounds")


def test_compare(cli):
    done = cli("compare least-delay --method bounds --precision 0.03 --seed 1 --format json")
    assert done.status == 0
    assert json.loads(done.out)["methods"]["bounds"]["kind"] == "bound"
