"""Coverage of the 95% intervals under the automatic stopping rule, and the verdicts' error rates.

`make coverage` prints the study's table.
"""

from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import binom

import spectraq as sq
from sim.output.generator import generator_of
from tests.helpers.support import queue
from validation.compare.run import judge


def unreliable(service, failure, repair, **more):
    breakdowns = {"failure_rate": failure, "repair_rate": repair}
    return {"service": {"rate": service}, "breakdowns": breakdowns, **more}


def truncated_power_tail(branches=6):
    """Exponential branches, each three times as long and a seventh as likely. Its scv is 9."""
    probabilities, means = 0.15 ** np.arange(branches), 3.0 ** np.arange(branches)
    probabilities /= probabilities.sum()
    rates = np.diag(-probabilities @ means / means)
    return {"distribution": "phase-type", "initial": probabilities, "generator": rates}


LOGNORMAL = {"distribution": "lognormal", "mean": 1, "scv": 10}
ONE_SLOW_CREW = {"failure_rate": 4e-3, "repair_rate": 2.4e-2, "crews": 1}
BURSTS = {"bursts": {"generator": [[0, 0.002], [0.05, 0]]}}
RING = {"service": {"rate": 1}, "initial_jobs": 4}
MODELS = {
    "M/M/2/5": (sq.load("mmck"), 0.01),
    "M/M/1 at load 0.95": (queue(0.95, 1), 0.05),
    "slow breakdowns": (
        queue(0.5, 2, breakdowns={"failure_rate": 0.002, "repair_rate": 0.02}),
        0.05,
    ),
    "reconfiguration and reboots": (sq.load("demo"), 0.02),
    "batches of mean 20": (
        queue(None, 1, {"jobs": {"rate": 0.03, "batch": {"geometric": 0.95}}}),
        0.03,
    ),
    "head kills and modulation": (sq.load("sojourn-batches", f=0.8), 0.02),
    "Jackson network": (sq.load("jackson"), 0.03),
    "closed network": (
        sq.Network(stations={"a": RING | {"to": "b"}, "b": RING | {"to": "a", "servers": 2}}),
        0.01,
    ),
    "behind an unreliable feeder": (
        sq.Network(
            sources={"jobs": {"rate": 0.5, "to": "a"}},
            stations={"b": unreliable(4, 0.005, 0.08), "a": unreliable(3, 0.003, 0.05, to="b")},
        ),
        0.03,
    ),
    "M/G/1, gamma": (sq.load("gamma-service"), 0.04),
    "long tail, one server": (queue(0.1, {"time": LOGNORMAL}), 0.05),
    "long tail, two servers": (queue(0.8, {"time": truncated_power_tail()}, servers=2), 0.05),
    "slowly wearing pool": (queue(6, 1, servers=10, capacity=20, breakdowns=ONE_SLOW_CREW), 0.05),
    "bursty source": (
        queue(None, 1, {"jobs": {"environment": "bursts", "rate": [0.3, 3]}}, BURSTS),
        0.05,
    ),
    "multiprocessor": (sq.load("multiprocessor"), 0.01),
    # The generator explains all but the rare waits, which a run may not see.
    "ten servers, seldom all busy": (queue(2.5, 1, servers=10), 0.01),
}
CLASSES_AND_WAITS = {
    "a rare class of low priority": (
        sq.Network(
            classes={"rare": {"priority": 2}, "common": {}},
            sources={
                name: {"class": name, "rate": rate, "to": "q"}
                for name, rate in (("rare", 0.01), ("common", 0.6))
            },
            stations={"q": {"service": {"rate": 1}, "discipline": "priority"}},
        ),
        0.05,
    ),
    "processor sharing, long jobs": (
        sq.Network(
            classes={"long": {}, "short": {}},
            sources={
                name: {"class": name, "rate": rate, "to": "q"}
                for name, rate in (("long", 0.1), ("short", 1.5))
            },
            stations={
                "q": {
                    "discipline": "ps",
                    "service": {"rate": 5},
                    "classes": {"long": {"service": {"time": LOGNORMAL | {"mean": 4, "scv": 4}}}},
                }
            },
        ),
        0.05,
    ),
    "two closed classes": (
        sq.Network(
            classes={name: {"population": n, "start": "think"} for name, n in (("a", 2), ("b", 6))},
            stations={
                "cpu": {
                    "discipline": "ps",
                    "service": {"rate": 4},
                    "classes": {"a": {"service": {"rate": 1}}},
                    "to": "think",
                },
                "think": {"servers": "infinite", "service": {"rate": 0.3}, "to": "cpu"},
            },
        ),
        0.02,
    ),
    "waits in M/M/10": (queue(8, 1, servers=10), 0.02),
}
MODELS |= CLASSES_AND_WAITS
WAITS = ("p_wait", "wait_p95")
WATCHED = ("mean_jobs", "throughput", "mean_response", "response_p95", "response_p99")


