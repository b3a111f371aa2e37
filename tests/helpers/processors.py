"""Stations of unlike processors for the tests."""

import numpy as np

from tests.helpers.support import queue

POLICIES = ["fcfs", "preemptive", "non-preemptive", "shared", "random"]
HALTS = {"coverage": 0.7, "reconfiguration_rate": 4.0, "reboot_rate": 1.5}
TOGETHER = {"global_failure_rate": 0.08, "global_repair_rate": 0.15}


def listed(*rates):
    keys = "service_rate", "failure_rate", "repair_rate"
    return [dict(zip(keys, map(float, each), strict=True)) for each in rates]


def drawn(count, seed=0):
    rng = np.random.default_rng(seed)
    return listed(*rng.uniform([0.5, 0.05, 0.4], [3.0, 0.5, 3.0], (count, 3)))


def processors(servers, rate=1.0, **breakdowns):
    return queue(rate, None, servers=servers, breakdowns=breakdowns)
