"""Chakka (1995), chapters 3 and 4: processors that break down, and two stages with blocking."""

from functools import cache, partial
from typing import Any

import numpy as np

from scenarios.model.scenario import Scenario
from scenarios.reader import load
from validation.check import check
from validation.reproduce.charts import Chart, family, traced
from validation.reproduce.entries import to_the_digit
from validation.reproduce.items import Effort, Outputs, figures, item, solved

#: The rates of repair, global failure and global repair.
TYPES = {1: (0.1, 0.0, 0.0), 2: (0.2, 0.05, 0.0), 3: (0.1, 0.05, 0.1)}
ARRIVALS, JOBS = "arrival rate σ", "mean jobs"


def multiprocessor(kind: int, rate: float, changes: dict[str, Any] | None = None) -> Scenario:
    keys = "repair_rate", "global_failure_rate", "global_repair_rate"
    rules = {f"stations.cpu.breakdowns.{k}": v for k, v in zip(keys, TYPES[kind], strict=True)}
    return load("multiprocessor", {"sources.jobs.rate": rate, **rules, **(changes or {})})


def _mean_jobs(rate: float, kind: int, changes: dict[str, Any] | None = None) -> float:
    return float(solved(multiprocessor(kind, rate, changes))["cpu"].mean_jobs)


@item("three kinds of breakdown", *figures("3.2 3.3 3.4 3.5 3.6 3.7"))
def breakdowns(_: Effort) -> Outputs:
    yield (
        "Type 3 has the rates of section 5.3. Those of types 1 and 2 follow from the rule that "
        "all three have one capacity. The arrival rate of figure 3.3, the conditions of figures "
        "3.4 to 3.6 and the shares of figure 3.7 are ours."
    )
    for kind in TYPES:
        capacity = check(multiprocessor(kind, 1.0))["cpu"].service_capacity
        yield to_the_digit(f"service capacity, type {kind}", "6.66667", capacity)

    rates = np.linspace(1, 6.2, 14)
    curves = family("type {}", TYPES, rates, _mean_jobs)
    yield Chart("3.2", "ten processors", ARRIVALS, JOBS, curves)

    def shared_among(count: int, kind: int) -> float:
        return _mean_jobs(4.0, kind, {"processors": count, "stations.cpu.service.rate": 10 / count})

    curves = family("type {}", TYPES, range(1, 31), shared_among)
    yield Chart("3.3", "a total speed of 10, at σ = 4", "processors", JOBS, curves)

    @cache
    def jobs(rate: float, kind: int) -> Any:
        return solved(multiprocessor(kind, rate), "matrix-geometric")["cpu"].jobs

    def percentile(rate: float, kind: int, condition: dict[str, int]) -> float:
        return float(jobs(rate, kind).given(condition).quantile(0.95))

    for kind in TYPES:
        curves = [
            traced("mean", rates, lambda rate, kind: jobs(rate, kind).mean(), kind),
            traced("95th percentile", rates, percentile, kind, {}),
            *(
                traced(f"the same, {m} operative", rates, percentile, kind, {"operative": m})
                for m in (0, 5, 10)
            ),
        ]
        yield Chart(f"3.{kind + 3}", f"percentiles, type {kind}", ARRIVALS, "jobs", curves)

    def following(rate: float, fixed: float) -> float:
        by_state = rate * (fixed + (1 - fixed) * np.arange(11) / (20 / 3))
        source = {"sources.jobs.environment": "cpu", "sources.jobs.rate": by_state.tolist()}
        return _mean_jobs(rate, 2, source)

    curves = family("{:.0%} fixed", (1, 0.75, 0.5, 0), rates, following)
    yield Chart("3.7", "arrivals that follow the processors", f"mean {ARRIVALS}", JOBS, curves)


@cache
def _tandem(rate: float, room: int, first: float, second: float) -> tuple[float, float, float]:
    """The mean jobs at each stage, and how often the first has a job but is blocked."""
    stages = {
        "first": {"service": {"rate": first}, "to": "second"},
        "second": {"service": {"rate": second}, "capacity": room, "when_full": "block"},
    }
    model = load({"sources": {"jobs": {"rate": rate, "to": "first"}}, "stations": stages})
    result = solved(model, "matrix-geometric")
    full = result["first"].jobs.given({"second.jobs": room})
    return result["first"].mean_jobs, result["second"].mean_jobs, full.probability * full.sf(0)


@item("two stages with blocking", *figures("3.9 3.10 3.11 3.12 3.13 3.14"))
def blocking(_: Effort) -> Outputs:
    measures = "mean jobs at stage 1", "mean jobs at stage 2", "blocking probability"

    def by_rate(k: int, rate: float, room: int) -> float:
        return _tandem(rate, room, 50.0, 2.0)[k]

    def by_room(k: int, room: int, rate: float) -> float:
        return _tandem(rate, room, 2.0, 1.1)[k]

    for k, measure in enumerate(measures):
        curves = family("room for {}", (50, 100), np.linspace(1.7, 1.98, 15), partial(by_rate, k))
        yield Chart(f"3.{9 + k}", "service rates 50 and 2", ARRIVALS, measure, curves)
    for k, measure in enumerate(measures):
        curves = family("σ = {}", (0.5, 1.0, 1.05), range(1, 21), partial(by_room, k))
        title = "service rates 2 and 1.1"
        yield Chart(f"3.{12 + k}", title, "room at stage 2", measure, curves, "" if k else "y")


@item("a finite buffer", *figures("4.1 4.2"))
def finite_buffer(_: Effort) -> Outputs:
    yield "The buffer sizes of figure 4.1 and the arrival rates of figure 4.2 are ours."

    def held(rate: float, room: int) -> float:
        return _mean_jobs(rate, 3, {"stations.cpu.capacity": room})

    curves = family("L = {}", (20, 50, 100, 200), np.linspace(1, 10, 19), held)
    yield Chart("4.1", "ten processors, L places", ARRIVALS, JOBS, curves)

    def lost(room: int, rate: float) -> float:
        model = multiprocessor(3, rate, {"stations.cpu.capacity": room})
        return float(100 * solved(model)["cpu"].loss_probability)

    rooms = [10, 15, 20, 30, 40, 60, 80, 100, 125, 150, 200]
    curves = family("σ = {}", (4, 5, 6, 7), rooms, lost)
    yield Chart("4.2", "jobs turned away", "places L", "jobs lost, %", curves)
