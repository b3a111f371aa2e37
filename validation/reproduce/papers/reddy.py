"""Reddy and Prasad: processors that halt to reconfigure or reboot. It has figures but no tables."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from scenarios.model.scenario import Scenario
from scenarios.reader import load
from validation.check import check
from validation.reproduce.charts import Chart, family, traced
from validation.reproduce.entries import Entry, stated
from validation.reproduce.items import Effort, Outputs, figures, item, solved

COUNTS, HEAVY, JOBS = (4, 5, 6), 0.66, "mean jobs"
COVERAGES = np.linspace(0, 1, 11)


def _model(processors: int, each: float, coverage: float, delta: float = 1.0) -> Scenario:
    """`each` is the arrival rate for each processor, and `delta` the rate of reconfiguration."""
    rules = {"stations.cpu.breakdowns.reconfiguration_rate": delta}
    return load("reboot", rules, processors=processors, load=each, covered=coverage)


def _jobs(processors: int, each: float, coverage: float, delta: float = 1.0) -> float:
    return float(solved(_model(processors, each, coverage, delta))["cpu"].mean_jobs)


def _trend(quantity: str, printed: str, first: float, last: float) -> Entry:
    change = last / first - 1
    ours = "is constant" if abs(change) < 1e-9 else "rises" if change > 0 else "falls"
    return replace(stated(quantity, printed, ours), ours=f"{ours}: {first:.4g} to {last:.4g}")


@item("the claims about the figures", "section-6", "equation-16")
def claims(_: Effort) -> Outputs:
    yield (
        "The paper prints no results as numbers, so its statements are tested instead. Where it "
        "gives no arrival rate we take 2."
    )
    claim = "figures 3 and 8: mean jobs from 4 to 6 processors"
    yield _trend(claim, "falls", _jobs(4, 2 / 4, 0), _jobs(6, 2 / 6, 0))
    claim = "figure 4: mean jobs as coverage goes from 0 to 1"
    yield _trend(claim, "falls", _jobs(4, 0.5, 0), _jobs(4, 0.5, 1)).misprint(
        "With the paper's rates a reboot (2) is quicker than a reconfiguration (1), so queues "
        "grow with coverage."
    )
    claim = "figure 5: mean jobs from 4 to 5 processors"
    yield _trend(claim, "falls", _jobs(4, HEAVY, 0), _jobs(5, HEAVY, 0)).explained(
        "One crew cannot keep up with more processors, so each does less work."
    )
    claim = "figure 5: mean jobs as δ goes from 10 to 0.1"
    yield _trend(claim, "rises", _jobs(4, HEAVY, 0, 10), _jobs(4, HEAVY, 0, 0.1)).explained(
        "At coverage 0 nothing is ever reconfigured, so δ can have no effect."
    )
    load_of_six = check(_model(6, HEAVY, 0.5))["cpu"].load
    state = "stable" if load_of_six < 1 else "overloaded"
    yield stated(
        "six processors at 0.66 each, coverage 0.5", "stable", state, load_of_six
    ).misprint(
        "The paper loads six processors with 0.66 each. They barely cope at the coverage 0 of its "
        "figure 5, and at 0.5 their load, in brackets, is above 1."
    )

    result = solved(_model(4, HEAVY, 0), "geometric")
    gamma, mean = result.run["evidence"]["dominant_eigenvalue"], result["cpu"].mean_jobs
    entry = stated(
        "equation 16: the approximate mean jobs", "a vector × γ / (1 − γ)", "γ / (1 − γ)", mean
    )
    confirmed = math.isclose(mean, gamma / (1 - gamma))
    yield entry.misprint("The vector of equation 16 must be summed.") if confirmed else entry


@item("halts after a failure", *figures("3 4 5 6 7 8"))
def halts(_: Effort) -> Outputs:
    yield (
        "The text gives the arrival rate λ only for figure 5. The others, and the values of the "
        "reconfiguration rate δ, are ours. Lines are exact unless marked geometric, which is the "
        "paper's approximation."
    )

    def by_rate(rate: float, processors: int, method: str) -> float:
        return float(solved(_model(processors, rate / processors, 0), method)["cpu"].mean_jobs)

    curves = [
        traced(f"{k} processors{label}", np.linspace(0.5, 0.65 * k, 16), by_rate, k, method)
        for k in COUNTS
        for method, label in (("spectral", ""), ("geometric", ", geometric"))
    ]
    yield Chart("3", "coverage 0", "arrival rate λ", JOBS, curves, "y")
    curves = family("{} processors", COUNTS, COVERAGES, lambda c, k: _jobs(k, 2 / k, c))
    yield Chart("4", "λ = 2", "coverage", JOBS, curves)
    deltas = np.geomspace(0.1, 10, 9)
    curves = family("{} processors", COUNTS, deltas, lambda d, k: _jobs(k, HEAVY, 0, d))
    yield Chart("5", "0.66 a processor, coverage 0", "reconfiguration rate δ", JOBS, curves, "xy")
    for number, count in ("6", 5), ("7", 3):
        curves = family("δ = {}", (0.5, 1, 2, 10), COVERAGES, partial(_jobs, count, HEAVY))
        yield Chart(number, f"{count} processors at 0.66 each", "coverage", JOBS, curves)
    curves = family("coverage {}", (0, 0.5, 1), range(4, 11), lambda k, c: _jobs(k, 2 / k, c))
    yield Chart("8", "λ = 2", "processors", JOBS, curves)
