"""Chakka (1995), chapter 7: bursty arrivals at a server that breaks down, and its departures."""

from typing import Any

import numpy as np

from scenarios.reader import load
from validation.check import check
from validation.reproduce.charts import Chart, family, traced
from validation.reproduce.entries import to_the_digit
from validation.reproduce.items import Effort, Outputs, figures, item, solved

#: The rates between the three phases at θ = 1.
PHASES = np.array([[0, 0.1, 0.1], [0.007, 0, 0.003], [0.05, 0.05, 0]])


def _server(rate: float, speed: float = 1.0) -> Any:
    phases = {"environments.traffic.generator": (speed * PHASES).tolist()}
    return solved(load("bursty", phases, sigma=rate))["server"]


def _error(rate: float, fit: str, moment: str, speed: float = 1.0) -> float:
    """As a percentage. Where the fit does not exist, there is none."""
    fitted = getattr(_server(rate, speed).departures, fit)
    return np.nan if fitted.note else float(100 * abs(getattr(fitted, f"{moment}_moment_error")))


@item("bursty arrivals, and fits to the departures", *figures("7.1 7.2 7.3"))
def bursts(_: Effort) -> Outputs:
    yield "The arrival rates of figure 7.3 are ours. A line stops where its fit does not exist."
    means = check(load("bursty", sigma=1.0))["server"]
    yield to_the_digit("mean arrival rate over σ", "1.63761", means.arrival_rate)
    yield to_the_digit("service capacity", "22.727273", means.service_capacity)
    yield to_the_digit("the σ that saturates", "13.8783", 1 / means.load)

    def smoothed(rate: float) -> float:
        model = load("bursty", {"sources.jobs.rate": [rate * means.arrival_rate] * 3})
        return float(solved(model)["server"].mean_jobs)

    rates = np.linspace(0.5, 12, 24)
    curves = [
        traced("bursty", rates, lambda rate: _server(rate).mean_jobs),
        traced("Poisson, at the same mean rate", rates, smoothed),
    ]
    yield Chart("7.1", "what smoothing hides", "σ", "mean jobs", curves)

    curves = [
        traced("model 1, fourth moment", rates, _error, "three_moment_fit", "fourth"),
        traced("model 2, third moment", rates, _error, "cycle_fit", "third"),
        traced("model 2, fourth moment", rates, _error, "cycle_fit", "fourth"),
    ]
    yield Chart("7.2", "the time between departures", "σ", "error, %", curves)

    def against_speed(speed: float, rate: float) -> float:
        return _error(rate, "three_moment_fit", "fourth", speed)

    curves = family("σ = {}", (2, 6, 10), np.geomspace(0.01, 1000, 21), against_speed)
    yield Chart("7.3", "model 1, fourth moment", "speed of the phases θ", "error, %", curves, "x")