def comparisons(name, seeds):
    model, precision = MODELS[name]
    exact = sq.solve(model)
    assert exact.kind == "exact"

    runs = (sq.simulate(model, precision=precision, seed=seed, workers=1) for seed in range(seeds))
    return [judge([exact], run) for run in runs]


def coverage(runs, metrics=WATCHED):
    """For each watched metric that is known exactly: the share of intervals that hold it.

    They are those of the first station, and of the first class if there are classes.
    """
    model = runs[0].model
    place = model.station_names[0], next(iter(model.class_names), None)
    hits = {}
    for row in (row for run in runs for row in run.rows if row.method == "simulation"):
        watched = (row.station, row.job_class) == place and row.metric in metrics
        if watched and row.reference is not None:
            hits.setdefault(row.metric, []).append(row.low <= row.reference <= row.high)
    return {metric: sum(each) / len(each) for metric, each in hits.items()}


def caught(run, error):
    exact = run[run.reference]
    rows = [
        replace(r, value=r.value * (1 + error)) if r.metric == "mean_jobs" else r
        for r in exact.rows
    ]
    return not judge([replace(exact, rows=tuple(rows))], run["simulation"]).passed


@pytest.mark.parametrize("name", ["M/M/2/5"])
def test_a_small_sample(name):
    """Each assertion fails with a probability under 1e-4 at the nominal rates of 95% and 0.4%."""
    runs = comparisons(name, 25)
    assert min(coverage(runs).values()) * 25 >= binom.ppf(1e-4, 25, 0.95)
    assert sum(not run.passed for run in runs) <= binom.ppf(1 - 1e-4, 25, 0.004)


@pytest.mark.study
@pytest.mark.parametrize("name", MODELS)
def test_coverage_and_false_alarms(name):
    """A true coverage of 94.5% shows as under 92% for one metric in 30 with 300 seeds.

    With 200 seeds, the same holds of 91.5%.
    """
    seeds = 600 if name in list(MODELS)[:3] else 200 if name in CLASSES_AND_WAITS else 300
    runs = comparisons(name, seeds)
    metrics = WATCHED + (
        WAITS if name in ("a rare class of low priority", "waits in M/M/10") else ()
    )
    shares, alarms = coverage(runs, metrics), sum(not run.passed for run in runs) / seeds
    cells = "  ".join(f"{metric} {share:.1%}" for metric, share in shares.items())
    print(f"{name}, {seeds} seeds: {cells}  false alarms {alarms:.2%}")
    assert all(run["simulation"].converged for run in runs)
    assert min(shares.values()) >= (0.92 if seeds >= 300 else 0.915)
    # Where the generator leaves almost no noise, an interval is kept wider than that on purpose.
    assert shares["mean_jobs"] <= 0.99 or generator_of(MODELS[name][0])
    assert alarms < 0.01


@pytest.mark.study
def test_a_planted_error_of_three_percent_is_caught():
    model, exact = sq.load("demo"), sq.solve("demo")
    runs = [judge([exact], sq.simulate(model, seed=seed, workers=1)) for seed in range(50)]
    share = sum(caught(run, error) for run in runs for error in (0.03, -0.03)) / 100
    print(f"A 3% error is caught in {share:.0%} of runs at the default precision.")
    assert share >= 0.95
