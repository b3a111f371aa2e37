"""The general kernel against results from queueing theory.

Each value is covered at level 1 - FALSE_ALARM.
"""

import math

import numpy as np
import pytest
from scipy.integrate import quad

import spectraq as sq
from tests.helpers.support import FALSE_ALARM, queue, simulate

#: For each class: its arrival rate, and the mean and the second moment of its Erlang-2 service.
CLASSES = {"high": (0.4, 0.5, 0.375), "low": (0.3, 1.5, 3.375)}
LOADS = {name: rate * mean for name, (rate, mean, _) in CLASSES.items()}
LOAD = sum(LOADS.values())
RESIDUAL = sum(rate * second / 2 for rate, _, second in CLASSES.values())


def run(model):
    return simulate(model, completions=600_000)


def estimate(result, row, metric):
    return result.details[row].at_confidence(1 - FALSE_ALARM)[metric]


def assert_covered(result, row, metric, expected):
    found = estimate(result, row, metric)
    assert found.low <= expected <= found.high
    assert found.high - found.low < 0.2 * expected


def two_classes(discipline, stages=2):
    def service(mean):
        return {"service": {"time": {"distribution": "erlang", "stages": stages, "mean": mean}}}

    own = {name: service(mean) for name, (_, mean, _) in CLASSES.items()}
    return sq.Network(
        classes={"high": {"priority": 1}, "low": {"priority": 2}},
        sources={name: {"class": name, "rate": CLASSES[name][0], "to": "q"} for name in CLASSES},
        stations={"q": {"discipline": discipline, "classes": own}},
    )


def test_priorities_follow_cobham():
    result, free = run(two_classes("priority")), 1 - LOADS["high"]
    assert_covered(result, ("q", "high"), "mean_wait", RESIDUAL / free)
    assert_covered(result, ("q", "low"), "mean_wait", RESIDUAL / free / (1 - LOAD))
    assert_covered(result, ("q", "high"), "p_wait", LOAD)


def test_a_class_that_preempts_sees_no_other():
    result, free = run(two_classes("priority-preemptive")), 1 - LOADS["high"]
    assert_covered(result, ("q", "high"), "mean_wait", 0.4 * 0.375 / 2 / free)
    low = (1.5 + RESIDUAL / (1 - LOAD)) / free
    assert_covered(result, ("q", "low"), "mean_response", low)


@pytest.mark.parametrize("discipline", ["ps", "lcfs-preemptive"])
def test_symmetric_disciplines_are_insensitive(discipline):
    """Kelly 1979."""
    result = run(two_classes(discipline))
    for name, load in LOADS.items():
        assert_covered(result, ("q", name), "mean_jobs", load / (1 - LOAD))
        assert_covered(result, ("q", name), "utilization", load)


@pytest.mark.parametrize(
    "discipline", ["fcfs", "lcfs", "random", "priority", "priority-preemptive", "ps"]
)
def test_the_mean_work_is_conserved(discipline):
    """Kleinrock 1965. With exponential times, each job present has its class's mean still to do."""
    result, means = (
        run(two_classes(discipline, stages=1)),
        [mean for _, mean, _ in CLASSES.values()],
    )
    jobs = [estimate(result, ("q", name), "mean_jobs") for name in CLASSES]
    work = np.dot(means, list(LOADS.values())) / (1 - LOAD)
    low, high = np.dot(means, [(each.low, each.high) for each in jobs])
    assert 0.85 * work < low <= work <= high < 1.15 * work


def test_the_shortest_first():
    """Phipps 1956, and Schrage and Miller 1966, for exponential lengths of mean 1."""
    rate = 0.7

    def idle(x):
        return 1 - rate * (1 - math.exp(-x) * (1 + x))

    def under_srpt(x):
        return (1 - idle(x)) / idle(x) ** 2 + quad(lambda t: 1 / idle(t), 0, x)[0]

    for discipline, response in ("sjf", lambda x: x + rate / idle(x) ** 2), ("srpt", under_srpt):
        expected, _ = quad(lambda x, response=response: response(x) * math.exp(-x), 0, 60)
        assert_covered(run(queue(rate, 1, discipline=discipline)), "q", "mean_response", expected)


def test_a_fork_to_two_queues():
    """Nelson and Tantawi 1988."""
    branch = {"service": {"rate": 1}, "to": "merge"}
    model = sq.Network(
        sources={"jobs": {"rate": 0.6, "to": "split"}},
        forks={"split": {"to": ["a", "b"], "join": "merge"}},
        joins={"merge": {}},
        stations={"a": branch, "b": branch},
    )
    assert_covered(run(model), "system", "mean_response", (12 - 0.6) / 8 / (1 - 0.6))
